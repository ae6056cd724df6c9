"""Sparse Gaussian elimination that finds ranks, which SciPy's sparse factorisations do not."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...models.system import Array
from .equations import Index

Row: TypeAlias = dict[int, float]

_CANCELLED = 1e-8
"""A difference this small beside its terms is zero. The test does not depend on units."""


def to_rows(count: int, rows: Index, columns: Index, entries: Array) -> dict[int, Row]:
    result: dict[int, Row] = {k: {} for k in range(count)}
    for row, column, entry in zip(rows.tolist(), columns.tolist(), entries.tolist(), strict=True):
        if entry:
            result[row][column] = entry
    return result


def to_matrix(rows: Sequence[Row], width: int) -> Any:
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([column for row in rows for column in row], np.intp)
    entries = np.array([entry for row in rows for entry in row.values()], float)
    return sparse.csr_array((entries, columns, starts), (len(rows), width))


def eliminate(rows: dict[int, Row], columns: Iterable[int]) -> list[tuple[int, int, Row]]:
    """Clear `columns` from `rows`, in place. The pivots leave `rows`, and come back as (number, column, row).

    Short rows go first, to limit fill, and each pivots on its largest entry among `columns`.
    """
    wanted = set(columns)
    holders: dict[int, set[int]] = defaultdict(set)
    for number, row in rows.items():
        for column in wanted.intersection(row):
            holders[column].add(number)
    queue = sorted((len(row), number) for number, row in rows.items())
    pivots = []
    while queue:
        length, number = heapq.heappop(queue)
        if number not in rows or length != len(rows[number]) or wanted.isdisjoint(rows[number]):
            continue
        row = rows.pop(number)
        present = wanted.intersection(row)
        column = max(present, key=lambda c: (abs(row[c]), -len(holders[c])))
        for c in present:
            holders[c].discard(number)
        for other in list(holders[column]):
            target = rows[other]
            _subtract(target, row, column)
            for c in present:
                (holders[c].add if c in target else holders[c].discard)(other)
            heapq.heappush(queue, (len(target), other))
        pivots.append((number, column, row))
    return pivots


def back_substitute(pivots: Sequence[tuple[int, int, Row]]) -> dict[int, Row]:
    """Each pivot's variable as a combination of the variables that are not pivots."""
    solved: dict[int, Row] = {}
    for _, column, row in reversed(pivots):
        for later in [c for c in row if c in solved]:
            _subtract(row, solved[later], later)
        solved[column] = row
    return {
        column: {c: -entry / row[column] for c, entry in row.items() if c != column}
        for column, row in solved.items()
    }


def _subtract(target: Row, row: Row, column: int) -> None:
    factor = target[column] / row[column]
    for c, entry in row.items():
        change = factor * entry
        value = target.get(c, 0.0) - change
        if abs(value) > _CANCELLED * abs(change):
            target[c] = value
        else:
            target.pop(c, None)
