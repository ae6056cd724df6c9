"""The bank of filters: one filter, run over the recent rows once for each supposed fault."""

import math
from collections.abc import Sequence

import numpy as np

from ..estimation.kernel import Kernel
from ..native.memory import Array
from .correction import corrected
from .detection import misfit
from .faults import SAME_TIME, Fault
from .history import History, Snapshot


class Bank:
    """Likelihoods of the rows in `history`, with the `known` faults and one more.

    `start` is the filter's state before the first row. A run begins at the fault's onset, from the state
    that the run with no further fault had there. Rows are counted from the first of the history.
    """

    def __init__(self, kernel: Kernel, start: Snapshot, history: History, known: Sequence[Fault]) -> None:
        self.kernel, self.layout, self.known = kernel, kernel.layout, known
        self.time = history.time
        self.raw, self.at = history.unfolded()
        self.rows = corrected(self.raw, known, self.layout)
        self._states = {0: start}
        self._likelihood = self.layout.statistics.start + 2
        self.results = self.run(0, self.rows)

    def row_at(self, onset: float) -> int:
        return min(int(np.searchsorted(self.time, onset - SAME_TIME * abs(onset))), len(self.time) - 1)

    def log_ratio(self, fault: Fault) -> float:
        """log p(readings | fault) - log p(readings | no such fault), or -inf where the filter fails."""
        first = self.at[self.row_at(fault.onset)]
        results = self.run(first, corrected(self.raw[first:], [*self.known, fault], self.layout))
        ratio = float(np.sum(results[:, self._likelihood] - self.results[first:, self._likelihood]))
        if fault.kind == "failed":
            errors = self.failed_readings(fault.target, fault.onset) - fault.size
            sd = self.sensor_sd(fault.target)
            ratio -= float(errors @ errors) / (2 * sd**2) + len(errors) * math.log(
                sd * math.sqrt(2 * math.pi)
            )
        return -math.inf if math.isnan(ratio) else ratio

    def misfit(self, *faults: Fault) -> Array:
        """Each row's normalised innovation squared and degrees of freedom, with these further faults."""
        rows = corrected(self.raw, [*self.known, *faults], self.layout)
        pairs = misfit(rows, self.run(0, rows) if faults else self.results, self.layout)
        for fault in faults:
            if fault.kind == "failed":
                column = self.layout.reading_at[fault.target]
                read = fault.is_active(rows[:, 0]) & np.isfinite(self.rows[:, column])
                pairs[read, 0] += ((self.raw[read, column] - fault.size) / self.sensor_sd(fault.target)) ** 2
                pairs[read, 1] += 1
        return np.asarray(pairs[self.at])

    def failed_readings(self, sensor: str, onset: float) -> Array:
        first, column = self.at[self.row_at(onset)], self.layout.reading_at[sensor]
        return np.asarray(self.raw[first:, column][np.isfinite(self.rows[first:, column])])

    def sensor_sd(self, sensor: str) -> float:
        return float(self.kernel.settings["sensor_sd"][self.layout.sensors.index(sensor)])

    def run(self, first: int, rows: Array) -> Array:
        """The results for `rows` in place of those from `first` on. NaN from where the filter fails."""
        if first not in self._states:
            before = max(row for row in self._states if row < first)
            self.run(before, self.rows[before:first])
            self._states[first] = self.kernel.snapshot()
        self.kernel.rewind(self._states[first])
        results = np.empty((len(rows), self.layout.result_length))
        results[self.kernel.run(rows, results)[0] :] = np.nan
        return results
