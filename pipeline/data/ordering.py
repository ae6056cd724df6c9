"""Putting rows in order of time, one row to each time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models.errors import InputError
from ...models.system import Array
from .clocks import HOUR, is_newest_first, unwound
from .remarks import Doubt, Integers, Remarks
from .settings import Source
from .times import DAY, Times


@dataclass(frozen=True)
class Part:
    """Variables that share their rising times: those of a wide table, or one tag of a long one."""

    file: str
    times: Times
    values: dict[str, Array]


def in_order(
    times: Times, values: dict[str, Array], lines: Integers, source: Source, remarks: Remarks
) -> Part:
    """`values` is changed a column at a time, so that a large log is never held twice."""

    def reorder(rows: Integers | slice) -> None:
        nonlocal times, lines
        times, lines = times.take(rows), lines[rows]
        for name in values:
            values[name] = np.ascontiguousarray(values[name][rows])

    if is_newest_first(times):
        reorder(slice(None, None, -1))
        remarks.note("the rows are newest first, and were turned round.")
    times = unwound(times, source.timezone, lines, remarks)
    back = np.flatnonzero(np.diff(times.values) < 0)
    if len(back):
        line, order = lines[back[0] + 1], np.argsort(times.values, kind="stable")
        reorder(order)
        is_woven = (np.diff(order) != 1) & (np.diff(times.values) > 0)
        if times.kind == "number" and is_woven.sum() > 20 * len(back) and source.repeats is None:
            raise InputError(
                f"{remarks.at(line)}: time starts again here, as in a second run. "
                "Put each run in a file of its own."
            )
        remarks.warn(f"time goes back at {remarks.word} {line}, so the rows were sorted.")
    is_first = np.diff(times.values, prepend=-np.inf) > 0
    if not is_first.all():
        _join_repeats(np.flatnonzero(is_first), values, lines, source, remarks)
        times = replace(times, values=times.values[is_first])
    return Part(remarks.name, times, values)


def check_first_days(tags: Sequence[Part]) -> None:
    """Each tag's times of day count from its own first day, so none may start after a midnight."""
    spans = [tag.times.values[[0, -1]] for tag in tags if len(tag.times.values)]
    earliest = min((first for first, _ in spans), default=np.inf)
    if any(earliest < first - 2 * HOUR and earliest + DAY <= last for first, last in spans):
        raise InputError(
            f"{tags[0].file}: the times have no date, and some tags may start after midnight. "
            "Export the log with its dates."
        )


def _join_repeats(
    starts: Integers, values: dict[str, Array], lines: Integers, source: Source, remarks: Remarks
) -> None:
    """Rows of one time fill each other's gaps. Where they differ, `repeats` decides."""
    rows = np.arange(len(lines))
    differs = np.zeros(len(starts), bool)
    for name, column in values.items():
        differs |= np.fmin.reduceat(column, starts) < np.fmax.reduceat(column, starts)
        is_known = ~np.isnan(column)
        if source.repeats == "mean":
            counts = np.add.reduceat(is_known, starts, dtype=float)
            values[name] = np.add.reduceat(np.nan_to_num(column), starts) / np.where(counts, counts, np.nan)
        else:
            pick, none = (np.minimum, len(rows)) if source.repeats == "first" else (np.maximum, -1)
            values[name] = np.append(column, np.nan)[pick.reduceat(np.where(is_known, rows, none), starts)]
    remarks.note(f"rows that repeat a time were joined: {len(rows) - len(starts):,}.")
    if source.repeats or not differs.any():
        return
    pair = remarks.lines(np.sort(lines[starts[np.argmax(differs)] :][:2]))
    cause = f"rows with different values share a time, first at {pair}."
    remedy = 'Set [data] repeats = "first", "last" or "mean"'
    if differs.sum() >= max(5, len(starts) / 2):
        raise Doubt(
            f"{remarks.name}: most {cause} The export may have dropped the seconds, "
            "or joined two runs. "
            f"{remedy} to keep one value for each time.",
            "repeats",
            ["mean", "first", "last"],
        )
    remarks.warn(f"{cause} The last was kept. {remedy} to choose.")
