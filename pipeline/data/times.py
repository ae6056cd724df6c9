"""A table's times: which columns hold them, and what their numbers or dates mean."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError, listing, suggest
from ...models.model import SECONDS_PER
from ...models.system import Array
from .layout import Layout
from .names import Names, without_unit
from .numerals import numeral
from .remarks import Doubt, Integers, Remarks, quoted
from .settings import Source
from .spellings import spelled

DAY = 86400e6
TIME_NAMES = (
    *("time", "timestamp", "datetime", "date/time", "date & time", "zeit", "zeitstempel", "datum & uhrzeit"),
    *("uhrzeit", "temps", "tiempo", "elapsed time", "elapsed", "date", "datum", "fecha"),
)
_UNITS = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("d", "day", "days"), "d"),
}
_WITH_UNIT = re.compile(rf"(?:(?:time|t|elapsed)[ _/]+(?:in )?)?({'|'.join(_UNITS)})", re.IGNORECASE)
_DATED = re.compile(r"dat[eu]|stamp|stempel|fecha", re.IGNORECASE)
_EXCEL_1970 = 25569


@dataclass(frozen=True)
class Times:
    """Numbers in the model's unit, or else microseconds: from midnight for a clock, from 1970 for dates.

    Doubles hold every microsecond until the year 2255, and NaN is no time. Dates with a `zone` are UTC.
    Others are as on the wall, and `offsets` has the minutes east of UTC of those that state them.
    """

    values: Array
    kind: Literal["number", "clock", "date"]
    zone: Any = None
    offsets: NDArray[np.float32] | None = None

    def take(self, rows: Integers | slice) -> "Times":
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, values=self.values[rows], offsets=offsets)


def time_columns(
    layout: Layout, names: Names, source: Source, taken: Collection[int], place: str
) -> list[int]:
    """One column, a date's and a time of day's, or none if rows are a `step` apart."""
    if source.time is None and source.step:
        return []
    columns = []
    for name in [source.time] if isinstance(source.time, str) else source.time or ():
        if (column := names.find(name)) is None:
            raise InputError(
                f'{place}: [data] time: there is no column "{name}".{suggest(name, names.names)}'
            )
        columns.append(column)
    if len(columns) == 2:
        return columns
    named = columns[0] if columns else named_time(names, taken)
    first = _dated_column(layout, taken, place) if named is None else named
    own = _form(layout, first)
    if sum(own) == 1:  # half of a date and time
        partners = [k for k in (first - 1, first + 1) if 0 <= k < len(layout.names)]
        partners += sorted(k for name in TIME_NAMES if (k := names.find(name, taken)) is not None)
        for partner in partners:
            if _form(layout, partner) == own[::-1]:
                return [first, partner] if own[0] else [partner, first]
    return [first]


def named_time(names: Names, taken: Collection[int]) -> int | None:
    """The column with a name that is usual for time. "T" is a temperature."""
    for name in TIME_NAMES:
        if (column := names.find(name, taken)) is not None:
            return column
    for k, name in enumerate(names.names):
        if k not in taken and (
            without_unit(name)[0] == "t" or (len(name) > 3 and _WITH_UNIT.fullmatch(name))
        ):
            return k
    return None


def holds_dates(cells: list[str], name: str, source: Source) -> bool:
    """Whether a time column with this sample is spelled out. 20240131 may be either."""
    numbers = [cell for cell in cells if numeral(cell)]
    if 2 * len(numbers) < len(cells):
        return True
    if source.dates in ("excel", "unix", "unix-ms"):
        return False
    rest = r"(\d{4}|\d{6})" + "?" * bool(source.dates or _DATED.search(name))
    compact = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d" + rest)
    return bool(numbers) and not source.time_unit and all(map(compact.fullmatch, numbers))


def from_numbers(
    values: Array, name: str, unit: str, source: Source, model_unit: str, remarks: Remarks
) -> Times:
    """Numbers are in the model's unit, unless the study says otherwise. Signs that they are not, stop it."""
    if source.dates == "excel":
        return _from_serials(values)
    if source.dates in ("unix", "unix-ms"):
        micros = np.round(values * (1e6 if source.dates == "unix" else 1e3))
        return Times(_in_range(micros), "date", source.timezone or "UTC")
    if source.time_unit:
        return Times(values * SECONDS_PER[source.time_unit] / SECONDS_PER[model_unit], "number")
    suffix = _WITH_UNIT.fullmatch(name)
    stated = _UNITS.get((suffix[1] if suffix and len(name) > 1 else unit).casefold())
    place = f'{remarks.name}: the column "{name}"'
    if stated not in (None, model_unit):
        raise Doubt(
            f"{place} is in {stated}, and the model's time in {model_unit}. Set [data] time_unit = "
            f'"{stated}" to convert it, or "{model_unit}" to take the numbers as they are.',
            "time_unit",
            [stated, model_unit],
        )
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    otherwise = f'or time_unit = "{model_unit}" if it is not.'
    for dates, own_unit, size in (("unix", "s", 1e9), ("unix-ms", "ms", 1e12)):
        if size <= low <= high < 4 * size and model_unit != own_unit and not stated:
            doubt = f'has {low:.0f}, which may be a Unix time. Set [data] dates = "{dates}", {otherwise}'
            raise Doubt(f"{place} {doubt}", "dates", [dates])
    if 30_000 <= low <= high < 60_000 and not stated:
        known = values[np.isfinite(values)]
        is_fine = (np.abs(known - np.round(known, 3)) > 1e-7).any() and high - low < 0.5 * len(known)
        if is_fine and _are_whole_seconds(known):
            remarks.warn(
                f'the numbers in "{name}" were read as Excel dates. Set [data] dates = "excel" to confirm.'
            )
            return _from_serials(values)
        doubt = f'has {low:.12g}, which may be an Excel date. Set [data] dates = "excel", {otherwise}'
        if is_fine or _DATED.search(name):
            raise Doubt(f"{place} {doubt}", "dates", ["excel"])
        if model_unit != "d" and remarks.word == "line":
            remarks.warn(f'the column "{name}" was read in {model_unit}, but {doubt}')
    return Times(values, "number")


