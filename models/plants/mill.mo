model mill "Run-of-mine ore mill"
  parameter Real alpha_f(min=0, unit="1") = 0.1 "Fraction of fines in the ore";
  parameter Real alpha_r(min=0, unit="1") = 0.1 "Fraction of rocks in the ore";
  parameter Real Ds(min=0, unit="t/m3") = 3.2 "Density of ore";
  parameter Real Db(min=0, unit="t/m3") = 7.85 "Density of steel";
  parameter Real phi_f(min=0, unit="kW.h/t") = 28 "Energy per tonne of fines made";
  parameter Real phi_r(min=0, unit="kW.h/t") = 69 "Energy per tonne of rocks worn";
  parameter Real phi_b(min=0, unit="kW.h/t") = 94 "Energy per tonne of steel worn";
  parameter Real eps_ws(min=0, unit="1") = 0.6
    "Fraction of solids at which the slurry stops flowing";
  parameter Real V_V(min=0, unit="1/h") = 40 "Discharge per unit of flowing volume";
  parameter Real P_max(min=0, unit="kW") = 2000 "Greatest motor power";
  parameter Real delta_Pv(min=0, unit="1") = 1 "Loss of power away from the best filling";
  parameter Real delta_Ps(min=0, unit="1") = 1 "Loss of power away from the best rheology";
  parameter Real chi_P(min=0, unit="1") = 0 "Cross term of those two losses";
  parameter Real v_Pmax(min=0, unit="1") = 0.45 "Filling at the greatest power";
  parameter Real phi_Pmax(min=0, unit="1") = 0.51 "Rheology factor at the greatest power";
  parameter Real alpha_P(min=0, unit="1") = 0.82 "Exponent of speed in the power";
  parameter Real v_mill(min=0, unit="m3") = 100 "Volume of the mill";
  parameter Real alpha_phi_f(min=0, unit="1") = 0.01 "Relative change of phi_f with the filling";

  input Real MIW(start=33.33, min=0, unit="m3/h") "Water fed to the mill";
  input Real MFS(start=100, min=0, unit="t/h") "Ore fed to the mill";
  input Real MFB(start=2, min=0, unit="t/h") "Balls fed to the mill";
  input Real speed(start=1, min=0, unit="1") "Speed, as a fraction of the greatest";
  input Real Vwu(start=49.0955, min=0, unit="m3/h") "Water in the underflow";
  input Real Vsu(start=60.2363, min=0, unit="m3/h") "Solids in the underflow";
  input Real Vfu(start=4.14506, min=0, unit="m3/h") "Fines in the underflow";

  Real Xmw(start=8.53, fixed=true, min=0, unit="m3") "Water in the mill";
  Real Xms(start=9.47, fixed=true, min=0, unit="m3") "Solids in the mill";
  Real Xmf(start=3.06235, fixed=true, min=0, unit="m3") "Fines in the mill";
  Real Xmr(start=20.25, fixed=true, min=0, unit="m3") "Rocks in the mill";
  Real Xmb(start=6.75, fixed=true, min=0, unit="m3") "Balls in the mill";

  output Real Vwo(unit="m3/h") "Water out of the mill";
  output Real Vso(unit="m3/h") "Solids out of the mill";
  output Real Vfo(unit="m3/h") "Fines out of the mill";
  output Real LOAD(unit="1") "Fraction of the mill filled";
  output Real Pmill(unit="kW") "Power drawn by the mill";

  Real Vore(unit="m3/h") "Ore fed";
  Real filling(unit="1") "Fraction of the mill filled";
  Real phi(unit="1") "Rheology factor";
  Real Zx(unit="1") "Distance from the best filling";
  Real Zr(unit="1") "Distance from the best rheology";
  Real power(unit="kW") "Power drawn";
  Real RC(unit="m3/h") "Rocks worn";
  Real BC(unit="m3/h") "Balls worn";
  Real FP(unit="m3/h") "Fines made";
  Real discharge(unit="1/h") "Turnover of the mill's slurry";
  Real Vmwo(unit="m3/h") "Water out of the mill";
  Real Vmso(unit="m3/h") "Solids out of the mill";
  Real Vmfo(unit="m3/h") "Fines out of the mill";
equation
  Vore = MFS/Ds;
  filling = (Xmw + Xms + Xmr + Xmb)/v_mill;
  phi = sqrt(max(1 - (1/eps_ws - 1)*Xms/Xmw, 1e-16));
  Zx = filling/v_Pmax - 1;
  Zr = phi/phi_Pmax - 1;
  power = P_max*(1 - (delta_Pv*Zx^2 + 2*chi_P*delta_Pv*delta_Ps*Zx*Zr
    + delta_Ps*Zr^2))*speed^alpha_P;
  RC = power*phi/(Ds*phi_r)*Xmr/(Xmr + Xms);
  BC = power*phi/phi_b*Xmb/(Db*(Xmb + Xmr + Xms));
  FP = power/(Ds*phi_f*(1 + alpha_phi_f*(filling - v_Pmax)));
  discharge = V_V*phi*Xmw/(Xmw + Xms);
  Vmwo = discharge*Xmw;
  Vmso = discharge*Xms;
  Vmfo = discharge*Xmf;
  Vwo = Vmwo;
  Vso = Vmso;
  Vfo = Vmfo;
  LOAD = filling;
  Pmill = power;

  der(Xmw) = MIW + Vwu - Vmwo;
  der(Xms) = (1 - alpha_r)*Vore + Vsu - Vmso + RC;
  der(Xmf) = alpha_f*Vore + Vfu - Vmfo + FP;
  der(Xmr) = alpha_r*Vore - RC;
  der(Xmb) = MFB/Db - BC;
  annotation(__plantc(timeUnit = "h"));
end mill;
