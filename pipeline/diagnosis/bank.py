"""The bank of filters: one filter, run over the recent rows once for each supposed fault."""

import math
from collections.abc import Sequence

import numpy as np

from ..estimation.kernel import Kernel
from ..native.memory import Array
from .correction import corrected
from .detection import innovations, misfit
from .faults import Fault
from .history import History, Snapshot

_MOST_OUTLIERS = 8
_OUTLIER_SDS = 4.0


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
        self.results = self._run(0, self.rows)

    def row_at(self, onset: float) -> int:
        return min(int(np.searchsorted(self.time, onset - 1e-12 * abs(onset))), len(self.time) - 1)

    def log_ratio(self, fault: Fault) -> float:
        """log p(readings | fault) - log p(readings | no such fault), or -inf where the filter fails."""
        first = self.at[self.row_at(fault.onset)]
        results = self._run(first, corrected(self.raw[first:], [*self.known, fault], self.layout))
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
        pairs = misfit(rows, self._run(0, rows) if faults else self.results, self.layout)
        for fault in faults:
            if fault.kind == "failed":
                column = self.layout.reading_at[fault.target]
                read = fault.is_active(rows[:, 0]) & np.isfinite(self.rows[:, column])
                pairs[read, 0] += ((self.raw[read, column] - fault.size) / self.sensor_sd(fault.target)) ** 2
                pairs[read, 1] += 1
        return np.asarray(pairs[self.at])

    def outliers(self, since: int) -> tuple[float, list[tuple[int, str]]]:
        """The log ratio for a few wild readings and no lasting fault, and their rows and sensors.

        A wild reading counts as fitted exactly. Each after the first costs as much as one 4 sd out.
        """
        first, layout = self.at[since], self.layout
        rows, results = self.rows[first:].copy(), self.results[first:]
        credit = -float(results[:, self._likelihood].sum()) + _OUTLIER_SDS**2 / 2
        wild: list[tuple[int, str]] = []
        best, count = -math.inf, 0
        for _ in range(_MOST_OUTLIERS):
            distance = np.nan_to_num(np.abs(innovations(rows, results, layout)))
            # A wild reading spoils the predictions after it, so take the first of the large ones.
            row = int(np.argmax(distance.max(axis=1) >= distance.max() / 2))
            sensor = int(distance[row].argmax())
            if distance.max() < _OUTLIER_SDS:
                break
            spread = results[row, layout.spread][sensor]
            credit -= math.log(spread * math.sqrt(2 * math.pi)) + _OUTLIER_SDS**2 / 2
            rows[row, 1 + len(layout.inputs) + sensor] = np.nan
            wild.append((int(np.searchsorted(self.at, first + row)), layout.sensors[sensor]))
            results = self._run(first, rows)
            if (ratio := credit + float(results[:, self._likelihood].sum())) > best:
                best, count = ratio, len(wild)
        return best, wild[:count]

    def failed_readings(self, sensor: str, onset: float) -> Array:
        first, column = self.at[self.row_at(onset)], self.layout.reading_at[sensor]
        return np.asarray(self.raw[first:, column][np.isfinite(self.rows[first:, column])])

    def sensor_sd(self, sensor: str) -> float:
        return float(self.kernel.settings["sensor_sd"][self.layout.sensors.index(sensor)])

    def _run(self, first: int, rows: Array) -> Array:
        """The results for `rows` in place of those from `first` on. NaN from where the filter fails."""
        if first not in self._states:
            before = max(row for row in self._states if row < first)
            self._run(before, self.rows[before:first])
            self._states[first] = self.kernel.snapshot()
        self.kernel.rewind(self._states[first])
        results = np.empty((len(rows), self.layout.result_length))
        results[self.kernel.run(rows, results)[0] :] = np.nan
        return results
