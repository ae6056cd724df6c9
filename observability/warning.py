"""The quick check that runs before an estimator or a fit."""

import warnings
from collections.abc import Mapping, Sequence

from ..models import Model, PlantcWarning, Unknown
from ..models.errors import listing
from .problem import Problem, pose
from .rank import Budget, Ranker
from .tape import Undecided

_EFFORT = 0.015


def warn_if_unobservable(model: Model, sensors: Sequence[str], unknowns: Mapping[str, Unknown]) -> None:
    """Emit a PlantcWarning that names the states and unknowns which these sensors cannot reveal.

    It runs the rank test where that takes a fraction of a second, and else the structural test.
    """
    problem = pose(model, sensors, unknowns)
    try:
        hidden = Ranker(problem, Budget(_EFFORT)).hidden_on_every_branch()
        finding = f"Not observable: the sensors cannot determine {listing(hidden)}." if hidden else ""
    except Undecided:
        finding = _structural_finding(problem)
    if finding:
        advice = "Such estimates rest on their start values. `plantc observe` shows what to measure or fix."
        warnings.warn(f"{finding} {advice}", PlantcWarning, stacklevel=2)


def _structural_finding(problem: Problem) -> str:
    from .graph import graph_of
    from .structure import structural_test

    structure = structural_test(graph_of(problem))
    findings = []
    if structure.unreachable:
        findings.append(f"Not observable: no sensor depends on {listing(structure.unreachable)}.")
    if structure.competing:
        findings.append(
            f"Not observable at a steady state: too few sensors tell {listing(structure.competing)} apart "
            "(only the structural test ran)."
        )
    return " ".join(findings)
