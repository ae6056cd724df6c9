"""A first look at a log that no study describes yet: its columns, and the noise on each."""

import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...models.errors import PlantcWarning
from ...models.system import Array
from .files import LogFile
from .names import without_unit
from .numerals import WORD, Numerals, switch
from .record import Record
from .remarks import Doubt, Integers
from .settings import Source

MOST_OTHERS = 100  # columns that are looked at beyond the expected ones


@dataclass(frozen=True)
class Signal:
    """A column or tag that holds numbers. `noise` is None where too few of them differ to tell."""

    name: str
    unit: str
    typical: float
    noise: float | None


def survey(
    path: Path, source: Source, expected: Collection[str], unit: str
) -> tuple[list[str], list[Signal]]:
    """The names of the time columns, and the signals. Cells that are no numbers are passed over."""
    file = LogFile(path, source, expected)
    layout = file.layout
    named = [k for k, name in enumerate(layout.names) if name and k not in file.time]
    first = {*named[:MOST_OTHERS], *(file.names.find(name, file.time) for name in expected)}
    record = file.read([k for k in named if k in first], unit)
    signals = []
    if record.tags:
        (cells,) = record.cells.values()
        for name, rows in zip(record.tags.words, record.tags.rows(), strict=True):
            signals.append(_signal(name, without_unit(name)[1], cells.take(rows), record.lines[rows], record))
    else:
        for k in list(record.cells):
            signals.append(
                _signal(layout.names[k], layout.unit(k), record.cells.pop(k), record.lines, record)
            )
    return [layout.names[k] for k in file.time], [signal for signal in signals if signal]


def noise_sd(values: Array, time: Array | None = None) -> float | None:
    """The sd of white noise on a smooth signal, from each reading's distance to its neighbours' chord.

    With weights a + b = 1, e = a y[k-1] + b y[k+1] - y[k] has the variance (1 + a² + b²) sd². Steps and
    spikes are left out, and the result is at least the rounding error of the readings.
    """
    is_known = np.isfinite(values)
    y = values[is_known]
    if len(y) < 5 or not np.ptp(y):
        return None
    steps = np.ones(len(y) - 1) if time is None else np.diff(time[is_known])
    a = steps[1:] / (steps[1:] + steps[:-1])
    e = np.abs(a * y[:-2] + (1 - a) * y[2:] - y[1:-1]) / np.sqrt(1 + a**2 + (1 - a) ** 2)
    resolution = np.diff(np.unique(y)).min()
    limit = 4 * max(1.4826 * np.median(e), resolution / 2)
    return float(max(np.sqrt(np.mean(e[e <= limit] ** 2)), resolution / np.sqrt(12), 1e-6 * np.ptp(y)))


def _signal(name: str, unit: str, cells: Numerals, lines: Integers, record: Record) -> Signal | None:
    with suppress(Doubt), warnings.catch_warnings():  # asked again if the study takes this column
        warnings.simplefilter("ignore", PlantcWarning)
        record.decimals.settled(cells, lines, name, record.remarks)
    values, is_word = cells.values, cells.kinds == WORD
    values[is_word] = np.array([*map(switch, cells.words)], float)[values[is_word].astype(int)]
    if np.isnan(values).all() or not name:
        return None
    return Signal(name, unit, float(np.nanmedian(values)), noise_sd(values))
