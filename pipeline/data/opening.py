"""Opening a table: its encoding, delimiter or sheet, and header, all from its first rows."""

import functools
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.errors import InputError, suggest
from .decoding import encoding_of, is_workbook, pieces
from .layout import Layout, find_layout
from .remarks import Doubt, Remarks
from .settings import Format
from .splitting import Block, split
from .workbook import Workbook

PIECE_BYTES = 2**20
MOST_COLUMNS = 20_000
_HEAD_LINES = 200
_HEAD_BYTES = 2**21
_DELIMITERS = "\t;|,"  # on a tie, a comma is more likely a decimal mark


@dataclass(frozen=True)
class Table:
    """`blocks()` goes through the whole file, titles and all. A workbook has no `delimiter`."""

    layout: Layout
    delimiter: str | None
    blocks: Callable[[], Iterator[Block]]
    remarks: Remarks

    def cell(self, line: int, columns: Collection[int]) -> str:
        """The text at this place, read again for a message."""
        for block in self.blocks():
            for row in (block.lines == line).nonzero()[0]:
                return " ".join(cell for k, cell in enumerate(block.row(row)) if k in columns)
        return ""


def open_table(path: Path, form: Format, expected: Collection[str]) -> Table:
    table = (_open_workbook if is_workbook(path) else _open_text)(path, form, expected)
    for line, row in table.layout.labels.items():
        shown = ", ".join(filter(None, row))[:60]
        table.remarks.note(f"{table.remarks.word} {line} ({shown}) was taken for units or descriptions.")
    return table


def _open_text(path: Path, form: Format, expected: Collection[str]) -> Table:
    remarks = Remarks(str(path))
    encoding = encoding_of(path, form.encoding, list(expected), remarks)
    wanted = _HEAD_LINES + (form.header or 0)
    head, count = bytearray(), 0
    lines: Any = pieces(path, encoding, min(PIECE_BYTES, 2**16))
    with closing(lines):
        for piece in lines:
            head += piece
            if (count := count + piece.count(b"\n")) >= wanted or len(head) > _HEAD_BYTES:
                break
    text = b"\n".join(bytes(head).split(b"\n")[:-1][:wanted]) + b"\n"
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Export it again.")
    if re.match(rb"\s*<(\?xml|!doctype|html|table)|\s*[\[{]\s*[\[{\"]", text, re.IGNORECASE):
        raise InputError(f"{path}: this is HTML, XML or JSON. Save the table as CSV or xlsx.")
    hint = re.match(rb'"?sep=([\t;|,: ])"?[\t;,]*\n', text, re.IGNORECASE)

    @functools.cache
    def layout_with(delimiter: str) -> Layout | None:
        rows = _first_rows(split([text], delimiter), wanted, path)
        return find_layout({n: row for n, row in rows.items() if n > bool(hint)}, expected, form.header)

    def rank(delimiter: str) -> tuple[Any, ...]:
        layout = layout_with(delimiter)
        return (layout.hits, layout.fit >= 0.5, layout.width > 1, layout.fit) if layout else (-1,)

    delimiter = form.delimiter or (hint[1].decode() if hint else None)
    if delimiter is None:
        marks = [mark for mark in _DELIMITERS if mark.encode() in text]
        if marks and not any(map(layout_with, marks)):
            _no_header(remarks, form)
        delimiter = max([*marks, "\t"], key=rank)  # a tab that never comes leaves a single column
        if not all(rank(delimiter)[1:3] or [False]) and all(rank(" ")[1:3] or [False]):
            delimiter = max((delimiter, " "), key=rank)
    layout = layout_with(delimiter) or _no_header(remarks, form)
    if re.match(rb'("[^"\n]*[,;\t][^"\n]*"\n){2}', text):
        raise InputError(f"{path}: each whole line is in quotes, as one cell. Remove those quotes.")
    return Table(layout, delimiter, lambda: split(pieces(path, encoding, PIECE_BYTES), delimiter), remarks)


def _open_workbook(path: Path, form: Format, expected: Collection[str]) -> Table:
    book, remarks = Workbook(path), Remarks(str(path), "row")
    titles = book.visible
    if form.sheet is not None:
        titles = [title for title in book.titles if title.strip().casefold() == form.sheet.strip().casefold()]
        if not titles:
            raise InputError(f'{path}: there is no sheet "{form.sheet}".{suggest(form.sheet, book.titles)}')
    layouts = {}
    for title in titles:
        rows = _first_rows(book.blocks(title, check_formulas=False), _HEAD_LINES + (form.header or 0), path)
        if layout := find_layout(rows, expected, form.header):
            layouts[title] = layout
    ranks = {title: (bool(layout.sample), layout.hits) for title, layout in layouts.items()}
    best = [title for title, rank in ranks.items() if rank == max(ranks.values())]
    if not best:
        _no_header(remarks, form)
    if len(best) > 1:
        choices = " or ".join(f'"{title}"' for title in best[:8])
        raise Doubt(
            f'{path}: the table may be on the sheet {choices}. Say which, as in [data] sheet = "{best[0]}".',
            "sheet",
            best,
        )
    if len(layouts) > 1 and sum(has_rows for has_rows, _ in ranks.values()) > 1:
        remarks.note(f'of its sheets, "{best[0]}" was read.')
    return Table(layouts[best[0]], None, lambda: book.blocks(best[0]), remarks)


def _first_rows(blocks: Iterator[Block], lines: int, path: Path) -> dict[int, list[str]]:
    rows: dict[int, list[str]] = {}
    for block in blocks:
        if block.counts.max(initial=0) > MOST_COLUMNS:
            raise InputError(f"{path}: a table has at most {MOST_COLUMNS:,} columns. Export fewer tags.")
        rows |= {int(line): block.row(k) for k, line in enumerate(block.lines[: lines - len(rows)])}
        if len(rows) >= lines:
            break
    return rows


def _no_header(remarks: Remarks, form: Format) -> Any:
    if form.header:
        raise InputError(f"{remarks.at(form.header)}: [data] header points here, but there are no names.")
    raise InputError(
        f"{remarks.name}: there is no header in the first {_HEAD_LINES} {remarks.word}s. "
        f"Add a row of column names, or give its {remarks.word} as [data] header."
    )
