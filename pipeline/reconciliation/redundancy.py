"""What the balances, linearised at a balanced point, say about each value."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...models.errors import NumericalError
from ...models.system import Array
from .elimination import Row, back_substitute, eliminate, to_matrix, to_rows
from .equations import Mask
from .problem import Problem
from .projection import Projection
from .suspects import Linearised


class Redundancy:
    """Eliminating the unmeasured values leaves B e = 0 among the readings, in units of their sds.

    A reading is redundant if it appears in B. An unmeasured value is observable if the elimination gives
    it in terms of readings alone. The values numbered in `held` count as pinned by one more balance each.
    """

    def __init__(self, problem: Problem, x: Array, held: Sequence[int] = ()) -> None:
        self._problem, self._x, equations = problem, x, problem.equations
        # A flow that is zero but for rounding says nothing about its grades.
        _, entries = equations(np.where(np.abs(x) < 1e-9 * problem.scale, 0.0, x))
        if not np.isfinite(entries).all():
            _, entries = equations(
                np.where(problem.fixed, x, np.clip(x, problem.lower + 1e-9 * problem.scale, None))
            )
        entries = np.where(problem.fixed[equations.columns], 0.0, entries * problem.scale[equations.columns])
        for row in equations.rows[~np.isfinite(entries)]:
            raise NumericalError(
                f"{equations.labels[row]} has no finite slope at the solution. "
                "Bound its values away from there."
            )
        self._unmeasured = set(np.flatnonzero(~problem.measured & ~problem.fixed).tolist())
        self._pivots = []
        self._balances: Any
        if equations.is_small and not self._unmeasured and not held:
            self._balances = np.zeros(equations.shape)
            self._balances[equations.rows, equations.columns] = entries
        else:
            rows = to_rows(equations.shape[0], equations.rows, equations.columns, entries)
            rows |= {len(rows) + k: {number: 1.0} for k, number in enumerate(held)}
            self._pivots = eliminate(rows, self._unmeasured)
            reduced = to_matrix(list(rows.values()), len(x))
            self._balances = reduced.toarray() if equations.is_small else reduced
        self.redundant: Mask = np.asarray(abs(self._balances).sum(axis=0) > 0)

    @cached_property
    def projection(self) -> Projection:
        return Projection(self._balances)

    @cached_property
    def unobservable(self) -> Mask:
        mask = np.zeros(len(self.redundant), bool)
        mask[list(self._unmeasured - self._observable.keys())] = True
        return mask

    def with_bounds(self, weights: Array) -> "Redundancy":
        """A bound that holds the optimum back checks the readings as a balance does. Without one, `self`.

        Where the balances alone hold it, the weighted errors lie in the rows of B.
        """
        held, force = self._problem.at_bound(self._x), weights * self._problem.errors(self._x)
        if not held.any() or np.allclose(self.projection(force), force, atol=1e-4):
            return self
        return Redundancy(self._problem, self._x, np.flatnonzero(held).tolist())

    def linearised(self, errors: Array) -> Linearised:
        projection, candidates = self.projection, self.redundant & self._problem.fallible
        return Linearised(projection(errors), projection.diagonal, projection.rows, candidates)

    def sd(self, weights: Array) -> Array:
        """The sd of every reconciled value, when each reading's variance is its sd² over its weight."""
        problem = self._problem
        widths = problem.measured / np.sqrt(np.maximum(weights, 1e-6))
        widen = np.diag(widths) if problem.equations.is_small else sparse.diags_array(widths)
        projection = Projection(self._balances @ widen)
        variance = widths**2 * (1 - projection.diagonal)
        if self._observable:
            combinations = to_matrix(list(self._observable.values()), len(widths))
            variance[list(self._observable)] = projection.leftover(combinations @ sparse.diags_array(widths))
        return np.where(self.unobservable, np.nan, problem.scale * np.sqrt(np.maximum(variance, 0.0)))

    @cached_property
    def _observable(self) -> dict[int, Row]:
        solved = back_substitute(self._pivots)
        return {number: row for number, row in solved.items() if self._unmeasured.isdisjoint(row)}
