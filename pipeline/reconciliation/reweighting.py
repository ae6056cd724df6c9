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
from .problem import NOTIONAL_SD, Problem

# These keep the matrix regular with unobservable values and repeated equations. They act on the change
# from the last pass, so they leave no bias.
_LEAST_DAMPING, _SLACK = 1e-9, 1e-13
# A value that the readings hardly fix, such as a recycle between like assays, can creep on for ever. So
# after this many passes the damping rises again, until the slope that is left is too small to matter.
_PATIENCE, _LAST_DAMPING = 20, 1e-4
_CAREFUL_PASSES = 10


def reweight(
    problem: Problem,
    start: Array,
    weigh: Callable[[Array], Array],
    *,
    passes: int = 150,
    tolerance: float = 1e-7,
    damping: float = 0.0,
    careful: bool = True,
) -> tuple[Array, bool]:
    """The last point, and whether it is a balanced optimum. `weigh(x)` gives W, in units of 1/sd².

    `damping` holds the unmeasured values back at first, and fades. Unless `careful`, steps are never cut.
    """
    equations, scale, lower, upper = problem.equations, problem.scale, problem.lower, problem.upper
    x = np.clip(start, lower, upper)
    pinned, unmeasured = problem.fixed, ~problem.measured
    allowed = tolerance * np.where(unmeasured, 1e3, 1.0) + 1e-13 * np.abs(x) / scale
    multipliers, size = np.zeros(equations.shape[0]), len(x)
    row_scale = equations.row_scales(equations(np.where(x == 0, scale, x))[1], scale)
    factors = scale[equations.columns] / row_scale[equations.rows]
    is_curved = careful and not equations.is_linear and bool((unmeasured & ~pinned).any())
    damping = max(damping * is_curved, _LEAST_DAMPING)
    for number in range(passes):
        residuals, entries = equations(x)
        entries *= factors
        weights = weigh(x)
        pull = weights * problem.errors(x)
        right = np.concatenate([pull * ~pinned, -residuals / row_scale - _SLACK * multipliers])
        solution = _solve(
            equations, np.maximum(weights, _LEAST_DAMPING) + damping * unmeasured, entries, pinned, right
        )
        step = solution[:size]
        overshoots = is_curved and (unmeasured & (np.abs(step) > np.abs(x) / scale + 1 / NOTIONAL_SD)).any()
        if (overshoots and damping < 1e-3) or not np.isfinite(solution).all():
            if damping > 1:
                break
            damping *= 100
            continue
        multipliers = solution[size:]
        moved = x + step * scale
        if is_curved and number < _CAREFUL_PASSES:
            # Once a branch is empty its grades are free, and nothing would bring its flow back.
            room = np.where(unmeasured & (x - lower > 1e-3 * scale), x - lower, np.inf)
            moved = x + step * scale / max(1.0, 2 * float(np.max((x - moved) / room)))
        inside = np.minimum(np.maximum(moved, lower), upper)
        changes = np.abs(moved - inside) > 1e-10 * scale
        if pinned is not problem.fixed:
            force = pull - np.bincount(equations.columns, entries * multipliers[equations.rows], size)
            changes |= pinned & ~problem.fixed & (np.where(x == lower, force, -force) > 1e-7)
        x = inside
        if changes.any():
            pinned, multipliers = pinned ^ changes, np.zeros_like(multipliers)
        elif (np.abs(step) <= allowed).all() and (damping <= _LEAST_DAMPING or number > _PATIENCE):
            return x, problem.closes(x)
        damping = max(damping / 10, _LEAST_DAMPING) if number < _PATIENCE else min(damping * 3, _LAST_DAMPING)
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
    # The first factorisation finds an order that limits fill, and the later ones reuse it.
    is_first = equations.ordering is None
    places = np.arange(len(diagonal)) if equations.ordering is None else equations.ordering
    rows, columns = places[rows], places[columns]
    at = (np.concatenate([places, rows, columns]), np.concatenate([places, columns, rows]))
    system = sparse.csc_array((np.concatenate([diagonal, entries, entries]), at))
    try:
        order = "MMD_AT_PLUS_A" if is_first else "NATURAL"
        factor = splu(system, order, diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        return np.full_like(right, np.nan)
    if is_first:
        equations.ordering = factor.perm_c.astype(np.intp)
    return np.asarray(factor.solve(right[np.argsort(places)])[places])
