model OneHeater "One heater of the Temperature Control Lab, and the thermistor glued to it"
  parameter Real Ua(unit = "W/K", min = 0) = 0.05 "Heat transfer from the heater to the room";
  parameter Real Ub(unit = "W/K", min = 0) = 0.02 "Heat transfer from the heater to the sensor";
  parameter Real CpH(unit = "J/K", min = 0) = 7 "Heat capacity of the heater";
  parameter Real CpS(unit = "J/K", min = 0) = 0.5 "Heat capacity of the sensor";
  parameter Real alpha(unit = "W") = 0.032 "Power for each percent of Q1";
  parameter Real Tamb(unit = "degC") = 22.2 "Room temperature";
  input Real Q1(unit = "%", min = 0, max = 100, start = 0) "Heater setting";
  Real TH(unit = "degC", start = Tamb) "Heater temperature";
  Real TS(unit = "degC", start = Tamb) "Sensor temperature";
  output Real T1(unit = "degC") "Reading";
equation
  CpH * der(TH) = Ua * (Tamb - TH) + Ub * (TS - TH) + alpha * Q1;
  CpS * der(TS) = Ub * (TH - TS);
  T1 = TS;
end OneHeater;
