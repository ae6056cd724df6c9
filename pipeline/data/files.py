"""Reading the wanted columns or tags of one file, in a single pass."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...models.errors import InputError
from .dates import from_dates
from .long_form import USUAL_NAMES, LabelReader, long_columns
from .names import Names
from .numerals import COMMA, POINT, WORD, NumeralReader
from .opening import open_table
from .quality import quality_columns
from .record import Record
from .scanning import Scan
from .settings import Source
from .spellings import EMPTY, FIELDS, read_dates
from .times import TIME_NAMES, Times, from_numbers, holds_dates, time_columns
from .values import Decimals, kinds_in, marks_in


class LogFile:
    """An opened log. `expected` are the names to look for, which help to find its header."""

    def __init__(self, path: Path, source: Source, expected: Collection[str]) -> None:
        self.source = source
        times = [source.time] if isinstance(source.time, str) else source.time or TIME_NAMES
        keys = [getattr(source, key) or name for key, usual in USUAL_NAMES.items() for name in usual[:2]]
        self.table = open_table(path, source, [*expected, *times, *keys])
        self.layout, self.remarks = self.table.layout, self.table.remarks
        self.names = Names(self.layout.names, str(path))
        claimed = self.names.claimed(expected)
        self.time = time_columns(self.layout, self.names, source, claimed, str(path))
        self.long = long_columns(self.names, source, bool(claimed - {*self.time}))
        if self.long and not self.time:
            raise InputError(f"{path}: a table in the long form needs [data] time, not a step.")

    def read(self, columns: Collection[int], unit: str) -> Record:
        """These columns of a wide table, or all tags of a long one. `unit` is the model's unit of time."""
        source, layout, time = self.source, self.layout, self.time
        is_dated = len(time) == 2 or any(holds_dates(layout.cells(k), layout.names[k], source) for k in time)
        numbers = {k: NumeralReader() for k in ([self.long["value"]] if self.long else columns)}
        qualities = quality_columns(self.names, numbers, layout.column, bool(self.long), source)
        labels = {k: LabelReader() for k in (*qualities.values(), *([self.long["tag"]] if self.long else ()))}
        counter, dates, line_numbers = NumeralReader(), bytearray(), bytearray()
        readers = [*numbers.items(), *((k, counter) for k in time if not is_dated)]
        scan = Scan(self.table, source.ragged, time)
        for block, rows in scan:
            line_numbers += block.lines[rows].astype(np.int64).data
            for k, reader in readers:
                reader.add(block.column(k, rows), block.is_typed(k, rows))
            for k, label_reader in labels.items():
                label_reader.add(block.column(k, rows))
            if is_dated:
                date, *clock = (block.column(k, rows) for k in time)
                dates += read_dates(date, *clock).tobytes()
        if not scan.count:
            raise InputError(f"{self.remarks.name}: there are no rows of data under the header.")
        lines = np.frombuffer(line_numbers, np.int64)
        cells, counted = {k: reader.result() for k, reader in numbers.items()}, counter.result()
        seen = frozenset({POINT, COMMA} & set().union(*map(kinds_in, [counted, *cells.values()])))
        if not seen and self.table.delimiter:
            seen = marks_in(cell for row in layout.sample for cell in row)
        decimals = Decimals(source.decimal, self.table.delimiter, seen)

        def time_at(line: int) -> str:
            return self.table.cell(line, time)

        if is_dated:
            fields = np.frombuffer(dates, FIELDS)
            times = from_dates(fields, source.dates, lines, time_at, self.remarks)
            is_untimed = fields["form"] == EMPTY
        elif time:
            name, is_untimed = layout.names[time[0]], np.isnan(counted.values)
            values = np.where(
                counted.kinds == WORD, np.nan, decimals.settled(counted, lines, name, self.remarks)
            )
            times = from_numbers(values, name, layout.unit(time[0]), source, unit, self.remarks)
        else:  # a garbled line keeps its turn, and blank rows at the end have none
            turns = np.searchsorted(np.union1d(lines, self.remarks.garbled), lines)
            is_untimed = lines > scan.last
            times = Times(np.where(is_untimed, np.nan, (source.step or 0.0) * turns), "number")
        texts = {k: reader.result() for k, reader in labels.items()}
        tags, rated = texts.get(self.long.get("tag", -1)), {k: texts[own] for k, own in qualities.items()}
        return Record(
            self.remarks, lines, times, time_at, is_untimed, decimals, scan.count, cells, tags, rated
        )
