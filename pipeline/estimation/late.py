"""Samples that arrive after they were taken. Needs only NumPy, and is exported."""

import numpy as np

from ..native.memory import Array
from .kernel import DONE, Kernel
from .layout import Flag

SAME_TIME = 1e-6  # of the delay


class LateKernel(Kernel):
    """Keeps the recent rows, and the state from before them. When a sample arrives, it goes into the row
    at which it was taken, or a new one, and those rows are run again. This is exact for any method.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.layout, self.native = kernel, kernel.layout, kernel.native
        self.settings, self.state, self.trouble = kernel.settings, kernel.state, kernel.trouble
        self._late = np.flatnonzero(self.layout.delays)
        self._columns = self._late + 1 + len(self.layout.inputs)
        self._anchor = kernel.snapshot()
        self._recent = np.empty((0, self.layout.row_length + 1))  # each row, then its log-likelihood

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        before, start = self.snapshot(), 0
        arrivals = np.flatnonzero(~np.isnan(rows[:, self._columns]).all(axis=1))
        for stop in np.unique([*(arrivals + 1), len(rows)]):
            timely = rows[start:stop].copy()
            timely[:, self._columns] = np.nan
            done, code = self.kernel.run(timely, results[start:stop])
            if code == DONE and stop:
                likelihood = results[start:stop, self.layout.statistics.start + 2]
                self._recent = np.vstack([self._recent, np.column_stack([timely, likelihood])])
                done, code = done - 1, self._catch_up(rows[stop - 1], results[stop - 1])
            if code != DONE:
                self.rewind(before)
                return start + done, code
            start = stop
        return len(rows), DONE

    def snapshot(self) -> dict[str, Array]:
        anchor = {f"before_recent_{name}": value for name, value in self._anchor.items()}
        return {**self.kernel.snapshot(), **anchor, "recent": self._recent.copy()}

    def rewind(self, snapshot: dict[str, Array]) -> None:
        self.kernel.rewind(snapshot)
        self._anchor = {name: snapshot[f"before_recent_{name}"] for name in self._anchor}
        self._recent = snapshot["recent"].copy()

    def hold(self, position: int, value: float) -> None:
        # An empty row at the same time, so that the last row's readings keep the inputs they were taken at.
        row = np.full((1, self.layout.row_length), np.nan)
        row[0, 0], row[0, position] = self.state["time"], value
        if len(self._recent):
            self.run(row, np.empty((1, self.layout.result_length)))
        else:
            self.kernel.hold(position, value)
            self._anchor = self.kernel.snapshot()

    def _catch_up(self, row: Array, result: Array) -> int:
        """Place the samples in `row`, forget rows that none can reach any more, and mend `result`."""
        layout, placed = self.layout, []
        earlier_likelihood = self._recent[:-1, -1].sum()
        flags = int(result[layout.statistics.stop - 1])
        for sensor, column in zip(self._late, self._columns, strict=True):
            if np.isnan(row[column]):
                continue
            if (time := self._place(row[0], layout.delays[sensor], int(column), row[column])) is None:
                flags |= Flag.REJECTED
            else:
                placed.append((sensor, column, time))
        recent = self._recent
        expired = int(np.searchsorted(recent[:, 0], row[0] - max(layout.delays) * (1 + 2 * SAME_TIME))) - 1
        if placed or expired > 64 + len(recent) // 2:
            expired = max(expired, 0)
            rows, results = np.ascontiguousarray(recent[:, :-1]), np.empty((len(recent), len(result)))
            self.kernel.rewind(self._anchor)
            code = self.kernel.run(rows[:expired], results[:expired])[1]
            self._anchor = self.kernel.snapshot()
            if code := code or self.kernel.run(rows[expired:], results[expired:])[1]:
                return code
            recent[:, -1] = results[:, layout.statistics.start + 2]
            self._recent = recent[expired:]
            result[:] = results[-1]
            result[layout.statistics.start + 2] = recent[:, -1].sum() - earlier_likelihood
            for sensor, column, time in placed:
                taken = results[np.flatnonzero((rows[:, 0] == time) & ~np.isnan(rows[:, column]))[-1]]
                flags |= int(taken[layout.statistics.stop - 1])
                for part in (layout.predicted, layout.spread):
                    result[part.start + sensor] = taken[part.start + sensor]
        result[layout.statistics.stop - 1] = flags
        return DONE

    def _place(self, now: float, delay: float, column: int, value: float) -> float | None:
        """The time of the row that takes the sample, or None if it was taken before the first."""
        times, taken = self._recent[:, 0], now - delay
        slack = SAME_TIME * delay + 4 * np.spacing(abs(now))
        after = int(np.searchsorted(times, taken + slack, side="right"))
        if not after:
            return None
        first = int(np.searchsorted(times, taken - slack))
        if first == after or not np.isnan(self._recent[first, column]):
            self._recent = np.insert(self._recent, after, np.nan, axis=0)
            self._recent[after, 0], self._recent[after, -1] = (
                taken if first == after else times[after - 1],
                0.0,
            )
            first = after
        self._recent[first, column] = value
        return float(self._recent[first, 0])
