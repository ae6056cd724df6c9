"""The filters that a monitor runs: the user's estimator, and a Kalman filter beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..estimation import Estimator
from ..estimation.core import Core
from ..estimation.ekf import ExtendedKalman
from ..estimation.kernel import DONE, Kernel
from ..estimation.method import Method
from ..estimation.particles import ParticleFilter
from ..estimation.ukf import UnscentedKalman
from ..native.memory import Array
from .bank import Bank
from .correction import corrected
from .detection import innovations, misfit
from .faults import Fault
from .history import Checkpoint, History


def kalman_filter(estimator: Estimator) -> Kernel:
    """A UKF beside a UKF, and else an EKF, at the start."""
    if estimator.options.method == "ukf":
        return _ungated(estimator, UnscentedKalman, "ukf")
    return _ungated(estimator, ExtendedKalman, "ekf")


def _ungated(estimator: Estimator, method: type[Method], name: str) -> Kernel:
    """A gate would hide a large fault."""
    options = estimator.options.model_copy(update={"method": name, "gate": None})
    return Core(method(estimator.problem, options).fastest()).kernel


class Filters:
    """The scout is a Kalman filter that searches for onsets and sizes, at a fraction of the particles' cost.

    Where the estimator is a particle filter, that raises the alarms, and a bank of its copies weighs what
    the scout proposes. With any other method the scout does those too.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.layout = estimator.kernel, estimator.layout
        options = estimator.options
        self.scout = kalman_filter(estimator)
        self.particles = _ungated(estimator, ParticleFilter, "pf") if options.method == "pf" else None
        self._scout_watches = self.particles is None or options.gate is not None
        self.trouble = self.estimator.trouble.copy()

    def checkpoint(self, row: int) -> Checkpoint:
        return Checkpoint(row, self.estimator.snapshot(), self.scout.snapshot())

    def rewind(self, checkpoint: Checkpoint) -> None:
        self.estimator.rewind(checkpoint.estimator)
        self.scout.rewind(checkpoint.scout)

    def run(self, rows: Array, results: Array) -> tuple[int, int, Array]:
        """As a kernel's `run`, and a history's `fit`. A single row that fails changes neither filter."""
        before, scouted = self.scout.snapshot(), np.empty((len(rows), self.scout.layout.result_length))
        for kernel, into in ((self.scout, scouted), (self.estimator, results)):
            done, code = kernel.run(rows, into)
            if code != DONE:
                self.trouble[:] = kernel.trouble
                self.scout.rewind(before)
                return done, code, np.empty((0, 2))
        watched = (scouted, self.scout.layout) if self._scout_watches else (results, self.layout)
        return len(rows), DONE, np.hstack([misfit(rows, *watched), innovations(rows, *watched)])

    def hold(self, position: int, value: float) -> None:
        self.estimator.hold(position, value)
        self.scout.hold(position, value)

    def replay(self, history: History, faults: Sequence[Fault], row: int) -> tuple[History, Array] | None:
        """Run again with these faults, from before `row`. Gives the new history and the last row's result.

        Where a filter fails, both are put back, and the answer is None.
        """
        now, start, first = self.checkpoint(history.end), history.checkpoint_before(row), history.first
        inputs = slice(1, 1 + len(self.layout.inputs))
        rows, moves = history.rows.copy(), history.rows.copy()
        moves[:, inputs] = history.held
        rows, moves = corrected(rows, faults, self.layout), corrected(moves, faults, self.layout)
        moved = rows[:, inputs] != moves[:, inputs]
        later = {point.row - first for point in history.checkpoints if point.row > start.row}
        points = [point for point in history.checkpoints if point.row <= start.row]
        fit, results = history.fit.copy(), np.empty((len(rows), self.layout.result_length))
        self.rewind(start)
        begin = start.row - first
        for end in sorted({*later, *(np.flatnonzero(moved.any(axis=1)) + 1).tolist(), len(rows)}):
            if end <= begin:
                continue
            _, code, part = self.run(rows[begin:end], results[begin:end])
            if code != DONE:
                self.rewind(now)
                return None
            fit[begin:end], begin = part, end
            for position in np.flatnonzero(moved[end - 1]) + 1:
                self.hold(int(position), moves[end - 1, position])
            if end in later:
                points.append(self.checkpoint(first + end))
        return replace(history, fit=fit, checkpoints=tuple(points)), results[-1]

    def scout_bank(self, history: History, known: Sequence[Fault]) -> Bank:
        """The scout is left in any state: `rewind` it afterwards."""
        return Bank(self.scout, history.checkpoints[0].scout, history, known)

    def particle_bank(self, history: History, known: Sequence[Fault], onset: float) -> Bank | None:
        """For faults from `onset` on, or None where the estimator is no particle filter."""
        if self.particles is None:
            return None
        recent = history.since(history.row_at(onset))
        return Bank(self.particles, recent.checkpoints[0].estimator, recent, known)
