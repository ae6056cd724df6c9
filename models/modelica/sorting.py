"""Ordering matched equations, and solving them in closed form wherever that is safe."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import listing
from .algebra import isolate, linear_form
from .arrays import fold
from .matching import HIGH_INDEX, Matching, places
from .parameters import is_parametric, number
from .refusal import Refusal
from .terms import Equation, Leaf, Term, apply, postorder, substitute

_LARGEST_TORN = 40  # in a larger loop, a long chain of substitutions can amplify rounding errors
_LARGEST_CRAMER = 4


@dataclass
class Solution:
    """Each of `explicit` uses only earlier ones. Each of `implicit` brings one equation of its loop.

    `ring` leads from an implicit unknown to the next in the same loop, and so round to itself.
    """

    explicit: dict[Leaf, Term] = field(default_factory=dict)
    implicit: dict[Leaf, Equation] = field(default_factory=dict)
    ring: dict[Leaf, Leaf] = field(default_factory=dict)


def solve(matching: Matching) -> Solution:
    solution = Solution()
    for block in _blocks(matching):
        equations = [matching.equation_of[leaf] for leaf in block]
        if len(block) == 1:
            (leaf,), (equation,) = block, equations
            term = isolate(equation.left, equation.right, leaf)
            if term is not None:
                solution.explicit[leaf] = term
                continue
        before = len(solution.implicit)
        _solve_loop(block, equations, matching, solution)
        if len(solution.implicit) > before:
            _check_implicit(block, equations, matching)
    return solution


def _blocks(matching: Matching) -> Iterator[list[Leaf]]:
    """The unknowns in groups that must be solved together, each after those that it needs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = {leaf: k for k, leaf in enumerate(matching.equation_of)}
    if not index:
        return
    edges = [
        (index[leaf], index[other])
        for leaf, equation in matching.equation_of.items()
        for other in matching.uses[equation]
        if other in index
    ]
    graph = coo_array((np.ones(len(edges)), np.array(edges, np.int32).T), shape=(len(index),) * 2)
    count, found = connected_components(graph, connection="strong")
    labels: list[int] = found.tolist()
    members: list[list[Leaf]] = [[] for _ in range(count)]
    needs: list[list[int]] = [[] for _ in range(count)]
    for leaf, label in zip(index, labels, strict=True):
        members[label].append(leaf)
    for user, used in edges:
        needs[labels[user]].append(labels[used])
    yield from (members[label] for label in postorder(labels, needs.__getitem__))


def _solve_loop(block: list[Leaf], equations: list[Equation], matching: Matching, solution: Solution) -> None:
    unknowns = set(block)
    is_linear = all(linear_form(_residual(equation), unknowns) for equation in equations)
    inner: dict[Leaf, Term]
    if len(block) > _LARGEST_TORN:
        torn, inner, residuals = block, {}, equations
    else:
        torn, inner, residuals = _tear(block, equations, matching, keep_guesses=not is_linear)
    if is_linear and len(torn) <= _LARGEST_CRAMER:
        inlined: dict[Leaf, Term] = {}
        for leaf, term in inner.items():
            inlined[leaf] = substitute(term, inlined)
        rows = [substitute(_residual(equation), inlined) for equation in residuals]
        solution.explicit |= _cramer(rows, torn, equations)
    else:
        solution.implicit.update(zip(torn, residuals, strict=True))
        solution.ring.update(zip(torn, torn[1:] + torn[:1], strict=True))
    solution.explicit |= inner


def _tear(
    block: list[Leaf], equations: list[Equation], matching: Matching, keep_guesses: bool
) -> tuple[list[Leaf], dict[Leaf, Term], list[Equation]]:
    """A few unknowns from which the others follow one by one, and the equations left over.

    An unknown with a start of its own stays, since that guess chooses among the solutions.
    """
    torn = [leaf for leaf in block if keep_guesses and leaf.has_own_start]
    waiting = {leaf: None for leaf in block if leaf not in torn}
    inner: dict[Leaf, Term] = {}
    residuals = list(equations)
    while waiting:
        lacking = {e: [leaf for leaf in matching.uses[e] if leaf in waiting] for e in residuals}
        for equation, missing in lacking.items():
            term = _safe_solution(equation, missing[0]) if len(missing) == 1 else None
            if term is not None:
                leaf = missing[0]
                inner[leaf] = term
                residuals.remove(equation)
                break
        else:
            leaf = max(waiting, key=lambda u: (sum(u in m for m in lacking.values()), not u.is_discrete))
            torn.append(leaf)
        del waiting[leaf]
    return torn, inner, residuals


def _safe_solution(equation: Equation, leaf: Leaf) -> Term | None:
    """The solution, if it divides by nothing that can pass through zero during a run."""
    form = linear_form(_residual(equation), (leaf,))
    coefficient = form[0].get(leaf, 0) if form else 0
    is_safe = is_parametric(coefficient) and number(coefficient) != 0
    return isolate(equation.left, equation.right, leaf) if is_safe else None


def _cramer(rows: Sequence[Term], unknowns: list[Leaf], equations: list[Equation]) -> dict[Leaf, Term]:
    """The solution of a few linear equations by determinants, which need no choice of pivots."""
    forms = [form for row in rows if (form := linear_form(row, unknowns))]
    columns = [[coefficients.get(leaf, 0) for coefficients, _ in forms] for leaf in unknowns]
    right = [apply("neg", rest) for _, rest in forms]
    determinant = _determinant(columns)
    if determinant == 0:
        raise Refusal(
            f"the equations at {places(equations)} do not fix {listing(leaf.name for leaf in unknowns)}: "
            "they cancel, repeat or contradict each other.",
            equations[0].place,
        )
    return {
        leaf: apply("/", _determinant([*columns[:k], right, *columns[k + 1 :]]), determinant)
        for k, leaf in enumerate(unknowns)
    }


def _determinant(columns: list[list[Term]]) -> Term:
    if not columns:
        return 1
    terms = [
        apply("*", apply("*", (-1) ** k, entry), _determinant([c[:k] + c[k + 1 :] for c in columns[1:]]))
        for k, entry in enumerate(columns[0])
    ]
    total: Term = fold("+", terms, 0)
    return total


def _residual(equation: Equation) -> Term:
    residual: Term = apply("-", equation.left, equation.right)
    return residual


def _check_implicit(block: list[Leaf], equations: list[Equation], matching: Matching) -> None:
    if ties := [equation for equation in equations if equation in matching.constraints]:
        tied = {leaf.name: None for e in ties for leaf in matching.uses[e] if leaf.rate and leaf.is_named}
        raise Refusal(
            f"this equation ties the states {listing(tied)} together, so the model's index is above 1. "
            + HIGH_INDEX,
            ties[0].place,
        )
    if discrete := [leaf.name for leaf in block if leaf.is_discrete]:
        raise Refusal(
            f"the Boolean or Integer {listing(discrete)} depends on itself through {places(equations)}, "
            "which needs events. Break the loop with a lag.",
            equations[0].place,
        )
