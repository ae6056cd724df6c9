"""The fast path: reweight the readings, linearise the balances, project, and repeat.

Each pass solves the stationarity conditions of Alhaj-Dibo, Maquin and Ragot, (11), (21) or (27), for
flows and grades together:

    [ W  Jᵀ ] [ step ]   [ W (reading - x) ]
    [ J  0  ] [  λ   ] = [     -g(x)       ]

W is zero where there is no reading. A value that crosses a bound is pinned there until its multiplier
changes sign.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...models.system import Array
from .equations import Equations, Mask
from .problem import Problem

# These keep the matrix regular with unobservable values and repeated equations. They act on the change
# from the last pass, so they leave no bias.
_LEAST_DAMPING, _SLACK = 1e-10, 1e-13


def reweight(
    problem: Problem,
    start: Array,
    weigh: Callable[[Array], Array],
    *,
    passes: int = 150,
    tolerance: float = 1e-7,
    damping: float = _LEAST_DAMPING,
) -> tuple[Array, bool]:
    """The last point, and whether it is a balanced optimum. `weigh(x)` gives W, in units of 1/sd².

    `damping` holds the unmeasured values back at first, and fades.
    """
    equations, scale, lower, upper = problem.equations, problem.scale, problem.lower, problem.upper
    x = np.clip(start, lower, upper)
    pinned, unmeasured = problem.fixed, ~problem.measured
    allowed = tolerance * np.where(unmeasured, 1e3, 1.0) + 1e-13 * np.abs(x) / scale
    multipliers, size = np.zeros(equations.shape[0]), len(x)
    row_scale = equations.row_scales(equations(np.where(x == 0, scale, x))[1], scale)
    factors = scale[equations.columns] / row_scale[equations.rows]
    for _ in range(passes):
        residuals, entries = equations(x)
        entries *= factors
        weights = weigh(x)
        pull = weights * problem.errors(x)
        right = np.concatenate([pull * ~pinned, -residuals / row_scale - _SLACK * multipliers])
        solution = _solve(equations, weights + damping * unmeasured, entries, pinned, right)
        if not np.isfinite(solution).all():
            return x, False
        step, multipliers = solution[:size], solution[size:]
        moved = x + step * scale
        inside = np.minimum(np.maximum(moved, lower), upper)
        changes = np.abs(moved - inside) > 1e-10 * scale
        if pinned is not problem.fixed:
            force = pull - np.bincount(equations.columns, entries * multipliers[equations.rows], size)
            changes |= pinned & ~problem.fixed & (np.where(x == lower, force, -force) > 1e-7)
        x = inside
        if changes.any():
            pinned, multipliers = pinned ^ changes, np.zeros_like(multipliers)
        elif (np.abs(step) <= allowed).all() and damping <= _LEAST_DAMPING:
            return x, problem.closes(x)
        damping = max(damping / 10, _LEAST_DAMPING)
    return x, False


def _solve(equations: Equations, diagonal: Array, entries: Array, pinned: Mask, right: Array) -> Array:
    count, size = equations.shape
    rows, columns = equations.rows + size, equations.columns
    entries = np.where(pinned[columns], 0.0, entries)
    diagonal = np.concatenate([np.where(pinned, 1.0, diagonal), np.full(count, -_SLACK)])
    if equations.is_small:
        matrix = np.diag(diagonal)
        matrix[rows, columns] = matrix[columns, rows] = entries
        *_, solution, failed = lapack.dgesv(matrix.T, right, overwrite_a=True)
        return np.full_like(right, np.nan) if failed else np.asarray(solution)
    places = np.arange(len(diagonal))
    at = (np.concatenate([places, rows, columns]), np.concatenate([places, columns, rows]))
    system = sparse.csc_array((np.concatenate([diagonal, entries, entries]), at))
    try:
        factor = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError:
        return np.full_like(right, np.nan)
    return np.asarray(factor.solve(right))
