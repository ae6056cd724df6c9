"""Which sensors to add."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..models import InputError, Model
from .covering import cheapest_cover, solve_cover, unread_roots
from .graph import Digraph, dependencies, graph_of, neighbours, pattern_of
from .problem import Problem, Unknowns, names_in, pose
from .rank import Budget, Ranker
from .structure import structural_test
from .tape import Undecided

Candidates: TypeAlias = Mapping[str, float] | Iterable[str] | None
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Placement:
    """The candidates that make the model pass `test`, and their total cost.

    `exact` says that no cheaper set does; otherwise this is the best that a heuristic found. Each of
    `alternatives` would do alone. If all the candidates together fall short, `sensors` is empty and
    `beyond_reach` names what they leave unobservable.
    """

    sensors: tuple[str, ...]
    cost: float
    exact: bool
    test: Literal["rank", "structural"]
    alternatives: tuple[str, ...] = ()
    beyond_reach: tuple[str, ...] = ()


@dataclass(frozen=True)
class Offer:
    """The candidates' costs. `weights` are the costs with any tie broken."""

    costs: Mapping[str, float]
    weights: Mapping[str, float]

    def placement(self, names: Iterable[str], exact: bool, test: Literal["rank", "structural"]) -> Placement:
        chosen = set(names)
        sensors = tuple(name for name in self.costs if name in chosen)
        return Placement(sensors, math.fsum(self.costs[name] for name in sensors), exact, test)


def place_sensors(
    model: Model,
    sensors: Iterable[str] | None = None,
    unknowns: Unknowns = (),
    candidates: Candidates = None,
    *,
    structural: bool = False,
    effort: float = 1.0,
) -> Placement:
    """The cheapest candidates that, added to `sensors`, make the model observable.

    `candidates` are any variables, each with a cost or else a cost of 1. They default to the states, the
    outputs and, where that takes fewer, the unknowns. The result passes the rank test, or the structural
    test if `structural` or if the model is too large.
    """
    problem = pose(model, sensors, unknowns)
    offer, graph = make_offer(problem, candidates), graph_of(problem)
    if not structural:
        try:
            return place_by_rank(Ranker(problem, Budget(effort), offer.costs), graph, offer)
        except Undecided:
            pass
    return place_by_structure(problem, graph, offer)


def make_offer(problem: Problem, candidates: Candidates) -> Offer:
    is_default = candidates is None
    if candidates is None:
        candidates = [*problem.model.names("state"), *problem.system.outputs, *problem.unknowns]
    if not isinstance(candidates, Mapping):
        candidates = dict.fromkeys(names_in(candidates, "candidates"), 1.0)
    for name, cost in candidates.items():
        problem.system.variable(name)
        if not isinstance(cost, float | Real) or not 0 < float(cost) < math.inf:
            raise InputError(f"The cost of the candidate {name} must be a number above 0, not {cost!r}.")
    measured = set(problem.sensors)
    costs = {name: float(cost) for name, cost in candidates.items() if name not in measured}
    reluctant = [name for name in problem.unknowns if is_default and name in costs]
    return Offer(costs, costs | dict.fromkeys(reluctant, 1 + 0.5 / max(len(reluctant), 1)))


def place_by_structure(problem: Problem, graph: Digraph, offer: Offer) -> Placement:
    names = list(offer.costs)
    readings = dependencies(problem.system, problem.system.expressions(names))
    pattern = sparse.vstack([graph.pattern, readings], format="csr")
    best = structural_test(replace(graph, sensors=(*graph.sensors, *names), pattern=pattern), proof=False)
    if not best.observable:
        return Placement((), 0.0, True, "structural", beyond_reach=best.unobservable)
    chosen, exact = cheapest_cover(graph, readings, np.array([offer.weights[name] for name in names]))
    return offer.placement((names[k] for k in chosen), exact, "structural")


def place_by_rank(ranker: Ranker, graph: Digraph, offer: Offer) -> Placement:
    """Raises Undecided if the work runs out before any set is found."""
    search = _Search(ranker, offer.weights)
    if search.suffices([]):
        return offer.placement((), True, "rank")
    exact = False
    alternatives: tuple[str, ...] = ()
    search.best = list(ranker.values_to_fix(name for name in search.names if name in graph.states))
    try:
        if not search.best and not search.suffices(search.names):
            hidden = ranker.rank([*graph.sensors, *search.names]).unobservable
            return Placement((), 0.0, True, "rank", beyond_reach=hidden)
        search.best = search.best or search.names
        alternatives = search.try_each()
        exact = search.cost(search.best) <= search.cost(search.names[:1]) or search.close_in(graph)
    except Undecided:
        if not search.best:
            raise
    return replace(offer.placement(search.best, exact, "rank"), alternatives=alternatives)


class _Search:
    """An implicit hitting set search. `best` always holds the cheapest set known to suffice.

    A set that fails is grown as far as it still fails. Any set that suffices must have a candidate from
    outside that one, and the cheapest set that meets all such needs is the next to try.
    """

    def __init__(self, ranker: Ranker, weights: Mapping[str, float]) -> None:
        self._ranker, self._weights = ranker, weights
        self.names = sorted(weights, key=weights.__getitem__)
        self.best: list[str] = []

    def cost(self, names: Iterable[str]) -> float:
        return math.fsum(self._weights[name] for name in names)

    def suffices(self, names: Sequence[str]) -> bool:
        return self._rank(names) == len(self._ranker.problem.system.states)

    def try_each(self) -> tuple[str, ...]:
        """Drop the candidates that add nothing, and return those that suffice alone."""
        self.names = [name for name in self.names if self._rank([name]) > self._rank([])]
        alone = [name for name in self.names if self.suffices([name])]
        if alone and self.cost(alone[:1]) <= self.cost(self.best):
            self.best = alone[:1]
        return tuple(alone)

    def close_in(self, graph: Digraph) -> bool:
        """Improve `best`, and say whether it is proved the cheapest."""
        system, names = self._ranker.problem.system, self.names
        costs = np.array([self._weights[name] for name in names])
        needs = neighbours(unread_roots(graph, dependencies(system, system.expressions(names))))
        for _ in range(_MOST_ROUNDS):
            solved, is_proved = solve_cover(pattern_of(needs, len(names)), costs) if needs else ([], True)
            chosen = [names[k] for k in solved or ()]
            least = self.cost(chosen) * (1 + 1e-12)
            while not self.suffices(chosen) and least < self.cost(self.best):
                needs.append(self._outside(chosen))
                chosen.append(max((names[k] for k in needs[-1]), key=lambda name: self._gain(chosen, name)))
            if self.cost(chosen) < self.cost(self.best) and self.suffices(chosen):
                self.best = chosen
            if not is_proved or self.cost(self.best) <= least:
                return is_proved
        return False

    def _outside(self, failing: Sequence[str]) -> list[int]:
        grown, outside = list(failing), []
        for k, name in enumerate(self.names):
            if self.suffices([*grown, name]):
                outside.append(k)
            elif self._gain(grown, name):
                grown.append(name)
        return outside

    def _gain(self, names: Sequence[str], name: str) -> float:
        return (self._rank([*names, name]) - self._rank(names)) / self._weights[name]

    def _rank(self, names: Sequence[str]) -> int:
        return self._ranker.span(self._ranker.problem.sensors, names).rank