def _from_serials(days: Array) -> Times:
    """Excel's days since 1900. Their last digits are noise, so they go to a second or a millisecond."""
    seconds = (days - _EXCEL_1970) * 86400
    digits = 0 if _are_whole_seconds(days[np.isfinite(days)]) else 3
    return Times(_in_range(np.round(1e6 * np.round(seconds, digits))), "date")


def _are_whole_seconds(days: Array) -> bool:
    """To within the rounding of five or six decimals."""
    tolerance = 0.44 if (np.abs(days - np.round(days, 5)) < 1e-9).all() else 0.05
    return bool((np.abs(days * 86400 - np.round(days * 86400)) < tolerance).all())


def _in_range(micros: Array) -> Array:
    return np.where(np.abs(micros) < 2.0**53, micros, np.nan)


def _form(layout: Layout, column: int) -> tuple[bool, bool]:
    """Whether most of a column's cells have a date, and whether some have a time of day."""
    cells = layout.cells(column)
    forms = [spelled(cell) for cell in cells if not numeral(cell)]
    if 2 * sum(map(any, forms)) <= len(cells):
        return False, False
    return 2 * sum(date for date, _ in forms) > len(cells), any(clock for _, clock in forms)


def _dated_column(layout: Layout, taken: Collection[int], place: str) -> int:
    forms = {k: _form(layout, k) for k in range(len(layout.names)) if k not in taken}
    found = [k for k, form in forms.items() if form[0]] or [k for k, form in forms.items() if form[1]]
    if len(found) == 1:
        return found[0]
    if found:
        titles = [layout.names[k] for k in found]
        raise Doubt(
            f"{place}: the columns {listing(map(quoted, titles))} all hold times. "
            f'Say which to use, as in [data] time = "{titles[0]}".',
            "time",
            titles,
        )
    raise Doubt(
        f"{place}: no column is called time or holds dates. Name it with [data] time, "
        "or give the time between rows as [data] step.",
        "step",
        [1.0],
    )
