"""Splitting a model into its observable subsystem and the rest."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import casadi as ca
import numpy as np

from ..models import Model, Unknown
from .graph import Digraph, graph_of, match_columns, sparsity
from .problem import Problem, Unknowns, pose
from .rank import Budget, Rank, Ranker
from .structure import structural_test
from .tape import Undecided


@dataclass(frozen=True)
class Decomposition:
    """The observable subsystem as a `model` with its `sensors` and `unknowns`, or None if there is none.

    `observable` and `rest` divide the states and unknowns. `from_rest` are those of the rest that the
    subsystem's equations use. In `model` they are inputs or parameters, and it is observable given them.
    """

    model: Model | None
    sensors: tuple[str, ...]
    unknowns: Mapping[str, Unknown]
    observable: tuple[str, ...]
    rest: tuple[str, ...]
    from_rest: tuple[str, ...]


def decompose(
    model: Model, sensors: Iterable[str] | None = None, unknowns: Unknowns = (), *, effort: float = 1.0
) -> Decomposition:
    """Set aside what is unobservable, again and again, until what is left is observable by itself.

    The rank test decides, or the structural test if the model is too large.
    """
    problem = pose(model, sensors, unknowns)
    return split(problem, graph_of(problem), _rank(problem, effort), effort)


def split(problem: Problem, graph: Digraph, rank: Rank | None, effort: float) -> Decomposition:
    part, part_graph = problem, graph
    while rank and not rank.observable:
        part_graph = _without(part_graph, rank.unobservable)
        part = _restricted(problem, part_graph)
        rank = _rank(part, effort)
    if rank is None:
        while hidden := structural_test(part_graph, proof=False).unobservable:
            part_graph = _without(part_graph, hidden)
        part = problem if part_graph is graph else _restricted(problem, part_graph)
    kept = set(part_graph.states)
    rows = [name in kept for name in graph.states] + [name in part.sensors for name in graph.sensors]
    used = graph.named(np.unique(graph.pattern[np.flatnonzero(rows)].indices))
    return Decomposition(
        part.model if kept else None,
        part.sensors,
        part.unknowns,
        observable=part_graph.states,
        rest=tuple(name for name in graph.states if name not in kept),
        from_rest=tuple(name for name in used if name not in kept),
    )


def _rank(problem: Problem, effort: float) -> Rank | None:
    try:
        return Ranker(problem, Budget(effort)).rank()
    except Undecided:
        return None


def _without(graph: Digraph, hidden: Collection[str]) -> Digraph:
    """The subgraph without these states, and without the sensors that then read nothing."""
    gone, n = set(hidden), len(graph.states)
    keep = np.array([name not in gone for name in graph.states], bool)
    pattern = graph.pattern[:, np.flatnonzero(keep)]
    reading = np.diff(pattern.indptr)[n:] > 0
    states, sensors = tuple(compress(graph.states, keep)), tuple(compress(graph.sensors, reading))
    return Digraph(
        graph.name, states, graph.unknowns - gone, sensors, pattern[np.flatnonzero(np.r_[keep, reading])]
    )


def _restricted(problem: Problem, graph: Digraph) -> Problem:
    """The problem on the states of `graph`. Other states that their equations use become inputs."""
    whole, kept = problem.model, set(graph.states)
    unknowns = {name: unknown for name, unknown in problem.unknowns.items() if name in kept}
    equations = {name: rate for name, rate in whole.derivatives.items() if name in kept}
    fixing = _equations_of_algebraics(problem)
    equations |= {name: whole.residuals[k] for name, k in fixing.items()}

    def used_by(names: Iterable[str]) -> set[str]:
        expressions = [
            e for name in names for e in (equations.get(name), whole[name].binding) if e is not None
        ]
        return (
            {symbol.name() for symbol in ca.symvar(ca.vcat(expressions))} - {"time"} if expressions else set()
        )

    needed: set[str] = set()
    fresh = {name for name in (*kept, *graph.sensors, *whole.names("parameter")) if name in whole}
    while fresh:
        needed |= fresh
        fresh = used_by(fresh) - needed
    for name in whole.names("intermediate", "output"):
        if name not in needed and used_by([name]) <= needed:
            needed.add(name)

    part = whole.copy()
    part.variables = {
        name: replace(variable, role="input") if variable.role == "state" and name not in kept else variable
        for name, variable in whole.variables.items()
        if name in needed
    }
    part.derivatives = {name: rate for name, rate in whole.derivatives.items() if name in kept}
    part.residuals = [whole.residuals[k] for name, k in fixing.items() if name in needed]
    part.limits = {key: limit for key, limit in whole.limits.items() if key[0] in needed}
    # Initial equations may use what is left out, so their solution takes their place.
    part.initial = {}
    starts = {name: problem.system.start[name] for name in whole.initial if name in needed}
    starts |= {n: u.start for n, u in problem.unknowns.items() if n in needed and u.start is not None}
    return pose(part.with_values(starts), [name for name in graph.sensors if name in part], unknowns)


def _equations_of_algebraics(problem: Problem) -> dict[str, int]:
    system = problem.system
    matched = match_columns(sparsity(system.residuals, system.z))
    return dict(zip(system.algebraics, matched.tolist(), strict=True))
