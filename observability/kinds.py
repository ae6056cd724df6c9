"""Which way of modelling each unknown keeps the model observable."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from ..models import Model
from ..models.unknowns import Kind
from .graph import graph_of
from .problem import Problem, Unknowns, pose, with_kind
from .rank import Budget, Ranker
from .structure import structural_test
from .tape import Undecided

KINDS: tuple[Kind, ...] = ("constant", "markov", "ramp")


@dataclass(frozen=True)
class Verdicts:
    """The whole model's verdicts. `observable` is the rank test's, or None where that did not run."""

    structural: bool
    observable: bool | None


def compare_kinds(
    model: Model, sensors: Iterable[str] | None = None, unknowns: Unknowns = (), *, effort: float = 1.0
) -> Mapping[str, Mapping[Kind, Verdicts]]:
    """The verdicts with each unknown in turn as each kind, and the others as given. A walk is a constant."""
    problem, budget = pose(model, sensors, unknowns), Budget(effort)
    return vary_kinds(problem, _verdicts(problem, budget), problem.unknowns, budget)


def vary_kinds(
    problem: Problem, as_given: Verdicts, order: Iterable[str], budget: Budget
) -> dict[str, dict[Kind, Verdicts]]:
    table: dict[str, dict[Kind, Verdicts]] = {name: {} for name in problem.unknowns}
    for name in order:
        unknown = problem.unknowns[name]
        for kind in KINDS:
            if kind == unknown.behaviour.replace("walk", "constant"):
                table[name][kind] = as_given
            elif kind != "ramp" or f"{name}_rate" not in problem.model:
                unknowns = {**problem.unknowns, name: with_kind(unknown, kind)}
                sensors = [s for s in problem.sensors if s in problem.model or s != f"{name}_rate"]
                table[name][kind] = _verdicts(pose(problem.model, sensors, unknowns), budget)
    return table


def _verdicts(problem: Problem, budget: Budget) -> Verdicts:
    structure = structural_test(graph_of(problem), proof=False)
    if structure.unreachable:
        return Verdicts(False, False)
    with suppress(Undecided):
        return Verdicts(structure.observable, Ranker(problem, budget).rank().observable)
    return Verdicts(structure.observable, None)
