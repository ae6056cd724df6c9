"""Going through a table's rows, past comments, repeated headers and footers, and marking garbled lines."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...models.errors import InputError
from .decoding import text_of
from .layout import is_comment, is_word
from .opening import Table
from .remarks import Integers, quoted
from .spellings import spelled
from .splitting import Block, letters_of

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum(me)?|average|avg|mean|median|min(imum)?|max(imum)?|count|std ?dev):?",
    re.IGNORECASE,
)


class Scan:
    """Yields each block with its rows of data. Afterwards, `last` is the line of the last that is not blank.

    `ragged` says whether a short line is whole; None lets the file's habit decide. `time` are a log's
    columns of time. If it has none, its rows count time, and so blank ones are yielded too.
    """

    def __init__(self, table: Table, ragged: bool | None, time: Sequence[int] | None = None) -> None:
        self._table, self._ragged, self._keep_blank = table, ragged, time is not None and not time
        self._layout, self._remarks = table.layout, table.remarks
        self._key = next((k for k, name in enumerate(self._layout.names) if name), 0)
        self._key_holds_data = self._key in (time or ()) or self._layout.holds_data(self._key)
        self._key_is_time = self._key in (time or ())
        self._asides: dict[int, str] = {}
        self._comments: list[int] = []
        self.last = self.count = 0

    def __iter__(self) -> Iterator[tuple[Block, Integers]]:
        layout, remarks = self._layout, self._remarks
        start = max([layout.line, *layout.labels])
        short, long, spare, unclosed = [], [], [], []
        for block in self._table.blocks():
            unclosed += [line for line in block.unclosed if line > start]
            rows = np.arange(len(block))
            keys = block.column(self._key, rows)
            is_blank = block.is_empty_from(0) | ((block.counts == 1) & (block.column(0, rows) == b""))
            is_row = (block.lines > start) & ~is_blank
            # Only rows that start with something other than a digit need a closer look.
            odd = np.flatnonzero(is_row & (letters_of(keys)[:, 0] - np.uint8(48) > 9))
            texts, which = np.unique(keys[odd], return_inverse=True)
            is_suspect = np.array([self._is_suspect(text_of(text)) for text in texts], bool)[which]
            for row in odd[is_suspect | (block.counts[odd] == 1) | (self._key > 0)]:
                is_row[row] = self._is_data(block.row(row), int(block.lines[row]))
            self.count += int(is_row.sum())
            self.last = int(block.lines[is_row].max(initial=self.last))
            if self._table.delimiter:  # a workbook's cells cannot slip
                for row in np.flatnonzero(is_row & ~block.is_empty_from(len(layout.names))).tolist():
                    if any(block.row(row)[len(layout.names) :]):
                        long.append(int(block.lines[row]))
                        is_row[row] = False
                is_spare = (block.counts > len(layout.names)) & ~block.is_empty_from(layout.width - 1)
                spare.append(block.lines[is_row & is_spare])
                short += block.lines[is_row & (block.counts < layout.width)].tolist()
            if self._keep_blank:
                is_row |= is_blank & (block.lines > start) & ((block.counts > 1) | (layout.width == 1))
            if is_row.any():
                yield block, np.flatnonzero(is_row)
        self.count += len(unclosed)
        remarks.garble(unclosed, lambda line: f"{remarks.at(line)}: a quote is not closed.")
        remarks.garble(long, self._miscounted)
        is_habit = len(short) >= max(2, self.count / 10)
        if not (is_habit if self._ragged is None else self._ragged):
            hint = " If lines just leave out empty cells at their end, set [data] ragged = true."
            remarks.garble(short, lambda line: self._miscounted(line) + hint)
        elif short and self._ragged is None:
            remarks.note(f"the cells missing at the end of {remarks.lines(short)} were taken as empty.")
        if 0 < len(odd := np.concatenate([np.empty(0, int), *spare])) < self.count / 10:
            remarks.warn(
                f"there is a spare separator in {remarks.lines(odd)}. Check that no cell has slipped."
            )
        self._settle_asides()

    def _is_suspect(self, key: str) -> bool:
        is_label = bool(_SUMMARY.fullmatch(key)) or key == self._layout.names[self._key]
        return key.startswith("#") or is_label or (self._key_holds_data and is_word(key))

    def _is_data(self, row: list[str], line: int) -> bool:
        layout = self._layout
        if is_comment(row, layout.width):
            self._comments += [line] * (len(row) >= layout.width > 1 and not all(map(is_word, row)))
            return False
        if any(
            row[: layout.width] == list(own[: layout.width])
            for own in (layout.names, *layout.labels.values())
        ):
            return False  # of a second export, joined to the first
        if (
            layout.width > 1
            and all(map(is_word, filter(None, row)))
            and len({*row} & {*layout.names} - {""}) > 1
        ):
            raise InputError(
                f"{self._remarks.at(line)} is another header. Put each table in a file of its own."
            )
        first, *others = [cell for cell in row if cell] or [""]
        is_alone = not others and layout.width > 1 and (len(row) == 1 or self._key_holds_data)
        is_summary = (
            _SUMMARY.fullmatch(first)
            and (self._key_holds_data or not all(row[: layout.width]))
            and not any(is_word(cell) or any(spelled(cell)) for cell in others)
        )
        is_remark = (
            self._key_is_time and first == "".join(row[self._key :][:1]) and not re.search(r"\d", first)
        )
        if is_summary or ((is_alone or is_remark) and is_word(first)):
            self._asides[line] = first
            return False
        return True

    def _settle_asides(self) -> None:
        """Text below the last row is a footer. Among the rows, it may be all that is left of one."""
        remarks, asides = self._remarks, self._asides
        among = [line for line in asides if line < self.last]
        self.count += len(among)
        remarks.garble(among, lambda n: f"{remarks.at(n)}: {quoted(asides[n])} is not a row of the table.")
        if footer := [line for line in asides if line > self.last]:
            remarks.note(f"left out as a footer: {remarks.lines(footer)} ({quoted(asides[footer[0]])}).")
        if self._comments:
            remarks.note(f"left out for the # in front: {remarks.lines(self._comments)}.")

    def _miscounted(self, line: int) -> str:
        count = next(int(n) for block in self._table.blocks() for n in block.counts[block.lines == line])
        cells = f"{count} cell{'s' * (count > 1)}"
        return f"{self._remarks.at(line)} has {cells}, and the header has {self._layout.width}."
