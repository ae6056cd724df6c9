"""From times on the wall to times that only run forward: midnight, offsets and summer time."""

import datetime as dt
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ...models.errors import InputError
from ...models.system import Array
from .remarks import Doubt, Integers, Remarks
from .times import DAY, Times

HOUR = DAY / 24

# One for each night and hour at which clocks commonly change.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/Chicago"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago"),
)


def is_newest_first(times: Times) -> bool:
    steps = np.diff(times.values)
    if times.kind == "clock" and times.values.max(initial=0) <= DAY:
        steps = (steps + DAY / 2) % DAY - DAY / 2
    elif times.offsets is not None:
        steps -= 60e6 * np.nan_to_num(np.diff(times.offsets))
    return bool((steps < 0).sum() > (steps > 0).sum())


def unwound(times: Times, zone: str | None, lines: Integers, remarks: Remarks) -> Times:
    """The same rows, oldest first in the main, on an even clock."""
    values = times.values
    if times.kind == "clock" and values.max(initial=0) <= DAY:
        midnights = np.cumsum(np.diff(values, prepend=values[:1]) < -2 * HOUR)
        remarks.note("the times have no date. They count as hours and minutes, with no day lost.")
        return Times(values + DAY * midnights, "clock")
    if times.kind != "date" or times.zone is not None:
        return times
    offsets = np.full(len(values), np.nan) if times.offsets is None else times.offsets.astype(float)
    is_bare = np.isnan(offsets)
    if zone is None and is_bare.all():
        _refuse_clock_change(values, lines, remarks)
        return times
    if zone is None and is_bare.any():
        raise Doubt(
            f"{remarks.at(lines[np.argmax(is_bare)])}: this time has no UTC offset, and others have one. "
            'Give its zone, as in [data] timezone = "Europe/Berlin".',
            "timezone",
            ["UTC"],
        )
    utc = values - 60e6 * offsets
    if zone is not None:
        utc[is_bare] = _from_wall(values[is_bare], zone, lines[is_bare], remarks)
        return Times(utc, "date", zone)
    return Times(utc, "date", "UTC" if np.ptp(offsets) else dt.timezone(dt.timedelta(minutes=offsets[0])))


def as_dates(micros: Array, zone: Any = None) -> Any:
    import pandas as pd

    dates = pd.DatetimeIndex(micros.astype(np.int64).view("datetime64[us]"))
    if zone is None:
        return dates
    return dates.tz_localize("UTC").tz_convert(ZoneInfo(zone) if isinstance(zone, str) else zone)


def _readings(wall: Array, zone: str) -> tuple[Array, Array]:
    """The earlier and the later UTC that each time may mean. Both are NaN for a time that was skipped."""
    dates, found = as_dates(wall), []
    for is_summer in (True, False):
        zoned = dates.tz_localize(ZoneInfo(zone), ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
        found.append(np.where(zoned.isna(), np.nan, zoned.as_unit("us").asi8))
    return np.minimum(*found), np.maximum(*found)


def _from_wall(wall: Array, zone: str, lines: Integers, remarks: Remarks) -> Array:
    """In the hour that comes twice, the order of the rows tells the first pass from the second."""
    utc, later = _readings(wall, zone)
    if np.isnan(utc).any():
        row = int(np.argmax(np.isnan(utc)))
        raise InputError(
            f"{remarks.at(lines[row])}: clocks in {zone} skipped {as_dates(wall[[row]])[0]}. Check [data] "
            'timezone. For a clock that ignores summer time, use "UTC".'
        )
    twice = np.flatnonzero(utc != later)
    nights = np.round((wall[twice] - wall[twice[:1]]) / DAY)
    for rows in (twice[nights == night] for night in np.unique(nights)):
        steps = np.diff(wall[rows])
        if (steps < 0).any() or steps.tolist() == [0]:
            second = rows[np.argmin(steps) + 1 :]
        else:
            second = rows[1:][steps == 0]
            remarks.warn(
                f"the hour of {as_dates(wall[rows[:1]])[0]} came twice in {zone}, and the rows do not tell "
                f"which is meant at {remarks.lines(lines[rows])}. The first was taken, where it was free."
            )
        utc[second] = later[second]
    return utc


def _refuse_clock_change(wall: Array, lines: Integers, remarks: Remarks) -> None:
    """A step that is an hour off the usual one, just when clocks change somewhere, is no gap."""
    steps = np.diff(wall)
    if not (steps > 0).any() or (usual := np.median(steps[steps > 0])) > 1.01 * HOUR:
        return
    rows = np.flatnonzero(np.abs(np.abs(steps - usual) - HOUR) <= min(max(usual, 60e6), HOUR / 2))
    for zone in _ZONES if len(rows) else ():
        true_steps = _readings(wall[rows + 1], zone)[1] - _readings(wall[rows], zone)[0]
        is_change = np.abs(true_steps - usual) < np.abs(steps[rows] - usual)
        if is_change.any():
            row = rows[np.argmax(is_change)]
            before, after = as_dates(wall[row : row + 2])
            raise Doubt(
                f"{remarks.at(lines[row + 1])}: from {before} to {after} the clock is off by an hour, "
                f'as when summer time starts or ends. Give its zone, as in [data] timezone = "{zone}", '
                'or "UTC" if it never changes.',
                "timezone",
                [zone, "UTC"],
            )
