model TwoHeaters "Both heaters of the Temperature Control Lab, which also warm each other"
  parameter Real Ua(unit = "W/K", min = 0) = 0.05 "Heat transfer from each heater to the room";
  parameter Real Uc(unit = "W/K", min = 0) = 0.02 "Heat transfer between the heaters";
  parameter Real CpH(unit = "J/K", min = 0) = 5 "Heat capacity of each heater";
  parameter Real tau(unit = "s", min = 1) = 20 "Lag of each thermistor";
  parameter Real alpha1(unit = "W") = 0.032 "Power for each percent of Q1";
  parameter Real alpha2(unit = "W", min = 0) = 0.016 "Power for each percent of Q2";
  parameter Real Tamb(unit = "degC") = 21 "Room temperature, as thermistor 1 reads it";
  parameter Real offset(unit = "K") = 0 "What thermistor 2 reads more than thermistor 1";
  input Real Q1(unit = "%", min = 0, max = 100, start = 0) "Setting of heater 1";
  input Real Q2(unit = "%", min = 0, max = 100, start = 0) "Setting of heater 2";
  Real TH1(unit = "degC", start = Tamb) "Heater 1";
  Real TH2(unit = "degC", start = Tamb) "Heater 2";
  Real TS1(unit = "degC", start = Tamb) "Thermistor 1";
  Real TS2(unit = "degC", start = Tamb) "Thermistor 2";
  output Real T1(unit = "degC") "Reading 1";
  output Real T2(unit = "degC") "Reading 2";
equation
  CpH * der(TH1) = Ua * (Tamb - TH1) + Uc * (TH2 - TH1) + alpha1 * Q1;
  CpH * der(TH2) = Ua * (Tamb - TH2) + Uc * (TH1 - TH2) + alpha2 * Q2;
  tau * der(TS1) = TH1 - TS1;
  tau * der(TS2) = TH2 - TS2;
  T1 = TS1;
  T2 = TS2 + offset;
end TwoHeaters;
