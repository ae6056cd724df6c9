"""From lines to cells. NumPy finds the separators, so that no Python runs for an ordinary row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .decoding import text_of
from .remarks import Integers, Mask

Cells: TypeAlias = NDArray[np.bytes_]

WIDEST_CELL = 256  # bytes kept of a number, a date or a tag
_LONGEST_QUOTE = 2**16
_MASKS = np.array([256**size - 1 for size in range(9)], "<u8")
_SEPARATOR, _NEWLINE, _QUOTE = b'\x1f\n"'


class Block:
    """Some rows. `text` holds their cells without quotes, each ended by `separator` or a line feed.

    `lines` numbers the rows, or is the number of the first. `typed` marks the cells that a workbook
    holds as numbers, and `unclosed` lists the lines left out because a quote in them never ends.
    """

    def __init__(self, text: bytes, separator: int, lines: int | Sequence[int]) -> None:
        self._text, self._separator = text, bytes([separator])
        data = np.frombuffer(text + bytes(WIDEST_CELL + 8), np.uint8)
        self._words = np.ndarray(len(data) - 8, "<u8", data, strides=(1,))  # one starting at every byte
        self._ends = np.flatnonzero((data == separator) | (data == _NEWLINE))
        self._starts = np.concatenate([[0], self._ends + 1])
        last = np.flatnonzero(data[self._ends] == _NEWLINE)
        self.counts = np.diff(last, prepend=-1)
        self._first = last + 1 - self.counts
        self.lines = lines + np.arange(len(last)) if isinstance(lines, int) else np.array(lines, int)
        self.typed: Mask | None = None
        self.unclosed: list[int] = []

    @classmethod
    def of_rows(cls, rows: Iterable[Iterable[bytes]], lines: Sequence[int]) -> "Block":
        return cls(b"".join(b"\x1f".join(row) + b"\n" for row in rows), _SEPARATOR, lines)

    def __len__(self) -> int:
        return len(self.counts)

    def row(self, row: int) -> list[str]:
        first = self._first[row]
        line = self._text[self._starts[first] : self._ends[first + self.counts[row] - 1]]
        return [text_of(cell) for cell in line.split(self._separator)]

    def column(self, column: int, rows: Integers) -> Cells:
        """Trimmed cells, which are empty where a row is too short."""
        cells, is_there = self._cells(column, rows)
        starts = self._starts[cells]
        lengths = (self._ends[cells] - starts) * is_there
        width = max(1, min(int(lengths.max(initial=0)), WIDEST_CELL))
        # Eight bytes at a time, with those past the cell's end masked off.
        words = np.empty((len(rows), -(-width // 8)), "<u8")
        for k in range(words.shape[1]):
            words[:, k] = self._words[starts + 8 * k] & _MASKS.take(lengths - 8 * k, mode="clip")
        letters = words.view(np.uint8)
        if width == WIDEST_CELL:
            letters[lengths > width, -3:] = ord(".")
        texts = letters.view(f"S{letters.shape[1]}")[:, 0]
        return np.strings.strip(texts) if ((letters == 32) | (letters == 9)).any() else texts

    def is_typed(self, column: int, rows: Integers) -> Mask | None:
        if self.typed is None:
            return None
        cells, is_there = self._cells(column, rows)
        return self.typed[cells] & is_there

    def is_empty_from(self, column: int) -> Mask:
        """For each row, whether it has only separators from this column on."""
        skipped = np.minimum(column, self.counts)
        size = self._starts[self._first + self.counts] - self._starts[self._first + skipped]
        return np.asarray(size == self.counts - skipped)

    def _cells(self, column: int, rows: Integers) -> tuple[Integers, Mask]:
        is_there = self.counts[rows] > column
        return self._first[rows] + column * is_there, is_there


def letters_of(cells: Cells) -> NDArray[np.uint8]:
    """A row of bytes for each cell, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def split(pieces: Iterable[bytes], delimiter: str) -> Iterator[Block]:
    mark, line, rest = ord(delimiter), 1, b""
    for piece in pieces:
        if delimiter == " ":
            piece = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", piece))
        text, rest = rest + piece, b""
        if b'"' not in text:
            block = Block(text, mark, line)
        elif (plain := _without_plain_quotes(text, mark)) is not None:
            block = Block(plain, _SEPARATOR, line)
        else:
            block, rest = _by_cell(text, mark, line, is_last=False)
        line += text.count(b"\n") - rest.count(b"\n") if b'"' in text else len(block)
        yield block
    if rest:
        yield _by_cell(rest, mark, line, is_last=True)[0]


def _without_plain_quotes(text: bytes, mark: int) -> bytes | None:
    """If all quotes stand round whole cells within a line: the text without them, and our own separator."""
    data = np.frombuffer(text, np.uint8).copy()
    is_quote, is_mark, is_end = data == _QUOTE, data == mark, data == _NEWLINE
    inside = np.logical_xor.accumulate(is_quote)
    quotes, is_edge = np.flatnonzero(is_quote), is_mark | is_end
    if (inside & is_end).any() or not (is_edge[quotes[::2] - 1].all() and is_edge[quotes[1::2] + 1].all()):
        return None
    data[is_mark & ~inside] = _SEPARATOR
    return data.tobytes().translate(None, b'"')


def _by_cell(text: bytes, mark: int, line: int, is_last: bool) -> tuple[Block, bytes]:
    """Any quoting. Also returns the lines from an open quote on, which the next piece may close."""
    delimiter = bytes([mark])
    gap = b"" if mark == 32 else b" *"
    parts = {b"gap": gap, b"mark": re.escape(delimiter)}
    in_quotes = re.compile(rb'%(gap)s"((?:[^"]++|"")*+)"%(gap)s(?=[%(mark)s\n])' % parts)
    unclosed_quote = re.compile(rb'%(gap)s"(?:[^"\n]++|"")*+\n' % parts)
    bare = re.compile(rb"[^%(mark)s\n]*" % parts)

    def cells_from(at: int) -> tuple[list[bytes] | None, int]:
        cells = []
        while True:
            match: Any = in_quotes.match(text, at, at + _LONGEST_QUOTE)
            if not match and unclosed_quote.match(text, at):
                return None, at
            match = match or bare.match(text, at)
            cells.append(match[1].replace(b'""', b'"') if match.lastindex else match[0])
            at = match.end() + 1
            if text[at - 1] == _NEWLINE:
                return cells, at

    rows, lines, unclosed, at = [], [], [], 0
    while at < len(text):
        end = text.index(b"\n", at) + 1
        cells: list[bytes] | None = text[at : end - 1].split(delimiter)
        if text.find(b'"', at, end) >= 0:
            cells, stop = cells_from(at)
            if cells is None and not is_last and len(text) - stop < _LONGEST_QUOTE:
                break
            if cells is not None and text.count(b"\n", at, stop) > 1:
                is_stray = _swallows_rows(cells, delimiter)
                cells, end = (None, end) if is_stray else ([c.replace(b"\n", b" ") for c in cells], stop)
        if cells is None:
            unclosed.append(line)
        else:
            rows.append(cells)
            lines.append(line)
        line += text.count(b"\n", at, end)
        at = end
    block = Block.of_rows(rows, lines)
    block.unclosed = unclosed
    return block, text[at:]


def _swallows_rows(cells: list[bytes], delimiter: bytes) -> bool:
    """Two stray quotes make one cell of all the rows between them."""
    return any(
        line.count(delimiter) >= max(1, len(cells) - 1) and re.search(rb"\d", line)
        for cell in cells
        for line in cell.split(b"\n")[1:]
    )
