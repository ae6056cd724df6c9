"""Where each state starts: at its start attribute, or where an initial equation puts it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import listing
from .algebra import isolate
from .flattening import Flat
from .parameters import is_free, is_parametric, number, sources
from .refusal import Refusal, at, warn
from .sorting import Solution
from .syntax import Given
from .terms import Equation, Leaf, Term, leaves, postorder


@dataclass(frozen=True)
class Starts:
    equations: dict[Leaf, Equation]  # by the state or free parameter that each one fixes
    surplus: list[Equation]  # with nothing left to fix, so they must hold already


def plan_starts(flat: Flat, states: Sequence[Leaf], solution: Solution) -> Starts:
    """Pair initial equations with what they fix. Those with a closed form become start attributes."""
    is_state = set(states)
    equations = list(flat.initial_equations)
    for leaf in flat.variables:
        if leaf.role == "variable" and leaf not in is_state and _is_fixed(leaf):
            equations.append(Equation(leaf, leaf.attributes.get("start", 0), leaf.place))
    inputs = [leaf for leaf in flat.variables if leaf.role == "input"]
    _inherit_from_aliases({*states, *inputs}, solution)
    free = [leaf for leaf in flat.variables if is_free(leaf)]
    open_states = [state for state in states if not _is_fixed(state)]
    paired = _pair(equations, [*free, *open_states], solution) if equations else {}
    for leaf in free:
        if leaf not in paired:
            raise Refusal(f"{leaf.name} has fixed = false, but no initial equation fixes it.", leaf.place)
    if unset := [state for state in open_states if state not in paired and not state.has_own_start]:
        warn(unset[0].place, f"no start is given, so Modelica's default is used: {_defaults(unset)}.")
    if unset := [leaf for leaf in inputs if not leaf.has_own_start]:
        warn(unset[0].place, f"no start is given, so {_defaults(unset)} unless a log or a setting says more.")
    taken = set(paired.values())
    surplus = [equation for equation in equations if equation not in taken]
    for leaf, equation in list(paired.items()):
        term = isolate(equation.left, equation.right, leaf) if _is_direct(equation, leaf) else None
        if term is not None:
            del paired[leaf]
            leaf.attributes["start"], leaf.has_own_start = term, True
            if leaf.role == "parameter":
                leaf.definition, leaf.number = Given(term).get, None
    return Starts(paired, surplus)


def start_of(leaf: Leaf) -> Term:
    """The start attribute. A default one is moved inside the bounds."""
    start: Term = leaf.attributes.get("start", 0)
    if leaf.has_own_start or not isinstance(start, int | float):
        return start
    low, high = (number(leaf.attributes.get(key, start)) for key in ("min", "max"))
    return float(low if start < low else min(start, high))


def _defaults(unset: Sequence[Leaf]) -> str:
    return listing(f"{leaf.name} = {number(start_of(leaf)):g}" for leaf in unset)


def _is_fixed(leaf: Leaf) -> bool:
    with at(leaf.place):
        return bool(number(leaf.attributes.get("fixed", False)))


def _is_direct(equation: Equation, leaf: Leaf) -> bool:
    """Whether the equation has this leaf, and otherwise only parameters that have values."""
    used = leaves(equation.left, equation.right)
    others = list(postorder([other for other in used if other is not leaf], sources))
    return leaf in used and is_parametric(*others)


def _inherit_from_aliases(free: set[Leaf], solution: Solution) -> None:
    """A state, an input or a guess with no start takes that of a variable which merely equals it."""
    origins: dict[Leaf, Leaf] = {leaf: leaf for leaf in (*free, *solution.implicit)}
    for leaf, term in solution.explicit.items():
        if isinstance(term, Leaf) and term in origins:
            origin = origins[leaf] = origins[term]
            if leaf.has_own_start and not origin.has_own_start and not _is_fixed(origin):
                origin.attributes["start"], origin.has_own_start = leaf.attributes["start"], True


def _pair(equations: list[Equation], candidates: list[Leaf], solution: Solution) -> dict[Leaf, Equation]:
    """The cheapest matching. Each equation also has a costly column of its own, which means surplus."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    columns = {leaf: k for k, leaf in enumerate(candidates)}
    rows, cells, costs = [], [], []
    for row, equation in enumerate(equations):
        sides = (equation.left, equation.right)
        for leaf in _reach(equation, solution):
            if leaf in columns:
                need = 0 if is_free(leaf) else 100 if not leaf.has_own_start else 102
                is_own = leaf in sides or leaf.rate in sides
                rows.append(row)
                cells.append(columns[leaf])
                costs.append(1 + need + (0 if leaf in sides else 1 if is_own else 5))
        rows.append(row)
        cells.append(len(columns) + row)
        costs.append(1000 * len(equations))
    where = np.array(rows, np.int32), np.array(cells, np.int32)
    graph = csr_array((np.array(costs, float), where), shape=(len(equations), len(columns) + len(equations)))
    matched = zip(*min_weight_full_bipartite_matching(graph), strict=True)
    return {candidates[column]: equations[row] for row, column in matched if column < len(columns)}


def _reach(equation: Equation, solution: Solution) -> Iterator[Leaf]:
    """The leaves that an equation depends on, through the solved equations."""

    def needs(leaf: Leaf) -> list[Leaf]:
        if leaf in solution.explicit:
            return leaves(solution.explicit[leaf])
        if leaf in solution.implicit:
            own = solution.implicit[leaf]
            return [*leaves(own.left, own.right), solution.ring[leaf]]
        return sources(leaf)

    return postorder(leaves(equation.left, equation.right), needs)
