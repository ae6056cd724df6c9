model Tanks "A pump fills an upper tank, which drains and overflows into a lower one"
  // The lower level is in its sensor's volts. The upper one has no sensor, so its rim is taken as 10.
  parameter Real pump(unit = "1/s", min = 0) = 0.05 "Inflow for each volt above the dead band";
  parameter Real deadBand(unit = "V") = 0.7 "Voltage at which the pump starts to deliver";
  parameter Real k1(min = 0) = 0.05 "Outlet of the upper tank";
  parameter Real k2(min = 0) = 0.05 "The same flow, as the lower tank gets it";
  parameter Real k3(min = 0) = 0.05 "Outlet of the lower tank";
  parameter Real head(unit = "V", min = 0) = 1 "Depth of the lower outlet below level 0";
  parameter Real caught(min = 0) = 0.6 "Rise of the lower level for each unit that the upper tank spills";
  parameter Real rim(unit = "V") = 10.1 "Level at which the lower tank overflows";
  parameter Real weir(unit = "1/s") = 0.3 "Overflow for each volt above a rim";
  parameter Real knee(unit = "V") = 4.5 "Level below which the sensor is less sensitive";
  parameter Real loss(min = 0, max = 0.95) = 0.3 "Share of its sensitivity that it loses there";
  parameter Real bend(unit = "V", min = 0.05) = 0.4 "Width of the knee";
  input Real u(unit = "V", start = 3) "Pump voltage";
  Real x1(unit = "V", start = 5, min = 0) "Upper level";
  Real x2(unit = "V", start = 5, min = 0) "Lower level";
  Real spill(unit = "V/s") "Overflow of the upper tank";
  output Real y(unit = "V") "Level reading, which saturates at 10";
equation
  spill = weir * max(x1 - 10, 0);
  der(x1) = pump * max(u - deadBand, 0) - k1 * sqrt(x1) - spill;
  der(x2) = k2 * sqrt(x1) + caught * spill - k3 * sqrt(x2 + head) - weir * max(x2 - rim, 0);
  y = min(x2 + loss * bend * log(1 + exp((knee - x2) / bend)), 10);
end Tanks;
