"""From a table's raw columns to the study's variables. Files and DataFrames meet here."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ...models.errors import listing
from ...models.system import Array
from .long_form import Labels
from .numerals import PLAIN, Numerals
from .ordering import Part, check_first_days, in_order
from .quality import good_qualities
from .remarks import Integers, Mask, Remarks, quoted
from .settings import Column, Source
from .times import DAY, Times
from .values import Decimals, Missing, cleaned

_Group: TypeAlias = tuple[Integers | slice, dict[str, Array]]  # some rows, and variables on them


def variable_of(key: str) -> str:
    """The name in "[sensors] NAME". Keys have their table, since a variable may be in both."""
    return key.partition(" ")[2]


@dataclass(frozen=True)
class Wanted:
    """Where a variable is: a column's place in the header, or a tag's code. `label` is its name there."""

    place: int
    label: str
    column: Column


@dataclass(frozen=True)
class Record:
    """A table's rows as they came. `time_at(line)` gives the text of a time for a message.

    A long table has `tags`, and its values are the only entry of `cells`. `qualities` go by the same keys.
    `count` includes garbled lines.
    """

    remarks: Remarks
    lines: Integers
    times: Times
    time_at: Callable[[int], str]
    is_untimed: Mask
    decimals: Decimals
    count: int
    cells: dict[int, Numerals] = field(repr=False)
    tags: Labels | None
    qualities: Mapping[int, Labels]

    def parts(self, wanted: Mapping[str, Wanted], source: Source) -> list[Part]:
        """The wanted variables in order of time. This uses up the cells."""
        groups = (
            self._by_tag(self.tags, wanted, source)
            if self.tags and wanted
            else [self._by_column(wanted, source)]
        )
        for rows, values in groups:
            self._mark_bad_times(rows, values)
        garbled = self.remarks.settle(source.skip_garbled, self.count)
        parts = []
        for rows, values in groups:
            times, lines = self.times.take(rows), self.lines[rows]
            is_kept = ~np.isnan(times.values)
            if len(garbled):
                is_kept &= ~np.isin(lines, garbled)
            if not is_kept.all():
                kept = np.flatnonzero(is_kept)
                times, lines = times.take(kept), lines[kept]
                for name in values:
                    values[name] = values[name][kept]
            parts.append(in_order(times, values, lines, source, self.remarks))
        if self.times.kind == "clock" and not (self.times.values > DAY).any():
            check_first_days(parts)
        return parts

    def _by_column(self, wanted: Mapping[str, Wanted], source: Source) -> _Group:
        uses, values = Counter(want.place for want in wanted.values()), {}
        for name, want in wanted.items():
            uses[want.place] -= 1
            cells = self.cells[want.place] if uses[want.place] else self.cells.pop(want.place)
            if uses[want.place]:
                cells = cells.take(np.arange(len(self.lines)))
            values[name] = self._values(cells, slice(None), self.qualities.get(want.place), want, source)
        return slice(None), values

    def _by_tag(self, tags: Labels, wanted: Mapping[str, Wanted], source: Source) -> list[_Group]:
        place, column = self.cells.popitem()
        quality, rows_of = self.qualities.get(place), tags.rows()
        groups: list[_Group] = []
        for name, want in wanted.items():
            rows = rows_of[want.place]
            groups.append((rows, {name: self._values(column.take(rows), rows, quality, want, source)}))
        return groups

    def _values(
        self, cells: Numerals, rows: Integers | slice, quality: Labels | None, want: Wanted, source: Source
    ) -> Array:
        lines, counts = self.lines[rows], Counter[str]()
        if quality:
            codes = quality.codes[rows]
            is_bad = ~good_qualities(quality.words, codes, lines, source, self.remarks)[codes]
            cells.values[is_bad], cells.kinds[is_bad] = np.nan, PLAIN
            for code, count in zip(*np.unique(codes[is_bad], return_counts=True), strict=True):
                counts[f"quality {quality.words[code]}"] = int(count)
        values = self.decimals.settled(cells, lines, want.label, self.remarks)
        missing = Missing([*source.missing, *want.column.missing])
        counts += cleaned(cells, lines, want.label, want.column, missing, self.remarks)
        if counts:
            causes = listing((f"{word} ({count:,})" for word, count in counts.most_common()), most=8)
            self.remarks.note(f'"{want.label}" has no reading in {counts.total():,} of its cells: {causes}.')
        return values

    def _mark_bad_times(self, rows: Integers | slice, values: Mapping[str, Array]) -> None:
        remarks, lines, is_untimed = self.remarks, self.lines[rows], self.is_untimed[rows]
        bad = np.flatnonzero(np.isnan(self.times.values[rows]))
        has_values = np.any([~np.isnan(column[bad]) for column in values.values()], axis=0)
        kind = {"number": "number", "clock": "time of day", "date": "date"}[self.times.kind]
        remarks.garble(
            lines[bad[is_untimed[bad] & has_values]],
            lambda n: f"{remarks.at(n)}: there are values but no time.",
        )
        remarks.garble(
            lines[bad[~is_untimed[bad]]],
            lambda n: f"{remarks.at(n)}: the time {quoted(self.time_at(n))} is not a {kind}.",
        )
