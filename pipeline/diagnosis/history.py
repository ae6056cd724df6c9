"""The recent rows, and the filters' states at some of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..estimation.layout import Layout
from ..native.memory import Array
from .faults import SAME_TIME

Snapshot = dict[str, Array]


@dataclass(frozen=True)
class Checkpoint:
    """The states of the estimator and the scout before the row with this number."""

    row: int
    estimator: Snapshot
    scout: Snapshot

    def arrays(self, prefix: str) -> Snapshot:
        parts = {"estimator": self.estimator, "scout": self.scout}
        named = {f"{prefix}.{part}.{name}": value for part in parts for name, value in parts[part].items()}
        return {f"{prefix}.row": np.array(float(self.row)), **named}

    @classmethod
    def from_arrays(cls, arrays: Snapshot, prefix: str) -> "Checkpoint":
        def under(start: str) -> Snapshot:
            return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}

        return cls(int(arrays[f"{prefix}.row"]), under(f"{prefix}.estimator."), under(f"{prefix}.scout."))


@dataclass(frozen=True)
class History:
    """Rows as they came, with no gaps in their inputs, from the first checkpoint on.

    `held` are the inputs asked for after each row, which differ from the row's own where a controller
    moved them. `fit` has the two columns of `misfit`, then each sensor's innovation in sds.
    Nothing is changed in place.
    """

    rows: Array
    held: Array
    fit: Array
    checkpoints: tuple[Checkpoint, ...]

    @classmethod
    def starting(cls, checkpoint: Checkpoint, layout: Layout) -> "History":
        widths = layout.row_length, len(layout.inputs), 2 + len(layout.sensors)
        rows, held, fit = (np.empty((0, width)) for width in widths)
        return cls(rows, held, fit, (checkpoint,))

    @classmethod
    def from_arrays(cls, arrays: Snapshot) -> "History":
        points = tuple(Checkpoint.from_arrays(arrays, f"past{k}") for k in range(int(arrays["past.count"])))
        return cls(arrays["past.rows"], arrays["past.held"], arrays["past.fit"], points)

    def arrays(self) -> Snapshot:
        arrays = {"past.rows": self.rows, "past.held": self.held, "past.fit": self.fit}
        for k, point in enumerate(self.checkpoints):
            arrays |= point.arrays(f"past{k}")
        return {**arrays, "past.count": np.array(float(len(self.checkpoints)))}

    @property
    def first(self) -> int:
        return self.checkpoints[0].row

    @property
    def end(self) -> int:
        """The number of the next row."""
        return self.first + len(self.rows)

    @property
    def time(self) -> Array:
        return self.rows[:, 0]

    @property
    def misfit(self) -> Array:
        return self.fit[:, :2]

    @property
    def innovations(self) -> Array:
        return self.fit[:, 2:]

    def row_at(self, time: float) -> int:
        """The number of the first row at or after `time`, among those kept."""
        return self.first + int(np.searchsorted(self.time, time - SAME_TIME * abs(time)))

    def checkpoint_before(self, row: int) -> Checkpoint:
        return [self.checkpoints[0], *(point for point in self.checkpoints if point.row <= row)][-1]

    def extended(self, rows: Array, fit: Array) -> "History":
        return History(
            np.concatenate([self.rows, rows]),
            np.concatenate([self.held, rows[:, 1 : 1 + self.held.shape[1]]]),
            np.concatenate([self.fit, fit]),
            self.checkpoints,
        )

    def holding(self, index: int, value: float) -> "History":
        held = self.held.copy()
        held[-1, index] = value
        return replace(self, held=held)

    def since(self, row: int) -> "History":
        """Without the rows before the last checkpoint that is not after `row`."""
        first = self.checkpoint_before(row).row
        kept = slice(first - self.first, None)
        points = tuple(point for point in self.checkpoints if point.row >= first)
        return History(self.rows[kept], self.held[kept], self.fit[kept], points)

    def unfolded(self) -> tuple[Array, NDArray[np.intp]]:
        """The rows, with each move as a row of its own that has no readings, and where each old row went."""
        inputs = slice(1, 1 + self.held.shape[1])
        moved = np.flatnonzero((self.held != self.rows[:, inputs]).any(axis=1))
        moves = np.full((len(moved), self.rows.shape[1]), np.nan)
        moves[:, 0], moves[:, inputs] = self.time[moved], self.held[moved]
        numbers = np.arange(len(self.rows))
        return np.insert(self.rows, moved + 1, moves, axis=0), numbers + np.searchsorted(moved, numbers)
