"""Which equation fixes which unknown, and which variables are the states."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import listing
from .algebra import differentiate, isolate
from .flattening import Flat
from .parameters import number
from .refusal import Refusal, at
from .terms import Equation, Leaf, leaves, postorder

HIGH_INDEX = "Choose states that can vary independently, or put a small resistance or volume between them."
_MOST_ROUNDS = 50


@dataclass(frozen=True)
class Matching:
    states: list[Leaf]
    equation_of: dict[Leaf, Equation]  # for every unknown: the states' rates and the other variables
    uses: dict[Equation, list[Leaf]]
    constraints: set[Equation]  # those that tied states together, and were differentiated


def match(flat: Flat) -> Matching:
    """Match equations to unknowns. Where states are tied together, one of them stops being a state."""
    uses = {equation: leaves(equation.left, equation.right) for equation in flat.equations}
    variables = [leaf for leaf in flat.variables if leaf.role == "variable"]
    variables += [leaf.inflow for leaf in variables if leaf.inflow]
    used = {leaf for found in uses.values() for leaf in found}
    states = {leaf: None for leaf in variables if leaf.rate in used}
    unknowns = {(leaf.rate if leaf.rate in used and leaf.rate else leaf): None for leaf in variables}
    constraints: set[Equation] = set()
    for attempt in range(_MOST_ROUNDS):
        equation_of = _maximum(uses, unknowns)
        if len(equation_of) == len(uses) == len(unknowns):
            return Matching(list(states), {u: equation_of[u] for u in unknowns}, uses, constraints)
        if attempt == 0:
            _check_balance(flat, uses, unknowns, {state: state.rate for state in states if state.rate})
        matched, touched = set(equation_of.values()), set[Equation]()
        for spare in [equation for equation in uses if equation not in matched]:
            group = _competing(spare, uses, equation_of)
            if touched.isdisjoint(group):
                touched.update(group)
                tied = _least_wanted_state(spare, group, uses, states)
                del states[tied]
                unknowns[tied] = None
                for equation in [equation for equation in group if equation not in constraints]:
                    constraints.add(equation)
                    with at(equation.place):
                        sides = differentiate(equation.left), differentiate(equation.right)
                    uses[Equation(*sides, equation.place)] = leaves(*sides)
                    unknowns |= {u.rate: None for u in uses[equation] if u.rate and u in unknowns}
    raise Refusal(f"the index of model {flat.name} is too high. {HIGH_INDEX}", flat.place)


def places(equations: Iterable[Equation]) -> str:
    """Such as "lines 4 and 7", with the files if there are several."""
    split = sorted({(file, int(line)) for e in equations for file, _, line in [e.place.rpartition(":")]})
    if len({file for file, _ in split}) > 1:
        return listing(f"{file}:{line}" for file, line in split)
    return f"line{'s' * (len(split) > 1)} {listing(str(line) for _, line in split)}"


def _maximum(uses: dict[Equation, list[Leaf]], unknowns: Iterable[Leaf]) -> dict[Leaf, Equation]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    columns = {leaf: k for k, leaf in enumerate(unknowns)}
    rows = [sorted({columns[leaf] for leaf in found if leaf in columns}) for found in uses.values()]
    indices = np.array([k for row in rows for k in row], np.int32)
    if not len(indices):
        return {}
    ends = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    graph = csr_array((np.ones(len(indices)), indices, ends), shape=(len(rows), len(columns)))
    equations, row_of = list(uses), maximum_bipartite_matching(graph, perm_type="row")
    return {leaf: equations[row] for leaf, row in zip(columns, row_of, strict=True) if row >= 0}


def _competing(
    spare: Equation, uses: dict[Equation, list[Leaf]], equation_of: dict[Leaf, Equation]
) -> list[Equation]:
    """An unmatched equation, and those that took the unknowns which it could have had."""
    return list(postorder([spare], _rivals(uses, equation_of)))


def _rivals(
    uses: dict[Equation, list[Leaf]], equation_of: dict[Leaf, Equation]
) -> Callable[[Equation], list[Equation]]:
    return lambda equation: [equation_of[leaf] for leaf in uses[equation] if leaf in equation_of]


def _least_wanted_state(
    spare: Equation, group: Sequence[Equation], uses: dict[Equation, list[Leaf]], states: dict[Leaf, None]
) -> Leaf:
    def claim(state: Leaf) -> tuple[bool, float, bool, bool]:
        is_solvable = any(isolate(e.left, e.right, state) is not None for e in group if state in uses[e])
        preference, fixed = state.attributes.get("stateSelect", 3), state.attributes.get("fixed", False)
        return not is_solvable, number(preference), bool(number(fixed)), state.has_own_start

    tied = [leaf for equation in group for leaf in uses[equation] if leaf in states]
    if not tied:
        raise Refusal(f"the equations at {places(group)} repeat or contradict each other.", spare.place)
    return min(reversed(tied), key=claim)


def _check_balance(
    flat: Flat, uses: dict[Equation, list[Leaf]], unknowns: dict[Leaf, None], rates: dict[Leaf, Leaf]
) -> None:
    """Refuse a model that stays unmatched even when a state and its rate count as one unknown."""
    merged = {equation: [rates.get(leaf, leaf) for leaf in found] for equation, found in uses.items()}
    if len(_maximum(merged, unknowns)) == len(uses) == len(unknowns):
        return
    equation_of = _maximum(uses, unknowns)
    unknown_of = {equation: leaf for leaf, equation in equation_of.items()}
    users: dict[Leaf, list[Equation]] = {leaf: [] for leaf in unknowns}
    for equation, found in uses.items():
        for leaf in found:
            users.get(leaf, []).append(equation)
    faults, place = [], flat.place
    if loose := [leaf for leaf in unknowns if leaf not in equation_of]:
        group = list(postorder(loose, lambda leaf: [unknown_of[e] for e in users[leaf] if e in unknown_of]))
        shared = [equation_of[leaf] for leaf in group if leaf in equation_of]
        is_loose = set(group)
        names = listing(leaf.name for leaf in unknowns if leaf in is_loose)
        have = f"{_count(len(shared), 'equation')} ({places(shared)})" if shared else "no equation"
        faults.append(
            f"It is under-determined: {names} {'have' if len(group) > 1 else 'has'} {have}. "
            f"Add {_count(len(loose), 'equation')}, or declare an input or a parameter."
        )
        place = loose[0].place
    if spare := [equation for equation in uses if equation not in unknown_of]:
        rivals = list(postorder(spare, _rivals(uses, equation_of)))
        fixed = {leaf.name: None for e in rivals for leaf in uses[e] if leaf in unknowns or leaf in rates}
        faults.append(
            f"It is over-determined: {_count(len(rivals), 'equation')} ({places(rivals)}) for "
            f"{listing(fixed) or 'no unknown'}. Remove {len(spare)}."
        )
        place = spare[0].place
    counts = f"{_count(len(uses), 'equation')} for {_count(len(unknowns), 'unknown')}"
    raise Refusal(f"model {flat.name} has {counts}. {' '.join(faults)}", place)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
