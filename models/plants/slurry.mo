model slurry "Mineral slurry pumped up a pipe"
  parameter Real L(min=0, unit="m") = 11.766 "Length of the pipe";
  parameter Real A(min=0, unit="m2") = 0.0323 "Cross-section of the pipe";
  parameter Real V(min=0, unit="m3") = 0.3798 "Volume of the pipe";
  parameter Real D(min=0, unit="m") = 0.2027 "Diameter of the pipe";
  parameter Real roughness(min=0, unit="m") = 1.5e-6 "Roughness of the wall";
  parameter Real z1(unit="m") = 0 "Height of the inlet";
  parameter Real z2(unit="m") = 12.58 "Height of the outlet";
  parameter Real rho_s(min=0, unit="kg/m3") = 2600.4 "Density of the solids";
  parameter Real rho_w(min=0, unit="kg/m3") = 1000 "Density of water";
  parameter Real g(unit="m/s2") = 9.81 "Gravity";
  parameter Real fittings(min=0, unit="1") = 4 "Number of fittings";
  parameter Real K1(min=0, unit="1") = 800 "Loss of a fitting at a Reynolds number of 1";
  parameter Real Kinf(min=0, unit="1") = 0.25 "Loss of a large fitting in fast flow";

  input Real dP(start=134976, unit="Pa") "Inlet minus outlet pressure";
  input Real rho1(start=1040, min=1000, unit="kg/m3") "Density at the inlet";

  Real rho2(start=1040, fixed=true, min=1000, unit="kg/m3")
    "Density in the pipe and at its outlet";
  Real Q(start=0.08, fixed=true, min=0, unit="m3/s") "Flow";

  output Real 'flow'(unit="m3/s") "Flow";
  output Real viscosity(unit="Pa.s") "Viscosity";
  output Real solids(unit="1") "Fraction of solids by mass";

  Real w(unit="1") "Fraction of solids by volume";
  Real K "Consistency, for a viscosity in mPa.s";
  Real n(unit="1") "Flow behaviour index";
  Real v(unit="m/s") "Mean velocity";
  Real shear(unit="1/s") "Shear rate at the wall";
  Real Re(unit="1") "Reynolds number";
  Real wall(unit="1") "Roughness term of the friction factor";
  Real f(unit="1") "Darcy friction factor";
  Real Kf(unit="1") "Loss coefficient of one fitting";
  Real hf(unit="J/kg") "Friction loss";
equation
  w = (rho2 - rho_w)/(rho_s - rho_w);
  K = 981072*w^2 - 45397*w + 583.01;
  n = -269.87*w^3 + 104.09*w^2 - 12.009*w + 0.6188;
  v = Q/A;
  shear = 8*(3*n + 1)/(4*n)*v/D;
  'flow' = Q;
  viscosity = K*shear^(n - 1)/1000;
  solids = w*rho_s/rho2;
  Re = v*D*rho2/viscosity;
  wall = roughness/D/3.7;
  f = 1/(2*log10(wall - 5.02/Re*log10(wall + 14.5/Re)))^2;
  Kf = K1/Re + Kinf*(1 + 0.0254/D);
  hf = (f*L/D + fittings*Kf)*v^2/2;

  der(rho2) = (rho1 - rho2)*Q/V;
  der(Q) = A/L*(dP/rho2 - g*(z2 - z1) - hf);
end slurry;
