model electrowinning "Copper tank house: dilution, cells and mixing"
  parameter Real eta(min=0, unit="1") = 0.88 "Current efficiency";
  parameter Real V_ew(min=0, unit="m3") = 400 "Liquid in the cells";
  parameter Real M_Cu(unit="g/mol") = 63.546 "Molar mass of copper";
  parameter Real M_CuSO4(unit="g/mol") = 159.609 "Molar mass of copper sulphate";
  parameter Real M_H2SO4(unit="g/mol") = 98.079 "Molar mass of sulphuric acid";
  parameter Real faraday(unit="C/mol") = 96485.33 "Faraday constant";

  input Real F_p2e(start=60, min=0, unit="m3/h") "Flow from purification to the dilution tank";
  input Real F_em2d(start=340, min=0, unit="m3/h")
    "Flow from the mixing tank to the dilution tank";
  input Real F_ed2m(start=100, min=0, unit="m3/h")
    "Flow from the dilution tank to the mixing tank";
  input Real F_ed2w(start=300, min=0, unit="m3/h") "Flow from the dilution tank to the cells";
  input Real F_vap(start=2, min=0, unit="m3/h") "Evaporation from the cells";
  input Real F_ew2m(start=298, min=0, unit="m3/h") "Flow from the cells to the mixing tank";
  input Real F_w2em(start=2, min=0, unit="m3/h") "Water added to the mixing tank";
  input Real F_e2s(start=55, min=0, unit="m3/h") "Flow from the mixing tank back to leaching";
  input Real F_em2bl(start=5, min=0, unit="m3/h") "Bleed from the mixing tank";
  input Real I(start=2400000, min=0, unit="A") "Current, summed over all cells";
  input Real pb_CuSO4(start=200, min=0, unit="kg/m3") "Copper sulphate in the feed";
  input Real pb_H2SO4(start=30, min=0, unit="kg/m3") "Acid in the feed";

  Real V_ed(start=50, fixed=true, min=0, unit="m3") "Liquid in the dilution tank";
  Real ed_CuSO4(start=110.9097, fixed=true, min=0, unit="kg/m3")
    "Copper sulphate in the dilution tank";
  Real ed_H2SO4(start=84.7456, fixed=true, min=0, unit="kg/m3") "Acid in the dilution tank";
  Real ew_CuSO4(start=90.551, fixed=true, min=0, unit="kg/m3") "Copper sulphate in the cells";
  Real ew_H2SO4(start=98.2821, fixed=true, min=0, unit="kg/m3") "Acid in the cells";
  Real V_em(start=80, fixed=true, min=0, unit="m3") "Liquid in the mixing tank";
  Real em_CuSO4(start=95.1879, fixed=true, min=0, unit="kg/m3")
    "Copper sulphate in the mixing tank";
  Real em_H2SO4(start=94.4065, fixed=true, min=0, unit="kg/m3") "Acid in the mixing tank";

  output Real y1(unit="m3") "Liquid in the dilution tank";
  output Real y2(unit="m3") "Liquid in the mixing tank";
  output Real y3(unit="kg/m3") "Copper in the cells";
  output Real y4(unit="kg/m3") "Sulphate in the cells, as acid";

  Real copper(unit="kg/h") "Copper plated";
equation
  copper = 3.6*M_Cu*eta*I/(2*faraday);
  y1 = V_ed;
  y2 = V_em;
  y3 = M_Cu/M_CuSO4*ew_CuSO4;
  y4 = ew_H2SO4 + M_H2SO4/M_CuSO4*ew_CuSO4;

  der(V_ed) = F_p2e + F_em2d - F_ed2m - F_ed2w;
  der(ed_CuSO4) = (F_p2e*(pb_CuSO4 - ed_CuSO4) + F_em2d*(em_CuSO4 - ed_CuSO4))/V_ed;
  der(ed_H2SO4) = (F_p2e*(pb_H2SO4 - ed_H2SO4) + F_em2d*(em_H2SO4 - ed_H2SO4))/V_ed;
  der(ew_CuSO4) = (F_ed2w*(ed_CuSO4 - ew_CuSO4) + F_vap*ew_CuSO4 - M_CuSO4/M_Cu*copper)/V_ew;
  der(ew_H2SO4) = (F_ed2w*(ed_H2SO4 - ew_H2SO4) + F_vap*ew_H2SO4 + M_H2SO4/M_Cu*copper)/V_ew;
  der(V_em) = F_ed2m + F_ew2m + F_w2em - (F_e2s + F_em2d + F_em2bl);
  der(em_CuSO4) = (F_ed2m*(ed_CuSO4 - em_CuSO4) + F_ew2m*(ew_CuSO4 - em_CuSO4)
    - F_w2em*em_CuSO4)/V_em;
  der(em_H2SO4) = (F_ed2m*(ed_H2SO4 - em_H2SO4) + F_ew2m*(ew_H2SO4 - em_H2SO4)
    - F_w2em*em_H2SO4)/V_em;
  annotation(__plantc(timeUnit = "h"));
end electrowinning;
