"""A small table of text and numbers, whose cells can be traced to their lines."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, suggest
from ...models.system import Array
from .names import Names, unescaped
from .numerals import COMMA, POINT, Numerals, numeral
from .opening import Table, open_table
from .remarks import quoted
from .scanning import Scan
from .settings import Format
from .values import Decimals, Missing, marks_in

MOST_CELLS = 10_000_000
_PLAIN = {0x01: "\ufffd", 0xA0: " ", 0x202F: " "}  # control characters, and spaces that look ordinary


class Sheet:
    """See `read_sheet`."""

    def __init__(self, path: Path, table: Table, form: Format) -> None:
        self.path, self._remarks = path, table.remarks
        self.names = list(table.layout.names[: table.layout.width])
        self._names, self._missing = Names(self.names, str(path)), Missing(form.missing)
        self.rows, self.lines, self._typed = _rows(table, form)
        written = (
            cell
            for line, row in zip(self.lines, self.rows, strict=True)
            for k, cell in enumerate(row)
            if (line, k) not in self._typed
        )
        self._decimals = Decimals(form.decimal, table.delimiter, marks_in(written))
        self._thousands: dict[tuple[int, int], bool] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def notes(self) -> list[str]:
        return [note.replace("[data] ", "") for note in self._remarks.notes]

    def find(self, name: str) -> str | None:
        column = self._names.find(name)
        return None if column is None else self.names[column]

    def text(self, column: str) -> list[str]:
        k = self._index(column)
        return [row[k] for row in self.rows]

    def numbers(self, column: str) -> Array:
        return np.array([self.number(row, column, text) for row, text in enumerate(self.text(column))])

    def number(self, row: int, column: str, text: str | None = None) -> float:
        k = self._index(column)
        text = (self.rows[row][k] if text is None else text).strip()
        if not text or self._missing.has_word(text):
            return math.nan
        if (found := numeral(text)) is None:
            raise InputError(f"{self.place(row, column)}: {quoted(text)} is not a number.")
        value, kind = found
        if (self.lines[row], k) not in self._typed:
            declared = self._decimals.declared
            if declared and kind == {".": COMMA, ",": POINT}[declared]:
                raise InputError(f'{self.place(row, column)}: "{text}" lacks the decimal mark "{declared}".')
            if kind > COMMA and self._is_thousands(row, k, value, kind):
                value = float(round(1000 * value))
        return math.nan if value in self._missing.numbers else value

    def place(self, row: int, column: str | None = None) -> str:
        return self._remarks.at(self.lines[row], column)

    def _index(self, column: str) -> int:
        if (k := self._names.find(column)) is None:
            raise InputError(f'{self.path}: there is no column "{column}".{suggest(column, self.names)}')
        return k

    def _is_thousands(self, row: int, k: int, value: float, kind: int) -> bool:
        """For a cell such as 1,234: decided once for its column, as in a log."""
        if (k, kind) not in self._thousands:
            texts = (
                own[k]
                for line, own in zip(self.lines, self.rows, strict=True)
                if (line, k) not in self._typed
            )
            others = filter(None, (numeral(text.removesuffix("%").strip()) for text in texts))
            values, kinds = np.array([(value, kind), *(cell for cell in others if cell[1] <= COMMA)]).T
            lines = np.full(len(values), self.lines[row])
            with _without_study():
                cells = Numerals(values, kinds.astype(np.int8), [])
                self._thousands[k, kind] = (
                    self._decimals.settled(cells, lines, self.names[k], self._remarks)[0] != value
                )
        return self._thousands[k, kind]


def read_sheet(path: str | PathLike[str], expected: Sequence[str] = (), **keys: Any) -> Sheet:
    """Read a CSV, TSV or xlsx table, in any form that a log may have.

    `expected` are names that help to find the header under title rows. `keys` are the format keys of a
    study's `[data]` table, such as `decimal`, `encoding` and `sheet`. Rows count from 0.

        sheet.names                 the header, trimmed
        sheet.find("flow")          the header's own spelling ("Flow [t/h]"), or None
        sheet.text("from")          a column's cells, trimmed, with "" for an empty one
        sheet.numbers("flow")       a column as floats, with NaN for an empty cell or a status word
        sheet.number(3, "flow_sd", "2,5")   part of a cell ("2,5%"), read with the file's decimal mark
        sheet.place(3, "flow")      'streams.csv: line 5, column "flow"', to start an error with
        sheet.notes                 what was skipped or mended, for the report

    Columns are found whatever their letter case. A cell that Excel shows as 2% has the text "2%".
    A missing column, or other text where a number must be, raises an InputError with its place.
    """
    form = Format(**keys)
    with _without_study():
        return Sheet(Path(path), open_table(Path(path), form, expected), form)


def _rows(table: Table, form: Format) -> tuple[list[list[str]], list[int], set[tuple[int, int]]]:
    """The rows, their lines, and the line and column of each cell that a workbook holds as a number."""
    width, remarks = table.layout.width, table.remarks
    scan = Scan(table, ragged=form.ragged is not False)  # typed rows often stop at their last entry
    found, typed = {}, set[tuple[int, int]]()
    for block, rows in scan:
        if scan.count * width > MOST_CELLS:
            raise InputError(
                f"{remarks.name}: a table of this kind has at most {MOST_CELLS:,} cells. Split it."
            )
        for row in rows:
            cells = [unescaped(cell.strip("\x01 ").translate(_PLAIN)) for cell in block.row(row)]
            found[int(block.lines[row])] = (cells + [""] * width)[:width]
        for k in range(width if block.typed is not None else 0):
            typed |= {(int(line), k) for line in block.lines[rows][block.is_typed(k, rows)]}
    garbled = set(remarks.settle(form.skip_garbled, scan.count).tolist())
    lines = [line for line, row in found.items() if any(row) and line not in garbled]
    return [found[line] for line in lines], lines, typed


@contextmanager
def _without_study() -> Iterator[None]:
    """Here the keys are arguments, and belong to no table."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("[data] ", "")) from None
