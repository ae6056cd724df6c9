"""Joining files and tags on one clock."""

import itertools
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, PlantcWarning
from ...models.model import SECONDS_PER
from ...models.system import Array
from .clocks import as_dates
from .log import Log
from .ordering import Part
from .times import Times

_GAP = 10  # usual steps


def merge(
    parts: Sequence[Part],
    inputs: Collection[str],
    sensors: Collection[str],
    unit: str,
    notes: list[str],
    origin: Any,
    held: Mapping[str, float],
) -> Log:
    """A row for every time in the span of the first file, and of the files that continue its columns.

    The parts' values go by the keys "[inputs] NAME" and "[sensors] NAME", and are used up.
    """
    _check_kinds(parts)
    grid = _grid(parts)
    time, stamps, origin = _clock(parts[0].times, grid, unit, origin)

    def when(row: int) -> str:
        return f"{stamps[row]:.10g}" if origin is None else str(stamps[row])

    moved, readings = {}, {}
    for name in sensors:
        times, values = _joined(parts, f"[sensors] {name}")
        readings[name] = values if times is grid else _placed(name, times, values, grid, notes)
    for name in inputs:
        times, values = _joined(parts, f"[inputs] {name}")
        if times is grid and not np.isnan(values).any():
            moved[name] = values
            continue
        is_known = ~np.isnan(values)
        if gaps := int((~is_known).sum()):
            notes.append(f"The input {name} holds its last value over {gaps:,} of its cells.")
        times, values = times[is_known], values[is_known]
        if name not in held and not len(values) and len(grid):
            raise InputError(f"[inputs] {name}: its column has no value at all. Give a constant instead.")
        latest = np.searchsorted(times, grid, side="right")
        moved[name] = np.concatenate([[held[name]] if name in held else values[:1], values])[latest]
        if name not in held and len(grid) and not latest[0]:
            if not latest[-1]:
                raise InputError(f"[inputs] {name}: its first value comes after the end of the log.")
            first = when(int(np.argmax(latest > 0)))
            notes.append(f"The input {name} has no value until {first}, and takes that one before.")
    steps = np.diff(time)
    if len(steps) and (gaps := int((steps > _GAP * np.median(steps)).sum())):
        row = int(np.argmax(steps))
        notes.append(
            f"Gaps of over {_GAP} usual steps: {gaps:,}. "
            f"The longest is {steps[row]:.6g} {unit}, after {when(row)}."
        )
    return Log(time, stamps, moved, readings, notes, origin)


def _check_kinds(parts: Sequence[Part]) -> None:
    def kind(part: Part) -> str:
        dates = "dates with no time zone" if part.times.zone is None else "dates in a time zone"
        return {"number": "numbers", "clock": "times of day", "date": dates}[part.times.kind]

    for part in parts:
        if kind(part) != kind(parts[0]) and len(part.times.values):
            hint = " Set [data] timezone." if part.times.kind == parts[0].times.kind else ""
            raise InputError(
                f"{part.file} has {kind(part)}, and {parts[0].file} has {kind(parts[0])}. "
                f"The files of a study need the same kind of time.{hint}"
            )


def _grid(parts: Sequence[Part]) -> Array:
    if len(parts) == 1:
        return parts[0].times.values
    main = {key for part in parts if part.file == parts[0].file for key in part.values}
    leading = [p.times.values for p in parts if p.file == parts[0].file or main & p.values.keys()]
    ends = np.concatenate([times[[0, -1]] for times in leading if len(times)] or [np.empty(0)])
    grid: Array = np.unique(np.concatenate([part.times.values for part in parts]))
    return np.extract((grid >= ends.min(initial=np.inf)) & (grid <= ends.max(initial=-np.inf)), grid)


def _clock(times: Times, grid: Array, unit: str, origin: Any) -> tuple[Array, Any, Any]:
    """The model's time, the stamps and the origin."""
    if times.kind == "number":
        return grid, grid, None
    if times.kind == "clock":
        time = (grid - grid[:1]) / 1e6 / SECONDS_PER[unit]
        return time, time, None
    import pandas as pd

    stamps = as_dates(grid, times.zone)
    if not len(grid):
        return grid, stamps, origin
    origin = stamps[0] if origin is None else pd.Timestamp(origin)
    if (origin.tz is None) != (stamps.tz is None):
        raise InputError(f"the dates {stamps[0]} and {origin} must both have a time zone or both lack one.")
    start = float(origin.as_unit("us").asm8.view(np.int64))
    return (grid - start) / 1e6 / SECONDS_PER[unit], stamps, origin


def _joined(parts: Sequence[Part], key: str) -> tuple[Array, Array]:
    """One variable's times and values, from all the files that have it."""
    found = [(part.file, part.times.values, part.values.pop(key)) for part in parts if key in part.values]
    if len(found) == 1:
        return found[0][1:]
    known = [(file, times[~np.isnan(values)], values[~np.isnan(values)]) for file, times, values in found]
    spans = sorted((entry for entry in known if len(entry[1])), key=lambda entry: entry[1][0])
    for k, (file, times, values) in enumerate(spans):
        for other, later, theirs in itertools.islice(spans, k + 1, None):
            if later[0] > times[-1]:
                break
            _, here, there = np.intersect1d(times, later, assume_unique=True, return_indices=True)
            overlap = min(((times >= later[0]) & (times <= later[-1])).sum(), (later <= times[-1]).sum())
            if len(here) < overlap or not np.allclose(values[here], theirs[there], rtol=1e-9, atol=0):
                raise InputError(
                    f"{key}: {file} and {other} give it different values over the same time. "
                    f'Say which to read, as in file = "{Path(other).name}" beside its column.'
                )
    times, first = np.unique(np.concatenate([entry[1] for entry in known]), return_index=True)
    return times, np.concatenate([entry[2] for entry in known])[first]


def _placed(name: str, times: Array, values: Array, grid: Array, notes: list[str]) -> Array:
    is_inside = (times >= grid.min(initial=np.inf)) & (times <= grid.max(initial=-np.inf))
    is_known = ~np.isnan(values)
    if outside := int((is_known & ~is_inside).sum()):
        notes.append(
            f"Readings of {name} outside the time that the first file spans were left out: {outside:,}."
        )
        if 2 * outside > is_known.sum():
            warnings.warn(notes[-1], PlantcWarning, stacklevel=2)
    placed = np.full(len(grid), np.nan)
    placed[np.searchsorted(grid, times[is_inside])] = values[is_inside]
    return placed
