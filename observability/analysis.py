"""Every analysis of a model and its sensors, in one call."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

from ..models import Model
from ..models.unknowns import Kind
from .decomposition import Decomposition, split
from .graph import Digraph, graph_of
from .kinds import Verdicts, vary_kinds
from .placement import Candidates, Offer, Placement, make_offer, place_by_rank, place_by_structure
from .problem import Problem, Unknowns, held_inputs, pose
from .rank import Budget, Rank, Ranker
from .structure import Structure, structural_test
from .tape import Undecided
from .wording import verdict

_MOST_KIND_STATES = 20_000  # states times unknowns


@dataclass(frozen=True)
class Observability:
    """What the sensors reveal. Where `rank` is None, `undecided` says why, and the structure decides.

    placement              the sensors to add
    structural_placement   those to add for the structural test, and so for work at a steady state
    fixes                  unknowns whose values, if all were fixed, would make the rest observable
    critical               each sensor that cannot be spared, by `critical_test`, with what is lost without it
    held, lost_if_held     inputs, and what else is unobservable if they never move
    on_other_branches      what is unobservable on the start's branches of min, max or if, maybe only there
    """

    structure: Structure
    rank: Rank | None
    undecided: str
    placement: Placement
    structural_placement: Placement
    decomposition: Decomposition
    critical: Mapping[str, tuple[str, ...]]
    critical_test: Literal["rank", "structural"] = "structural"
    kinds: Mapping[str, Mapping[Kind, Verdicts]] = field(default_factory=dict)
    fixes: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    lost_if_held: tuple[str, ...] = ()
    on_other_branches: tuple[str, ...] = ()

    @property
    def graph(self) -> Digraph:
        return self.structure.graph

    @property
    def observable(self) -> bool:
        return (self.rank or self.structure).observable

    @property
    def unobservable(self) -> tuple[str, ...]:
        return (self.rank or self.structure).unobservable

    @property
    def verdict(self) -> str:
        """The finding and its remedy, in plain words."""
        return verdict(self)


def observe(
    model: Model,
    sensors: Iterable[str] | None = None,
    unknowns: Unknowns = (),
    candidates: Candidates = None,
    *,
    held: Iterable[str] | None = None,
    effort: float = 1.0,
) -> Observability:
    """Run every test, and work out what to do about the result.

    The sensors default to the model's outputs, and unknowns given by name alone are constant. The verdict
    is for inputs that move; `held` names those, by default all, to try held at their start values as
    well. `effort` multiplies the work allowed.
    """
    problem = pose(model, sensors, unknowns)
    still = problem.system.inputs if held is None else held_inputs(problem, held)
    graph, offer = graph_of(problem), make_offer(problem, candidates)
    structure = structural_test(graph)
    by_structure = offer.placement((), True, "structural")
    if not structure.observable:
        by_structure = place_by_structure(problem, graph, offer)
    ranker, rank, undecided = None, None, ""
    try:
        ranker = Ranker(problem, Budget(effort), offer.costs)
        rank = ranker.rank()
    except Undecided as reason:
        undecided = str(reason)
    decomposition = split(problem, graph, rank, effort)
    critical: dict[str, tuple[str, ...]] = dict.fromkeys(structure.critical, ())
    result = Observability(structure, rank, undecided, by_structure, by_structure, decomposition, critical)
    if ranker and rank:
        result = _with_rank(result, ranker, rank, offer)
        result = _with_held(result, problem, still, effort)
    if len(graph.states) * len(problem.unknowns) <= _MOST_KIND_STATES * effort:
        as_given = Verdicts(structure.observable, rank.observable if rank else None)
        order = sorted(problem.unknowns, key=lambda name: name not in result.unobservable)
        result = replace(
            result, kinds=vary_kinds(problem, as_given, order, Budget(effort, 0.025 if rank else 0))
        )
    return result


def _with_rank(result: Observability, ranker: Ranker, rank: Rank, offer: Offer) -> Observability:
    problem, effort, needed = ranker.problem, ranker.budget.effort, ranker.budget.spent
    constants = [name for name, u in problem.unknowns.items() if u.behaviour in ("constant", "walk")]
    result = replace(result, fixes=ranker.values_to_fix(constants))
    ranker.budget = Budget(effort, 0.25)
    with suppress(Undecided):
        result = replace(result, placement=place_by_rank(ranker, result.graph, offer))
    ranker.budget = Budget(effort, 0.25)
    with suppress(Undecided):
        result = replace(result, critical=_critical(ranker, rank), critical_test="rank")
    ranker.budget = Budget(effort, 0.05)
    if needed < ranker.budget.left:
        everywhere = ranker.hidden_on_every_branch()
        result = replace(result, on_other_branches=tuple(n for n in rank.unobservable if n not in everywhere))
    return result


def _critical(ranker: Ranker, rank: Rank) -> dict[str, tuple[str, ...]]:
    sensors, verdicts, critical = ranker.problem.sensors, rank.verdicts, {}
    for sensor in sensors:
        without = ranker.rank([other for other in sensors if other != sensor])
        if without.rank < rank.rank:
            critical[sensor] = tuple(name for name in without.unobservable if verdicts[name])
    return critical


def _with_held(
    result: Observability, problem: Problem, held: tuple[str, ...], effort: float
) -> Observability:
    with suppress(Undecided):
        if held:
            hidden = Ranker(problem, Budget(effort), held=held).rank().unobservable
            return replace(
                result, held=held, lost_if_held=tuple(n for n in hidden if n not in result.unobservable)
            )
    return result
