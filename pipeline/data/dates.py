"""Spelled-out dates as times, with the order of day, month and year settled over the whole column."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from ...models.system import Array
from .remarks import Doubt, Integers, Remarks
from .spellings import CLOCK, NAMED_SHORT_YEAR, SHORT_YEAR, YEAR_FIRST, YEAR_LAST
from .times import DAY, Times

# Where the year, the month and the day are among a date's parts.
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}


def from_dates(
    fields: NDArray[Any], order: str | None, lines: Integers, text_at: Callable[[int], str], remarks: Remarks
) -> Times:
    """`text_at(line)` gives a cell for a message. A date that does not exist is NaN."""
    form, order = fields["form"], order if order in _ORDERS else None
    if (form == CLOCK).sum() > (form > CLOCK).sum():
        return Times(np.where(form == CLOCK, fields["micros"], np.nan), "clock")
    # A log has few days and many rows, so each run of rows with one date is worked out once.
    is_new = np.ones(len(form), bool)
    is_new[1:] = (form[1:] != form[:-1]) | (fields["parts"][1:] != fields["parts"][:-1]).any(1)
    dates, lines = fields[is_new], lines[is_new]
    days = np.full(len(dates), np.nan)
    for own, fixed in ((YEAR_FIRST, "year-first"), (NAMED_SHORT_YEAR, "day-first")):
        days[dates["form"] == own] = _days(
            dates[dates["form"] == own], order if order == "year-first" else fixed
        )
    is_open = np.isin(dates["form"], (YEAR_LAST, SHORT_YEAR))
    if is_open.any():
        if order is None or (order == "year-first" and (dates["form"] == YEAR_LAST).any()):
            order = _order(dates[is_open], lines[is_open], text_at, remarks)
        days[is_open] = _days(dates[is_open], order)
    values = DAY * days[np.cumsum(is_new) - 1] + fields["micros"]
    has_offsets = np.isfinite(fields["offset"][form > CLOCK]).any()
    return Times(values, "date", offsets=fields["offset"].copy() if has_offsets else None)


def _days(dates: NDArray[Any], order: str) -> Array:
    """Days since 1970."""
    year, month, day = (dates["parts"][:, k].astype(np.int64) for k in _ORDERS[order])
    is_short = dates["form"] >= SHORT_YEAR
    year = np.where(is_short, year + np.where(year < 69, 2000, 1900), year)
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = first.astype("datetime64[D]") + (day - 1)
    is_valid = (month >= 1) & (month <= 12) & (date.astype("datetime64[M]") == first)
    return np.where(is_valid & (year > 1700) & (year < 2250), date.astype(np.int64), np.nan)


def _order(dates: NDArray[Any], lines: Integers, text_at: Callable[[int], str], remarks: Remarks) -> str:
    """The one order in which all these dates exist."""
    days = {order: _days(dates, order) for order in _ORDERS}
    first, _, last = np.ptp(dates["parts"], axis=0)
    may_lead = (dates["form"] == SHORT_YEAR).all() and ((dates["mark"] == b"-").all() or first < min(2, last))
    if not may_lead and np.isfinite([days["day-first"], days["month-first"]]).any():
        del days["year-first"]
    exists = {order: np.isfinite(found) for order, found in days.items()}
    is_date = np.any(list(exists.values()), axis=0)
    orders = [order for order in days if exists[order][is_date].all()]
    if not orders:
        by_day, by_month = (lines[np.argmax(is_date & ~exists[o])] for o in ("month-first", "day-first"))
        raise InputError(
            f"{remarks.at(by_day)} has the day first ({text_at(by_day)}), but {remarks.word} {by_month} has "
            f"the month first ({text_at(by_month)}). A spreadsheet may have swapped some. Export it again."
        )
    differs = is_date & np.any([days[order] != days[orders[0]] for order in orders], axis=0)
    if not differs.any():
        return orders[0]
    line = int(lines[np.argmax(differs)])
    text = next(iter(text_at(line).split()), "")
    if "year-first" not in orders and (dates["mark"] == b".").all():
        remarks.warn(f'{text} was read with the day first. Set [data] dates = "day-first" to confirm that.')
        return "day-first"
    doubt = f"{text} may have the day or the month first"
    if "year-first" in orders:
        doubt = f"the year in {text} may come first or last"
    choices = " or ".join(f'"{order}"' for order in orders)
    raise Doubt(f"{remarks.at(line)}: {doubt}. Set [data] dates = {choices}.", "dates", orders)
