"""P = Bᵀ (B Bᵀ)⁻¹ B, which maps the readings' errors to their least-squares corrections."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...models.errors import NumericalError
from ...models.system import Array
from .elimination import eliminate, to_matrix, to_rows

_BLOCK = 64


class Projection:
    """The projection onto the rows of B, which may depend on one another. A sparse B stays sparse."""

    def __init__(self, balances: Any) -> None:
        self._is_sparse = sparse.issparse(balances)
        self._columns: dict[int, Array] = {}
        if not self._factorise(balances, least_pivot=1e-8):
            entries = sparse.coo_array(balances)
            rows = to_rows(entries.shape[0], entries.row, entries.col, entries.data)
            echelon = to_matrix([row for *_, row in eliminate(rows, entries.col.tolist())], entries.shape[1])
            if not self._factorise(echelon if self._is_sparse else echelon.toarray(), least_pivot=1e-14):
                raise NumericalError("The balances are too ill-conditioned to solve. Check the extreme sds.")

    @property
    def rank(self) -> int:
        return int(self._rows.shape[0])

    def __call__(self, vectors: Array) -> Array:
        if self._is_sparse:
            return np.asarray(self._rows.T @ self._factor.solve(self._rows @ vectors))
        return np.asarray(self._matrix @ vectors)

    def rows(self, numbers: list[int]) -> Array:
        """Rows of P. Of a sparse one, each is solved for when first wanted."""
        if not self._is_sparse:
            return np.asarray(self._matrix.take(numbers, axis=0))
        for number in numbers:
            if number not in self._columns:
                self._columns[number] = self(np.eye(1, self._rows.shape[1], number)[0])
        return np.array([self._columns[number] for number in numbers]).reshape(-1, self._rows.shape[1])

    @cached_property
    def diagonal(self) -> Array:
        if not self._is_sparse:
            return np.asarray(self._matrix.diagonal())
        inverse = self._selected_inverse()
        return np.asarray((inverse @ self._rows).multiply(self._rows).sum(axis=0))

    def leftover(self, combinations: Any) -> Array:
        """|(I - P) t|² for each row t of a sparse matrix."""
        parts = [np.zeros(0)]
        for first in range(0, combinations.shape[0], _BLOCK):
            block = combinations[first : first + _BLOCK].toarray().T
            parts.append(((block - self(block)) ** 2).sum(axis=0))
        return np.concatenate(parts)

    def _factorise(self, balances: Any, least_pivot: float) -> bool:
        norms = np.sqrt((balances * balances).sum(axis=1))
        used = np.flatnonzero(norms)
        if not len(used):
            self._is_sparse, self._rows = True, sparse.csr_array((0, balances.shape[1]))
            self._factor = splu(sparse.csc_array((0, 0)))
            return True
        if not self._is_sparse:
            self._rows = balances[used] / norms[used, None]
            root, failed = lapack.dpotrf(self._rows @ self._rows.T, lower=True)
            if failed or root.diagonal().min() ** 2 < least_pivot:
                return False
            basis = lapack.dtrtrs(root, self._rows, lower=True)[0]
            self._matrix = basis.T @ basis
            return True
        self._rows = sparse.csr_array(sparse.diags_array(1 / norms[used]) @ balances[used])
        normal = sparse.csc_array(self._rows @ self._rows.T)
        try:
            self._factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        is_symmetric = np.array_equal(self._factor.perm_r, self._factor.perm_c)
        return is_symmetric and bool(self._factor.U.diagonal().min() >= least_pivot)

    def _selected_inverse(self) -> Any:
        """(B Bᵀ)⁻¹ where its factor L D Lᵀ has entries, by Takahashi's recurrence.

        Below the diagonal, column j is z = -Z l, with Z the inverse among the rows in which column j of L
        has entries l; on it, 1/d - lᵀz. Z is part of the block of j's parent in the elimination tree.
        """
        if not self.rank:
            return sparse.csr_array((0, 0))
        order, factor, pivots = np.argsort(self._factor.perm_c), self._factor.L, self._factor.U.diagonal()
        # Entries that cancel are not stored, so the pattern is worked out from that of B.
        marks = abs(self._rows[order])
        pattern = sparse.csc_array(sparse.tril(marks @ marks.T))
        fronts = [set(part.tolist()) for part in np.split(pattern.indices, pattern.indptr[1:-1])]
        members, children = [], np.zeros(self.rank, int)
        for front in fronts:
            listed = sorted(front)
            members.append(np.array(listed))
            if len(listed) > 1:
                fronts[listed[1]].update(listed[1:])
                children[listed[1]] += 1
        blocks: dict[int, Array] = {}
        columns, scatter = [], np.zeros(self.rank)
        for j in reversed(range(self.rank)):
            below = members[j][1:]
            block = np.full((len(below) + 1,) * 2, 1 / pivots[j])
            if len(below):
                stored = slice(factor.indptr[j], factor.indptr[j + 1])
                scatter[below] = 0.0
                scatter[factor.indices[stored]] = factor.data[stored]
                parent, entries = int(below[0]), scatter[below]
                at = members[parent].searchsorted(below)
                block[1:, 1:] = blocks[parent].take(at, 0).take(at, 1)
                block[0, 1:] = block[1:, 0] = -block[1:, 1:] @ entries
                block[0, 0] -= entries @ block[0, 1:]
                children[parent] -= 1
                if not children[parent]:
                    del blocks[parent]
            if children[j]:
                blocks[j] = block
            columns.append(block[0].copy())
        where = (order[np.concatenate(members)], np.repeat(order, list(map(len, members))))
        half = sparse.csr_array((np.concatenate(columns[::-1]), where))
        return half + half.T - sparse.diags_array(half.diagonal())
