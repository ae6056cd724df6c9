"""One pass's linear system, [D Jᵀ; J -εI], solved densely for a small sheet and sparsely for a large one."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...models.system import Array
from .equations import Equations, Index, Mask

SLACK = 1e-13
"""ε, which keeps the matrix regular when equations repeat one another."""
_WIDELY_USED, _REFINEMENTS = 100, 5
_SYMMETRIC = {"SymmetricMode": True}


def solve_saddle(equations: Equations, diagonal: Array, entries: Array, pinned: Mask, right: Array) -> Array:
    """The steps, then the multipliers; NaN if the matrix is singular. `pinned` values do not move."""
    count, size = equations.shape
    rows, columns = equations.rows + size, equations.columns
    entries = np.where(pinned[columns], 0.0, entries)
    diagonal = np.concatenate([np.where(pinned, 1.0, diagonal), np.full(count, -SLACK)])
    if equations.is_small:
        matrix = np.diag(diagonal)
        matrix[rows, columns] = matrix[columns, rows] = entries
        *_, solution, failed = lapack.dgesv(matrix.T, right, overwrite_a=True)
        return np.full_like(right, np.nan) if failed else np.asarray(solution)
    if equations.ordering is None:
        equations.ordering = _ordering(equations)
    places = equations.ordering
    rows, columns = places[rows], places[columns]
    at = (np.concatenate([places, rows, columns]), np.concatenate([places, columns, rows]))
    system = sparse.csc_array((np.concatenate([diagonal, entries, entries]), at))
    return _solve_sparse(system, right[np.argsort(places)])[places]


def _ordering(equations: Equations) -> Index:
    """Each unknown's place: the values, then the equations by least degree, then widely used values.

    An equation has a usable pivot only once its values are eliminated.
    """
    count, size = equations.shape
    is_late = np.bincount(equations.columns, minlength=size) > _WIDELY_USED
    early = ~is_late[equations.columns]
    at = equations.rows[early], equations.columns[early]
    marks = sparse.csr_array((np.ones(len(at[0])), at), equations.shape)
    links = sparse.csc_array(marks @ marks.T + sparse.eye_array(count))
    by_degree = np.argsort(splu(links, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=_SYMMETRIC).perm_c)
    return np.argsort(np.concatenate([np.flatnonzero(~is_late), size + by_degree, np.flatnonzero(is_late)]))


def _solve_sparse(system: Any, right: Array) -> Array:
    """Diagonal pivots keep the factors sparse. Rows are swapped only if refinement cannot mend the result."""
    solution = np.full_like(right, np.nan)
    for threshold in (0.0, 1e-3):
        try:
            factor = splu(system, "NATURAL", diag_pivot_thresh=threshold, options=_SYMMETRIC)
        except RuntimeError:
            continue
        solution = factor.solve(right)
        for _ in range(_REFINEMENTS if np.isfinite(solution).all() else 0):
            residual = right - system @ solution
            if np.abs(residual).max() <= 1e-15 * (np.abs(solution).max() + np.abs(right).max()):
                return np.asarray(solution)
            solution += factor.solve(residual)
    return solution
