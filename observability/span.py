"""The span of rows, by elimination that tells a zero from a small number at any scale.

Every row is worked out in several lanes: a fine one, a coarse one with fewer digits, and perhaps one
with nudged constants. A true entry is the same in all of them, however small. What is left of a zero is
rounding error, which differs from lane to lane.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal, localcontext
from typing import TypeAlias

from .series import ZERO

Row: TypeAlias = dict[int, Decimal]

_AGREEMENT = Decimal("1e-3")
_DIGITS_IN_HAND = Decimal("1e-40")


class TooFewDigits(Exception):
    """The coarse lane has lost so many digits that it could miss the next pivot."""


@dataclass(frozen=True)
class Span:
    """Reduced row echelon form. `rows[pivot][lane]` holds the entries outside the pivot columns."""

    contexts: Sequence[Context]
    scales: Sequence[Decimal]
    rows: dict[int, list[Row]] = field(default_factory=dict)

    @property
    def rank(self) -> int:
        return len(self.rows)

    @property
    def is_full(self) -> bool:
        return self.rank == len(self.scales)

    def plus(self, lanes: Sequence[Row]) -> "Span":
        """The span with one more row, which is this very object if the row adds nothing."""
        reduced = [self._reduced(row, lane) for lane, row in enumerate(lanes)]
        columns = self._nonzero(reduced)
        if not columns:
            return self
        with localcontext(self.contexts[0]):
            pivot = max(columns, key=lambda column: abs(reduced[0][column]) * self.scales[column])
            if abs(reduced[1][pivot] / reduced[0][pivot] - 1) > _DIGITS_IN_HAND:
                raise TooFewDigits
        rows = {key: list(old) for key, old in self.rows.items()}
        added = []
        for lane, row in enumerate(reduced):
            with localcontext(self.contexts[lane]):
                new = {column: row[column] / row[pivot] for column in columns if column != pivot}
                for old in rows.values():
                    if pivot in old[lane]:
                        old[lane] = dict(old[lane])
                        _subtract(old[lane], old[lane].pop(pivot), new)
            added.append(new)
        return Span(self.contexts, self.scales, rows | {pivot: added})

    def groups(self) -> list[tuple[list[int], int]]:
        """The columns that the null space ties together, and the number of directions among each lot."""
        groups = {column: ({column}, 1) for column in range(len(self.scales)) if column not in self.rows}
        for pivot, lanes in self.rows.items():
            tied = set(self._nonzero(lanes))
            merged = [groups.pop(key) for key in list(groups) if groups[key][0] & tied]
            if merged:
                members = {pivot}.union(*(members for members, _ in merged))
                groups[pivot] = members, sum(directions for _, directions in merged)
        return sorted((sorted(members), directions) for members, directions in groups.values())

    def _reduced(self, row: Row, lane: int) -> Row:
        rest = {column: entry for column, entry in row.items() if column not in self.rows}
        with localcontext(self.contexts[lane]):
            for column, entry in row.items():
                if column in self.rows:
                    _subtract(rest, entry, self.rows[column][lane])
        return rest

    def _nonzero(self, lanes: Sequence[Row]) -> list[int]:
        with localcontext(self.contexts[0]):
            return [
                column
                for column, entry in lanes[0].items()
                if all(abs(lane.get(column, ZERO) - entry) < _AGREEMENT * abs(entry) for lane in lanes[1:])
            ]


def _subtract(row: Row, factor: Decimal, other: Row) -> None:
    for column, entry in other.items():
        row[column] = row.get(column, ZERO) - factor * entry
