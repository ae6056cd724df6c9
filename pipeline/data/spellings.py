"""Cells as dates and times of day. Cells that differ only in their digits share one reading of their form."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .splitting import Cells, letters_of

# A cell's form. In the last three, the order of the date's `parts` is still open.
UNREAD, EMPTY, CLOCK, YEAR_FIRST, YEAR_LAST, SHORT_YEAR, NAMED_SHORT_YEAR = range(7)

FIELDS = np.dtype([("form", "i1"), ("mark", "S1"), ("parts", "i2", 3), ("offset", "f4"), ("micros", "f8")])

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(r"t|at|de|um|uhr|st|nd|rd|th|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
# Hours from UTC. Names with several meanings, such as CST and IST, are left to the study's time zone.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "sast": 2, "jst": 9, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_ZONE = r"(?: *(?P<half>[ap])\.? ?m\b\.?)?(?: *(?P<zone>z|utc|mes?z|[a-z]{1,3}t)\b)?"
_ZONE += r"(?: *(?P<sign>[-+])(?P<zh>00?)(?::?(?P<zm>00))?(?!0))?"
_CLOCKS = [
    re.compile(clock + _ZONE)
    for clock in (
        r"^(?:(?P<d>0+) days?,? )?(?P<h>0{1,5}):(?P<m>00)(?::(?P<s>00)(?:[.,](?P<f>0+))?)?$",
        r"(?<!0)(?P<h>00?):(?P<m>00?)(?::(?P<s>00?)(?:[.,:](?P<f>0+))?)?(?![0:])",
        r"(?<=[ t_-])(?P<h>00?)(?P<dot>[.-])(?P<m>00)(?:(?P=dot)(?P<s>00)(?:[.,](?P<f>0+))?)?(?=$|[ z+])",
        r"(?<=^0{8})[t _-]?(?P<h>00)(?P<m>00)(?:(?P<s>00)(?:[.,](?P<f>0+))?)?(?!0)",
    )
]
_SIGNS = {"\u202f": " ", "\xa0": " ", "年": "/", "月": "/", "日": " "}


@dataclass(frozen=True)
class _Spelling:
    """Where the digits are. A part of the date is a span, or a month that was named."""

    form: int
    mark: str = ""
    parts: tuple[tuple[int, int] | int, ...] = ()
    clock: re.Match[str] | None = None


def read_dates(cells: Cells, clocks: Cells | None = None) -> NDArray[Any]:
    """The FIELDS of each cell: `offset` in minutes east of UTC, or NaN, and `micros` from midnight."""
    if clocks is not None:  # a date with its time of day left empty is not midnight
        clocks = np.where((clocks == b"") & (cells != b""), b"?", clocks)
        cells = np.strings.strip(np.strings.add(np.strings.add(cells, b" "), clocks))
    letters = letters_of(cells)
    digits = letters - np.uint8(48)
    shapes = (letters - digits * (digits < 10)).view(cells.dtype)[:, 0]
    fields = np.zeros(len(cells), FIELDS)
    if len(cells) and (shapes == shapes[0]).all():
        return _read(_spelling(bytes(shapes[0])), digits)
    distinct, which, counts = np.unique(shapes, return_inverse=True, return_counts=True)
    for shape, rows in zip(distinct, np.split(np.argsort(which), np.cumsum(counts)), strict=False):
        fields[rows] = _read(_spelling(bytes(shape)), digits[rows])
    return fields


def spelled(text: str) -> tuple[bool, bool]:
    """Whether the text has the form of a date, and of a time of day."""
    spelling = _spelling(re.sub(rb"\d", b"0", text[:80].encode()))
    return spelling.form > CLOCK, spelling.clock is not None


def _read(spelling: _Spelling, digits: NDArray[np.uint8]) -> NDArray[Any]:
    def number(span: tuple[int, int]) -> Any:
        start, stop = span  # (-1, -1) for a part that is not there
        return digits[:, start:stop] @ 10.0 ** np.arange(stop - start)[::-1]

    fields = np.zeros(len(digits), FIELDS)
    fields["form"], fields["mark"], fields["offset"] = spelling.form, spelling.mark, np.nan
    for k, part in enumerate(spelling.parts):
        fields["parts"][:, k] = part if isinstance(part, int) else number(part)
    if clock := spelling.clock:
        hours, minutes, seconds, fraction = (number(clock.span(part)) for part in "hmsf")
        is_valid = (minutes < 60) & (seconds <= 60)
        found = clock.groupdict()
        if found["half"]:
            is_valid &= hours <= 12
            hours = hours % 12 + 12 * (found["half"] == "p")
        if found.get("d"):
            hours += 24 * number(clock.span("d"))
        micros = 1e6 * (3600 * hours + 60 * minutes + seconds)
        fields["micros"] = micros = micros + np.round(fraction * 10.0 ** (6 - len(found["f"] or "")))
        if found["sign"]:
            offset = 60 * number(clock.span("zh")) + number(clock.span("zm"))
            fields["offset"] = -offset if found["sign"] == "-" else offset
            is_valid &= offset <= 15 * 60
        elif found["zone"] in _ZONES:
            fields["offset"] = 60 * _ZONES[found["zone"]]
        fields["form"][~is_valid | ((micros > 86400e6) & (spelling.form != CLOCK))] = UNREAD
    return fields


@functools.lru_cache(4096)
def _spelling(shape: bytes) -> _Spelling:
    if b"0" not in shape:
        return _Spelling(UNREAD if shape else EMPTY)
    for sign, plain in _SIGNS.items():
        shape = shape.replace(sign.encode(), plain.encode().ljust(len(sign.encode())))
    text = shape.lower().decode("latin-1")  # a letter for each byte, so that places stay the same
    for clock in (*(found for pattern in _CLOCKS for found in pattern.finditer(text)), None):
        rest = text if clock is None else text[: clock.start()].ljust(clock.end()) + text[clock.end() :]
        if clock and not rest.strip() and ":" in text:
            return _Spelling(CLOCK, clock=clock)
        if date := _date(rest):
            return _Spelling(*date, clock)
    return _Spelling(UNREAD)


def _date(text: str) -> tuple[int, str, tuple[tuple[int, int] | int, ...]] | None:
    if text.rstrip() == "0" * 8:
        return YEAR_FIRST, "", ((0, 4), (4, 6), (6, 8))
    spans = [found.span() for found in re.finditer("0+", text)]
    sizes = [stop - start for start, stop in spans]
    months = [_month(word) for word in re.findall(r"[^-0 ,./:_]+", text) if not _FILLER.fullmatch(word)]
    if len(months) > 1 or 0 in months or len(spans) + len(months) != 3 or sorted(sizes)[-2] > 2:
        return None
    mark = text[spans[0][1] : spans[1][0]].strip()
    if not months and (mark not in ("-", "/", ".", "_") or mark != text[spans[1][1] : spans[2][0]].strip()):
        return None
    parts = (spans[0], months[0] if months else spans[1], spans[-1])
    if sizes[0] == 4:
        return YEAR_FIRST, "", parts
    if sizes[-1] == 4:
        return (YEAR_FIRST, "", parts[::-1]) if months else (YEAR_LAST, mark, parts)
    if max(sizes) == sizes[-1] == 2:
        return (NAMED_SHORT_YEAR, "", parts) if months else (SHORT_YEAR, mark, parts)
    return None


def _month(word: str) -> int:
    """The month that starts with these three or more letters, or 0."""
    letters = word.encode("latin-1").decode("utf-8", "plantc-cp1252")
    plain = unicodedata.normalize("NFD", letters).encode("ascii", "ignore").decode().lower()
    found = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {plain}" in f" {names}"]
    return found[0] if len(plain) >= 3 and len(found) == 1 else 0
