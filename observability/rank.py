"""The nonlinear local rank test."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from ..models import InputError, Model
from .expansion import Expansion, Point
from .points import Points
from .problem import Problem, Unknowns, held_inputs, pose
from .series import ONE
from .span import Span, TooFewDigits
from .tape import Undecided, intended, record

MOST_STATES = 200
MOST_WORK = 40_000_000  # multiplications of 100 digits, at an effort of 1
_EXTRA_DIGITS = 19


@dataclass(frozen=True)
class Group:
    """Variables that can change together, in `directions` independent ways, unseen by the sensors."""

    names: tuple[str, ...]
    directions: int


@dataclass(frozen=True)
class Rank:
    """The rank of the observability matrix of `variables`, which are the states and unknowns.

    `switches` says that the equations have branches, and that this holds on those of the start values.
    """

    variables: tuple[str, ...]
    rank: int
    groups: tuple[Group, ...]
    switches: bool = False

    @property
    def observable(self) -> bool:
        return self.rank == len(self.variables)

    @property
    def unobservable(self) -> tuple[str, ...]:
        hidden = {name for group in self.groups for name in group.names}
        return tuple(name for name in self.variables if name in hidden)

    @property
    def verdicts(self) -> Mapping[str, bool]:
        """Whether each state and unknown is observable."""
        return dict.fromkeys(self.variables, True) | dict.fromkeys(self.unobservable, False)


def rank_test(
    model: Model,
    sensors: Iterable[str] | None = None,
    unknowns: Unknowns = (),
    *,
    held: Iterable[str] = (),
    effort: float = 1.0,
) -> Rank:
    """Which states and unknowns the readings determine locally, from a generic start.

    Inputs move freely, except those in `held`. Raises Undecided, with the reason, for a model past the
    limits, which `effort` multiplies.
    """
    problem = pose(model, sensors, unknowns)
    return Ranker(problem, Budget(effort), held=held_inputs(problem, held)).rank()


class Budget:
    """Work is counted, not timed, so that a verdict does not depend on the machine."""

    def __init__(self, effort: float, share: float = 1.0) -> None:
        if not 0 <= effort < math.inf:
            raise InputError(f"The effort must be a number from 0 up, not {effort}.")
        self.effort = effort
        self.spent = 0.0
        self._allowed = effort * share * MOST_WORK

    @property
    def left(self) -> float:
        return self._allowed - self.spent

    def spend(self, multiplications: float, digits: int) -> None:
        self.spent += multiplications * (0.6 + 0.4 * (digits / 100) ** 2)
        if self.left < 0:
            raise Undecided(f"it would take over {self._allowed:,.0f} long multiplications")


class Ranker:
    """Rank tests of one problem at one random point, for any of its sensors and of `candidates`."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        candidates: Iterable[str] = (),
        held: Collection[str] = (),
    ) -> None:
        system = problem.system
        most = int(MOST_STATES * budget.effort**0.25)
        for count, what in (
            (len(system.states), "states and unknowns"),
            (len(system.algebraics), "algebraics"),
        ):
            if count > most:
                raise Undecided(f"the model has {count:,} {what}, and the limit is {most:,}")
        self.problem, self.budget = problem, budget
        readable = list(dict.fromkeys([*problem.sensors, *candidates]))
        self._tape = record(system, readable, int(max(budget.left, 0) / 200))
        self._points = Points(self._tape, problem.sensors, held)
        self._scales = [Decimal(scale) for scale in system.scales(system.states)]
        constants = [*self._tape.constants, *(system.start[name] for name in (*system.parameters, *held))]
        constants = [value for value in constants if value and math.isfinite(value)]
        self._has_rounded = any(intended(value) is None for value in constants)
        # Terms of very different sizes must survive being added.
        sizes = [math.log10(abs(value)) for value in (1.0, *constants, *map(float, self._scales))]
        self._digits = 70 + 2 * round(min(max(sizes) - min(sizes), 150))
        self._move_to(self._points.near(0))

    def rank(self, sensors: Sequence[str] | None = None) -> Rank:
        span = self.span(self.problem.sensors if sensors is None else sensors)
        names = self.problem.system.states
        groups = tuple(Group(tuple(names[k] for k in members), count) for members, count in span.groups())
        return Rank(names, span.rank, groups, self._points.switches)

    def span(self, sensors: Sequence[str], added: Sequence[str] = ()) -> Span:
        """What `sensors` and then `added` reveal. Calls that start alike share their work."""
        while True:
            try:
                key = tuple(sensors)
                if key not in self._spans:
                    self._spans[key] = self._grown(self._spans[()], key)
                for sensor in added:
                    before, key = self._spans[key], (*key, sensor)
                    if key not in self._spans:
                        self._spans[key] = self._grown(before, [sensor])
                return self._spans[key]
            except TooFewDigits:
                self._digits *= 2
                self._move_to(self._point)

    def values_to_fix(self, names: Iterable[str]) -> tuple[str, ...]:
        """The fewest of these variables whose start values, if known, would complete the rank, if any do."""
        span, chosen = self.span(self.problem.sensors), []
        for name in names:
            unit = {self.problem.system.states.index(name): ONE}
            try:
                grown = span.plus([unit] * len(self._lanes))
            except TooFewDigits:
                continue
            chosen += [name] * (grown is not span)
            span = grown
        return tuple(chosen) if span.is_full else ()

    def hidden_on_every_branch(self, tries: int = 8) -> tuple[str, ...]:
        """The unobservable variables, less those that other branches of the equations may reveal.

        A variable that is in the sensors' reach, yet has no effect at any point tried, is taken to wait
        behind a switch: an overflow's rim, say, which acts only while the level sensor is saturated.
        """
        ranks, home = [self.rank()], self._point
        hidden = ranks[0].unobservable
        if not self._points.switches:
            return hidden
        with suppress(Undecided):
            for seed in range(tries):
                if hidden:
                    self._move_to(self._points.far(seed))
                    ranks.append(self.rank())
                    hidden = tuple(name for name in hidden if name in ranks[-1].unobservable)
        if self._point is not home:
            self._move_to(home)
        traded = {name for rank in ranks for g in rank.groups if len(g.names) > 1 for name in g.names}
        waiting = self._tape.reach(self.problem.sensors) - traded
        return tuple(name for name in hidden if name not in waiting)

    def _move_to(self, point: Point) -> None:
        lanes = [(self._digits + _EXTRA_DIGITS, False), (self._digits, False)]
        lanes += [(self._digits, True)] * self._has_rounded
        try:
            self._lanes = [Expansion(self._tape, point, digits, nudged) for digits, nudged in lanes]
        except ArithmeticError:
            raise Undecided("the equations are singular near the start values") from None
        self._point = point
        self._spans: dict[tuple[str, ...], Span] = {
            (): Span([lane.context for lane in self._lanes], self._scales)
        }

    def _grown(self, span: Span, sensors: Sequence[str]) -> Span:
        """Once a sensor's derivative adds nothing, at a generic point none of its higher ones does."""
        order = 0
        while sensors:
            telling = []
            for sensor in sensors:
                if span.is_full:
                    return span
                grown = span.plus([lane.row(sensor, order) for lane in self._lanes])
                telling += [sensor] * (grown is not span)
                span = grown
                work = 4 * sum(len(lanes[0]) for lanes in span.rows.values())
                for lane in self._lanes:
                    work, lane.work = work + lane.work, 0
                self.budget.spend(work, self._digits)
            sensors, order = telling, order + 1
        return span
