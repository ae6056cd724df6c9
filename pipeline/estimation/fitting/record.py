"""A log laid out for comparison with a simulation: every reading at the time its sample was taken."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ....models import PlantcWarning
from ....models.system import Array
from ...data.log import Log
from ..settings import Sensor

if TYPE_CHECKING:
    import pandas as pd

Rows = np.typing.NDArray[np.intp]


@dataclass(frozen=True)
class Comparison:
    """One sensor's readings, and the model's values at the same times."""

    time: Array
    readings: Array
    simulated: Array

    @property
    def residuals(self) -> Array:
        return self.readings - self.simulated

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2))) if len(self.time) else math.nan


@dataclass(frozen=True)
class Simulation:
    """Every variable that can change, at each `time`. With a log, `sensors` sets them beside its readings.

    `stamps` are the times in the log's own kind, and `picked` says what was chosen for the user.
    """

    time: Array
    stamps: Any
    values: Mapping[str, Array]
    sensors: Mapping[str, Comparison]
    picked: str
    integrator: str
    native: bool

    @property
    def rms(self) -> dict[str, float]:
        return {name: comparison.rms for name, comparison in self.sensors.items()}

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"time": getattr(self.stamps, "array", self.stamps), **self.values}, copy=False)


@dataclass(frozen=True)
class Record:
    """`time` is the log's, with that of delayed samples. Each sensor's `readings` lie at its `rows`."""

    time: Array
    inputs: Mapping[str, Array]
    rows: Mapping[str, Rows]
    readings: Mapping[str, Array]

    @property
    def usual_step(self) -> float | None:
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else None

    def compare(self, simulated: Mapping[str, Array]) -> dict[str, Comparison]:
        """The readings beside series that have a value for each of `time`."""
        return {
            name: Comparison(self.time[rows], self.readings[name], simulated[name][rows])
            for name, rows in self.rows.items()
        }


def record_of(log: Log, sensors: Mapping[str, Sensor], also: Array | None = None) -> Record:
    """The log with its delays undone, and with further rows at the times in `also`."""
    taken, readings = {}, {}
    for name, sensor in sensors.items():
        has_reading = np.isfinite(log.readings[name])
        times = _snapped(log.time[has_reading] - sensor.delay, log.time)
        is_inside = times >= log.time[0]
        if early := int((~is_inside).sum()):
            warnings.warn(
                f"[sensors] {name}: with its delay, {early} of its readings date from before the log's "
                "first row, and are left out.",
                PlantcWarning,
                stacklevel=2,
            )
        taken[name], readings[name] = times[is_inside], log.readings[name][has_reading][is_inside]
    extra = [taken[name] for name, sensor in sensors.items() if sensor.delay]
    time = np.unique(np.concatenate([log.time, *extra, *([] if also is None else [also])]))
    held = np.searchsorted(log.time, time, side="right") - 1
    return Record(
        time,
        {name: values[held] for name, values in log.inputs.items()},
        {name: np.searchsorted(time, times) for name, times in taken.items()},
        readings,
    )


def _snapped(times: Array, grid: Array) -> Array:
    """A time that misses a row only by rounding is that row's, and sees that row's inputs."""
    slack = 8 * np.spacing(np.abs(grid).max())
    nearest = grid[np.minimum(np.searchsorted(grid, times - slack), len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)
