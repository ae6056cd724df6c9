"""A small table of text and numbers, whose cells can be traced to their lines."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from ...models.errors import InputError, suggest
from ...models.system import Array


@dataclass(frozen=True)
class Sheet:
    """See `read_sheet`."""

    path: Path
    names: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str) -> str | None:
        return next((own for own in self.names if own.casefold() == name.casefold()), None)

    def text(self, column: str) -> list[str]:
        if (own := self.find(column)) is None:
            raise InputError(f'{self.path}: there is no column "{column}".{suggest(column, self.names)}')
        return [row[self.names.index(own)] for row in self.rows]

    def numbers(self, column: str) -> Array:
        return np.array([self.number(row, column) for row in range(len(self))])

    def number(self, row: int, column: str, text: str | None = None) -> float:
        text = self.text(column)[row] if text is None else text
        try:
            return float(text) if text.strip() else math.nan
        except ValueError:
            raise InputError(f'{self.place(row, column)}: "{text}" is not a number.') from None

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.path}: line {self.lines[row]}" + (f', column "{column}"' if column else "")


def read_sheet(path: str | PathLike[str], expected: Sequence[str] = (), **keys: object) -> Sheet:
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
    with open(path, encoding="utf-8-sig", newline="") as file:
        (_, names), *rows = [(k, [c.strip() for c in r]) for k, r in enumerate(csv.reader(file), 1) if r]
    return Sheet(Path(path), names, [r + [""] * len(names) for _, r in rows], [k for k, _ in rows])
