"""The observability analysis of Perera, Hauge and Pfeiffer's copper electrowinning section."""

from dataclasses import replace

import casadi as ca

from ...models import Model, Unknown, load
from ...models.errors import listing
from ...observability import Bud, Cactus, Observability, draw, observe, spans
from ...observability.wording import competition
from ..report.observe import cacti_table, kinds_table
from ..report.page import Picture
from .result import CaseResult, Claim

UNKNOWNS = {
    "eta": Unknown(kind="constant"),
    "F_ed2w": Unknown(kind="walk"),
    "F_ew2m": Unknown(kind="walk"),
    "pb_CuSO4": Unknown(kind="markov"),
}

PAPER_CACTI = (
    Cactus(("y1", "V_ed", "F_ed2w")),
    Cactus(("y2", "V_em", "F_ew2m")),
    Cactus(("y3", "ew_CuSO4", "ed_CuSO4", "em_CuSO4"), (Bud("ed_CuSO4", ("pb_CuSO4",)),)),
    Cactus(("y4", "ew_H2SO4", "eta"), (Bud("ew_H2SO4", ("ed_H2SO4", "em_H2SO4")),)),
)


def with_upstream(section: Model) -> Model:
    """An illustrative plant, since the paper gives no equations for leaching and purification.

    Two leach tanks, with no sensors, feed the section through a buffer tank that overflows.
    """
    plant = section.copy()
    flow, feed = plant["F_p2e"].symbol, plant["pb_CuSO4"]
    plant.variables["pb_CuSO4"] = replace(feed, role="state")
    residue = plant.state("residue", 10.0, unit="t")
    leached, washed_out = [], []
    for tank in ("leach1", "leach2"):
        oxide = plant.state(f"{tank}_CuO", 25.0, unit="kg/m3")
        sulphate = plant.state(f"{tank}_CuSO4", 200.0, unit="kg/m3")
        renewal = flow / 2 / 100  # per hour, for half the flow through 100 m3
        plant.der(oxide, renewal * (125 - oxide) - 1.2 * oxide)
        plant.der(sulphate, 2 * 1.2 * oxide - renewal * sulphate)
        leached.append(sulphate)
        washed_out.append(oxide)
    plant.der(feed.symbol, flow / 50 * (ca.sum1(ca.vcat(leached)) / 2 - feed.symbol))
    plant.der(residue, flow / 2 * ca.sum1(ca.vcat(washed_out)) / 1000 - 0.15 * residue)
    return plant


def run() -> CaseResult:
    model = load("electrowinning")
    paper = observe(model, unknowns=UNKNOWNS)
    constant = observe(model, unknowns=UNKNOWNS | {"pb_CuSO4": Unknown(kind="constant")})
    ramp = observe(model, unknowns=UNKNOWNS | {"pb_CuSO4": Unknown(kind="ramp")})
    five = observe(model, unknowns=[*UNKNOWNS, "pb_H2SO4"])
    whole = observe(with_upstream(model), unknowns=["eta", "F_ed2w", "F_ew2m"])
    cases = {"paper": paper, "constant": constant, "ramp": ramp, "five_constants": five, "upstream": whole}
    part, they_span = whole.decomposition, spans(paper.graph, PAPER_CACTI)

    claims = [
        Claim("8 states and 4 unknowns, from 4 sensors", "structurally observable", _verdicts(paper)),
        Claim("The paper's four cacti", "span the digraph", "span it" if they_span else "do not span it"),
        Claim("A constant pb_CuSO4", "not structurally observable", _verdicts(constant)),
        Claim("A ramp pb_CuSO4", "not structurally observable", _verdicts(ramp)),
        Claim("With pb_H2SO4 too, all five constant", "not tried", _verdicts(five)),
        Claim("Critical sensors", "not given", listing(paper.critical) or "none"),
        Claim(
            "The whole plant (ours is illustrative)",
            "not observable, but the electrowinning section is",
            f"{_verdicts(whole)}; {len(part.observable)} variables form an observable part",
        ),
    ]
    copper = next(cactus for cactus in constant.structure.cacti if "pb_CuSO4" in cactus.nodes)
    buds = listing(listing(bud.cycle) for bud in copper.buds)
    remarks = [
        "The paper says that a constant or ramp pb_CuSO4 loses structural observability, since its cactus "
        f"loses a bud. But other cacti span the graph: the stem {' → '.join(copper.stem)} with the bud "
        f"{buds}. So our verdict differs from the paper's, and the table has the rank test's too.",
        f"Five constants cannot be matched to four sensors: at a steady state, "
        f"{competition(five.structure)}. The rank test finds the same variables lost while the inputs are "
        "held, and none once they move."
        if set(five.lost_if_held) == set(five.structure.competing) and five.observable
        else five.verdict,
        "The paper does not give the leaching and purification sections, so the decomposition is shown on an "
        f"illustrative plant with two leach tanks of our own. Its observable part takes "
        f"{listing(part.from_rest)} from the rest. Measuring {listing(whole.placement.sensors)} would make "
        "all of it observable.",
    ]
    pictures = {
        "cacti.png": Picture(
            draw(paper.graph, PAPER_CACTI).png, "The paper's spanning cacti, one colour for each."
        ),
        "digraph.png": Picture(
            draw(paper.graph).png, "The digraph of the electrowinning section (the paper's Figure 4)."
        ),
        "constant.png": _picture(constant, "With a constant pb_CuSO4, these cacti still span the digraph."),
        "five-constants.png": _picture(five, "Five constants compete for four sensors."),
        "decomposition.png": _picture(
            whole, "An illustrative whole plant: the sensors cannot tell the leach tanks apart."
        ),
    }
    figures = {
        name: {
            "structural": case.structure.observable,
            "observable": case.observable,
            "rank": case.rank and case.rank.rank,
            "size": len(case.graph.states),
            "lost_if_inputs_held": case.lost_if_held,
        }
        for name, case in cases.items()
    }
    is_refuted = all(case.structure.observable and case.observable for case in (constant, ramp))
    finding = "observable, as" if paper.observable else "not observable, against what"
    return CaseResult(
        "Copper electrowinning",
        f"The section is {finding} the paper says. "
        + ("Against the paper, it stays so with a constant or ramp feed concentration." * is_refuted),
        claims,
        {"observability": {**figures, "paper_cacti_span": they_span, "observable_part": part.observable}},
        pictures,
        [
            cacti_table(constant.structure.cacti, "Spanning cacti with a constant pb_CuSO4."),
            kinds_table(paper.kinds),
        ],
        remarks,
    )


def _verdicts(case: Observability) -> str:
    text = f"{'' if case.structure.observable else 'not '}structurally observable"
    text += f"; rank {case.rank.rank} of {len(case.graph.states)}" if case.rank else ""
    return text + ", but only while the inputs move" * bool(case.observable and case.lost_if_held)


def _picture(case: Observability, caption: str) -> Picture:
    return Picture(
        draw(case.graph, case.structure.cacti, case.unobservable, case.structure.competing).png, caption
    )
