"""The copper tank house of Perera, Hauge and Pfeiffer, "Parameter and State Estimation of Large-Scale
Complex Systems Using Python Tools". The paper gives no values, so all of them are assumed.
"""

import casadi as ca

from ..model import Model

model = Model("electrowinning", time_unit="h", description="Copper tank house: dilution, cells and mixing")


def _held(name: str, start: float, description: str) -> ca.SX:
    unit = "m3" if name.startswith("V_") else "kg/m3"
    return model.state(name, start, min=0, unit=unit, description=description)


def _given(name: str, start: float, description: str, unit: str = "m3/h") -> ca.SX:
    return model.input(name, start, min=0, unit=unit, description=description)


V_ed = _held("V_ed", 50, "Liquid in the dilution tank")
ed_CuSO4 = _held("ed_CuSO4", 110.9097, "Copper sulphate in the dilution tank")
ed_H2SO4 = _held("ed_H2SO4", 84.7456, "Acid in the dilution tank")
ew_CuSO4 = _held("ew_CuSO4", 90.551, "Copper sulphate in the cells")
ew_H2SO4 = _held("ew_H2SO4", 98.2821, "Acid in the cells")
V_em = _held("V_em", 80, "Liquid in the mixing tank")
em_CuSO4 = _held("em_CuSO4", 95.1879, "Copper sulphate in the mixing tank")
em_H2SO4 = _held("em_H2SO4", 94.4065, "Acid in the mixing tank")

F_p2e = _given("F_p2e", 60, "Flow from purification to the dilution tank")
F_em2d = _given("F_em2d", 340, "Flow from the mixing tank to the dilution tank")
F_ed2m = _given("F_ed2m", 100, "Flow from the dilution tank to the mixing tank")
F_ed2w = _given("F_ed2w", 300, "Flow from the dilution tank to the cells")
F_vap = _given("F_vap", 2, "Evaporation from the cells")
F_ew2m = _given("F_ew2m", 298, "Flow from the cells to the mixing tank")
F_w2em = _given("F_w2em", 2, "Water added to the mixing tank")
F_e2s = _given("F_e2s", 55, "Flow from the mixing tank back to leaching")
F_em2bl = _given("F_em2bl", 5, "Bleed from the mixing tank")
I = _given("I", 2.4e6, "Current, summed over all cells", "A")
pb_CuSO4 = _given("pb_CuSO4", 200, "Copper sulphate in the feed", "kg/m3")
pb_H2SO4 = _given("pb_H2SO4", 30, "Acid in the feed", "kg/m3")

eta = model.parameter("eta", 0.88, min=0, unit="1", description="Current efficiency")
V_ew = model.parameter("V_ew", 400, min=0, unit="m3", description="Liquid in the cells")
M_Cu = model.parameter("M_Cu", 63.546, unit="g/mol", description="Molar mass of copper")
M_CuSO4 = model.parameter("M_CuSO4", 159.609, unit="g/mol", description="Molar mass of copper sulphate")
M_H2SO4 = model.parameter("M_H2SO4", 98.079, unit="g/mol", description="Molar mass of sulphuric acid")
faraday = model.parameter("faraday", 96485.33, unit="C/mol", description="Faraday constant")

# Two electrons for each atom, and 3.6 turns g/s into kg/h.
copper = model.intermediate(
    "copper", 3.6 * M_Cu * eta * I / (2 * faraday), unit="kg/h", description="Copper plated"
)

model.der(V_ed, F_p2e + F_em2d - F_ed2m - F_ed2w)
model.der(V_em, F_ed2m + F_ew2m + F_w2em - (F_e2s + F_em2d + F_em2bl))
for feed, ed, ew, em, made in (
    (pb_CuSO4, ed_CuSO4, ew_CuSO4, em_CuSO4, -(M_CuSO4 / M_Cu * copper)),
    (pb_H2SO4, ed_H2SO4, ew_H2SO4, em_H2SO4, M_H2SO4 / M_Cu * copper),
):
    model.der(ed, (F_p2e * (feed - ed) + F_em2d * (em - ed)) / V_ed)
    model.der(ew, (F_ed2w * (ed - ew) + F_vap * ew + made) / V_ew)
    model.der(em, (F_ed2m * (ed - em) + F_ew2m * (ew - em) - F_w2em * em) / V_em)

model.output("y1", V_ed, unit="m3", description="Liquid in the dilution tank")
model.output("y2", V_em, unit="m3", description="Liquid in the mixing tank")
model.output("y3", M_Cu / M_CuSO4 * ew_CuSO4, unit="kg/m3", description="Copper in the cells")
model.output(
    "y4", ew_H2SO4 + M_H2SO4 / M_CuSO4 * ew_CuSO4, unit="kg/m3", description="Sulphate in the cells, as acid"
)
