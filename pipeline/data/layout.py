"""Finding the header among a table's first rows, below its titles and above its units."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from .names import loose, unescaped, without_unit
from .numerals import is_status, numeral, switch
from .spellings import spelled

_MOST_LABEL_ROWS = 6
_UNIT_LABEL = re.compile(r"|-+|[\[(].*[\])]|units?:?|text|name|string", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """`hits` counts the expected names in the header. `sample` holds some rows of data, of its width.

    `labels` are the rows of units or descriptions, and `fit` is the share of rows as wide as the header.
    """

    line: int
    names: Sequence[str]
    hits: int
    labels: Mapping[int, Sequence[str]]
    sample: Sequence[Sequence[str]]
    fit: float

    @functools.cached_property
    def width(self) -> int:
        """Up to the last column with a name."""
        return _filled_width(self.names)

    def column(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    def cells(self, column: int) -> list[str]:
        """A column's sample, without the cells that say nothing."""
        return [cell for cell in self.column(column) if cell and not is_status(cell)]

    def holds_data(self, column: int) -> bool:
        return _holds_data(self.sample, column)

    def unit(self, column: int) -> str:
        below = [row[column].strip("[]() ") for row in self.labels.values()]
        return without_unit(self.names[column])[1] or min(filter(None, below), key=len, default="")


@functools.lru_cache(4096)
def is_word(text: str) -> bool:
    """Neither empty, nor a number, a date or what stands in for one."""
    if not text or numeral(text.removesuffix("%").strip()) or any(spelled(text)):
        return False
    return not is_status(text) and switch(text) is None


def is_comment(row: Sequence[str], width: int) -> bool:
    """Whole rows may start with "#1", "#N/A" or the "####" of a narrow column."""
    return row[0] == "#" or row[0].startswith(("# ", "## ")) or (row[0].startswith("#") and len(row) < width)


def find_layout(rows: Mapping[int, list[str]], expected: Collection[str], line: int | None) -> Layout | None:
    """The header is at `line`, or else the row with the most expected names, or else the most words."""
    keys = {loose(name) for name in expected}
    rows = {number: row for number, row in rows.items() if any(row)}

    def rank(number: int) -> tuple[int, bool, int, int]:
        cells = [cell for cell in _as_header(rows[number]) if cell]
        if any(all(spelled(cell)) for cell in cells):
            return 0, False, 0, -number
        words = {cell for cell in cells if is_word(cell) or (cell.isalpha() and loose(cell) in keys)}
        hits = len(keys & {loose(form) for word in words for form in (word, without_unit(word)[0])})
        wordiness = len(words) - sum(cell not in words and any(map(str.isdigit, cell)) for cell in cells)
        return hits, wordiness > 0 and not rows[number][0].startswith("#"), wordiness, -number

    if line is None:
        line = max(rows, key=rank, default=0)
        if line and max(rank(line)[:3]) <= 0:
            return None
    if line not in rows:
        return None
    names = _as_header(rows[line])
    width = _filled_width(names)
    below = {n: row for n, row in rows.items() if n > line and not is_comment(row, width)}
    padded = {n: (row + [""] * len(names))[: len(names)] for n, row in below.items()}
    labels = {}
    for k, number in enumerate(list(padded)[:_MOST_LABEL_ROWS]):
        if not _is_label_row(padded[number], list(padded.values())[k + 1 :]):
            break
        labels[number] = padded[number]
    fits = [
        (len(row) >= width) + (len(row) >= min(2, width)) if _filled_width(row) <= len(names) else 0
        for row in below.values()
    ]
    sample = [row for number, row in padded.items() if number not in labels]
    return Layout(line, names, rank(line)[0], labels, sample, sum(fits) / (2 * len(fits)) if fits else 1.0)


def _as_header(row: Sequence[str]) -> list[str]:
    return [unescaped(name) for name in (row[0].lstrip("# "), *row[1:])]


def _filled_width(row: Sequence[str]) -> int:
    return next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)


def _holds_data(rows: Sequence[Sequence[str]], column: int) -> bool:
    cells = [row[column] for row in rows if row[column]]
    return 2 * sum(map(is_word, cells)) < len(cells)


def _is_label_row(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Words where the rows below have numbers. A unit may be "1", but not in the first column."""
    if all(re.fullmatch(r":?(-{3,}|={3,}):?|", cell) for cell in row):  # a rule under the header
        return True
    if row[0] == "1" or any(cell != "1" and (numeral(cell) or any(spelled(cell))) for cell in row):
        return False
    is_dated = any(spelled(cell)[0] for later in below[:1] for cell in later)
    if not (is_dated or _holds_data(below, 0) or _UNIT_LABEL.fullmatch(row[0])):
        return False  # a row with a name of its own, such as an unmeasured stream
    columns = [k for k, cell in enumerate(row) if is_word(cell) and _holds_data(below, k)]
    return any(columns) or (bool(columns) and not any(map(is_word, row[1:])))
