model Tank
  parameter Real k = 0.4;
  parameter Real area = 1;
  input Real q(start = 0.4);
  Real h(start = 1, min = 0);
  output Real outflow;
equation
  outflow = k * sqrt(h);
  area * der(h) = q - outflow;
end Tank;
