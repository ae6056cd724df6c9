"""A log: the times, inputs and readings of a run, by the model's names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...models.system import Array


@dataclass(frozen=True)
class Log:
    """Row k holds the readings at `time[k]`, and the inputs held until `time[k + 1]`.

    `time` rises, in the model's time unit; dates count from the first row. `stamps` are the same times
    in the log's own kind, numbers or dates, for output tables. Inputs have no gaps. NaN is no reading.
    `notes` tell the user what was mended or left out on the way. `origin` is the date of time 0, or None
    where times are numbers: pass it to `read_log` to put a later table on the same clock.
    """

    time: Array
    stamps: Any
    inputs: Mapping[str, Array]
    readings: Mapping[str, Array]
    notes: Sequence[str] = ()
    origin: Any = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Log":
        inputs, readings = (
            {n: values[rows] for n, values in each.items()} for each in (self.inputs, self.readings)
        )
        return replace(self, time=self.time[rows], stamps=self.stamps[rows], inputs=inputs, readings=readings)
