"""Cells as numbers. What `1,234` means is left open until the whole table has been seen."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from ...models.system import Array
from .decoding import text_of
from .remarks import Integers, Mask
from .splitting import Cells, letters_of

# What a cell is. A mark "or thousands" has been read as a decimal mark, but may be 1000 times more.
PLAIN, POINT, COMMA, POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS, WORD = range(6)

_STATUS = re.compile(
    r"""bad\b.*|bad[a-z_]+|uncertain.*|\#[^\d\s]\S*|\#+|[-–—*?_.]+|[-+]?nan|n[./]?[ad]\.?|<na>|nat|none|null|nil
    |\\n|\(null\)|missing|invalid|error|err|fault|failed|offline|unknown|undefined|timeout|shutdown|configure
    |(i/o|io)\ timeout|(comm|calc|scan|arc|unit)\ (fail(ed|ure)?|off|off-line|down|timeout)|intf\ shut
    |no\ (data|value|sample|result|reading|good\ data.*)|not\ (connect(ed)?|available)|pt\ created
    |(over|under)\ ?range|out\ of\ (serv(ice)?|range)|\[-\d+\]\ .*""",
    re.VERBOSE,
)
_SWITCHES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_SIGNS = {**{0xFEE0 + code: code for code in range(0x21, 0x7F)}, 0x2212: ord("-"), 0x2013: ord("-")}
_SIMPLE = re.compile(r"(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’ \xa0\u202f\u2009])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_POWERS = 10.0 ** np.arange(16)


def is_status(text: str) -> bool:
    """A word that a historian or a spreadsheet writes in place of a reading."""
    return _STATUS.fullmatch(text.casefold()) is not None


def switch(text: str) -> float | None:
    return _SWITCHES.get(text.casefold())


def numeral(text: str) -> tuple[float, int] | None:
    """One cell's value and kind, or None if it is no number."""
    text = text.translate(_SIGNS)
    if text.endswith("-"):  # as ledgers write it
        text = "-" + text[:-1]
    sign, digits = (-1.0 if text[0] == "-" else 1.0, text[1:]) if text[:1] in ("-", "+") else (1.0, text)
    if match := _SIMPLE.fullmatch(digits):
        kind = {".": POINT, ",": COMMA}.get(match[1] or match[2], PLAIN)
        kind += 2 * bool(_EITHER.fullmatch(digits))
    elif match := _GROUPED.fullmatch(digits):
        kind = {".": POINT, ",": COMMA}.get(match[2]) or {",": POINT, ".": COMMA}.get(match[1], PLAIN)
        digits = digits.replace(match[1], "")
    else:
        return None
    value = sign * float(digits.replace(",", "."))
    return (value, kind) if np.isfinite(value) else None


@dataclass(frozen=True)
class Numerals:
    """A column. An empty cell is a PLAIN NaN, and the value of a WORD is its place in `words`."""

    values: Array
    kinds: NDArray[np.int8]
    words: list[str]

    def take(self, rows: Integers) -> "Numerals":
        return Numerals(self.values[rows], self.kinds[rows], self.words)


class NumeralReader:
    """Collects a column, block by block."""

    def __init__(self) -> None:
        self._values, self._kinds = bytearray(), bytearray()  # these grow in place, with no second copy
        self._words: dict[str, int] = {}

    def add(self, cells: Cells, is_typed: Mask | None = None) -> None:
        values, kinds, is_read = _short_numbers(cells)
        rest = np.flatnonzero(~is_read)
        if len(rest):
            values[rest], kinds[rest], is_read = _long_numbers(cells[rest])
            rest = rest[~is_read]
        if len(rest):
            texts, which = np.unique(cells[rest], return_inverse=True)
            values[rest], kinds[rest] = np.array([self._other(text_of(text)) for text in texts])[which].T
        if is_typed is not None:
            kinds[is_typed & (kinds != WORD)] = PLAIN
        self._values += values.data
        self._kinds += kinds.data

    def result(self) -> Numerals:
        return Numerals(np.frombuffer(self._values), np.frombuffer(self._kinds, np.int8), list(self._words))

    def _other(self, text: str) -> tuple[float, int]:
        if not text:
            return np.nan, PLAIN
        return numeral(text) or (self._words.setdefault(text, len(self._words)), WORD)


def _short_numbers(cells: Cells) -> tuple[Array, NDArray[np.int8], Mask]:
    """Empty cells, and up to 15 digits with a mark: an exact integer over an exact power of ten."""
    letters = np.ascontiguousarray(letters_of(cells)[:, :18].T)
    digits = letters - np.uint8(48)
    is_digit, is_comma = digits < 10, letters == 44
    is_mark, is_negative = is_comma | (letters == 46), letters[0] == 45
    length, count, marks = (part.sum(0, np.uint8) for part in (letters > 0, is_digit, is_mark))
    is_read = (count + marks + is_negative == length) & (marks <= 1) & (count > 0) & (count <= 15)
    values = np.zeros(len(cells))
    if is_read.any():
        for factor, digit in zip(is_digit * np.uint8(9) + np.uint8(1), digits * is_digit, strict=True):
            values *= factor
            values += digit
    mark_at = (is_mark * np.arange(len(letters), dtype=np.uint8)[:, None]).sum(0, np.uint8)
    decimals = (length - mark_at - np.uint8(1)) * marks
    values /= _POWERS.take(decimals, mode="clip")
    leads_with_zero = np.where(is_negative, letters[min(1, len(letters) - 1)], letters[0]) == 48
    is_either = (decimals == 3) & (count > 3) & (count <= 6) & ~leads_with_zero
    kinds = (marks + is_comma.any(0) + is_either * np.uint8(2)).view(np.int8)
    np.negative(values, out=values, where=is_negative)
    values[length == 0] = np.nan
    return values, kinds, is_read | (length == 0)


def _long_numbers(cells: Cells) -> tuple[Array, NDArray[np.int8], Mask]:
    """Exponents and many digits. The JSON parser rounds correctly, far faster than `float`."""
    letters = np.pad(letters_of(cells), ((0, 0), (0, 1)))
    values, is_comma, is_point = np.zeros(len(cells)), letters == 44, letters == 46
    is_digit = letters - np.uint8(48) < 10
    is_sign = (letters == 45) | (letters == 43) | (letters | 32 == 101) | (letters == 0)
    is_read = (is_digit | is_comma | is_point | is_sign).all(1) & (is_digit[:, 0] | is_digit[:, 1])
    is_read &= letters[:, 0] != 43
    kinds = (POINT * is_point.any(1) + COMMA * is_comma.any(1)).astype(np.int8)
    letters[is_comma] = 46
    np.maximum(letters, 32, out=letters)
    letters[:, -1] = 44
    try:
        values[is_read] = from_json(b"[%b]" % letters[is_read].tobytes()[:-1])
    except ValueError:
        is_read[:] = False
    return values, kinds, is_read & np.isfinite(values)
