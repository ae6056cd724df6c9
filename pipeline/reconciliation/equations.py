"""The equations g(x) = 0 as one CasADi function, with their sparse Jacobian."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...models.system import Array

Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Ends: TypeAlias = tuple[tuple[str | None, str | None], ...]

DENSE_UP_TO = 150
"""With no more values than this, LAPACK is quicker than a sparse solver's set-up."""


class Equations:
    """Calling gives g(x) and the Jacobian's entries, which lie at `rows` and `columns`.

    Solvers keep what depends only on the structure here, in `programs` and `ordering`.
    """

    def __init__(self, values: ca.SX, residuals: ca.SX, labels: Sequence[str]) -> None:
        self.values, self.residuals, self.labels = values, ca.densify(residuals), tuple(labels)
        jacobian = ca.jacobian(self.residuals, values)
        self.shape: tuple[int, int] = (len(self.labels), values.numel())
        self.rows, self.columns = (np.array(part, np.intp) for part in jacobian.sparsity().get_triplet())
        self.is_small = max(self.shape) <= DENSE_UP_TO
        self.is_linear = not ca.depends_on(jacobian, values)
        self.programs: dict[object, ca.Function] = {}
        self.ordering: Index | None = None
        self._function = ca.Function("balances", [values], [self.residuals, jacobian])
        self._buffer, self._evaluate = self._function.buffer()
        self._lock = threading.Lock()

    def __call__(self, x: Array) -> tuple[Array, Array]:
        point = np.ascontiguousarray(x, float)
        residuals, entries = np.empty(self.shape[0]), np.empty(len(self.rows))
        with self._lock:
            self._buffer.set_arg(0, point.data)
            self._buffer.set_res(0, residuals.data)
            self._buffer.set_res(1, entries.data)
            self._evaluate()
        return residuals, entries

    def row_sums(self, entries: Array) -> Array:
        return np.bincount(self.rows, entries, self.shape[0]).astype(float, copy=False)

    def row_scales(self, entries: Array, scale: Array) -> Array:
        """How much each equation changes when every value moves by its scale."""
        sizes = self.row_sums(np.abs(entries) * scale[self.columns])
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


def incidence(ends: Ends) -> tuple[list[str], Any]:
    """The nodes, and the sparse matrix with +1 where a stream enters one and -1 where it leaves."""
    nodes = [node for node in dict.fromkeys(end for pair in ends for end in pair) if node is not None]
    row = {node: k for k, node in enumerate(nodes)}
    marks = [
        (row[node], column, sign)
        for column, pair in enumerate(ends)
        for node, sign in zip(pair, (-1, 1), strict=True)
        if node is not None
    ]
    rows, columns, signs = np.array(marks, np.intp).reshape(-1, 3).T
    return nodes, sparse.csc_matrix((signs.astype(float), (rows, columns)), (len(nodes), len(ends)))


def node_balances(ends: Ends, quantities: Sequence[str], values: ca.SX) -> tuple[ca.SX, list[str]]:
    """A x = 0 and A (x ⊗ y) = 0. `values` holds every flow, then every value of each grade in turn."""
    if not ends:
        return ca.SX(0, 1), []
    nodes, matrix = incidence(ends)
    flows, *grades = (values[k * len(ends) : (k + 1) * len(ends)] for k in range(len(quantities)))
    carried = ca.horzcat(flows, *(flows * grade for grade in grades))
    labels = [f"the {quantity} balance of {node}" for quantity in quantities for node in nodes]
    return ca.vec(ca.mtimes(ca.DM(matrix), carried)), labels


@lru_cache(maxsize=8)
def balances_only(ends: Ends, quantities: tuple[str, ...]) -> Equations:
    """Built once for all the periods or runs on one flowsheet."""
    values = ca.SX.sym("x", len(ends) * len(quantities))
    return Equations(values, *node_balances(ends, quantities, values))
