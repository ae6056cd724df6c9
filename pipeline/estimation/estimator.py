"""An estimator of any method, for rows, logs and tables."""

import time
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models import InputError, NumericalError, PlantcWarning
from ..data.log import Log
from ..native.memory import Array
from ..native.progress import waiting
from ..simulation.failure import explain_failure
from .core import NO_DATES_NOW, Core
from .method import Method
from .problem import Problem
from .results import Estimates
from .settings import EstimatorSettings

if TYPE_CHECKING:
    import pandas as pd

METHODS = {
    "ekf": "ekf.ExtendedKalman",
    "ukf": "ukf.UnscentedKalman",
    "pf": "particles.ParticleFilter",
    "dual-pf": "dual.DualParticleFilter",
    "mhe": "mhe.MovingHorizon",
    "uio": "uio.UnknownInputObserver",
}

TableReader = Callable[["pd.DataFrame", "Estimator"], Log]


class Estimator(Core):
    """Made by `Study.estimator`. It has `step`, `run`, `save` and `restore`, whatever the method."""

    def __init__(self, problem: Problem, options: EstimatorSettings, read_table: TableReader) -> None:
        module, _, name = METHODS[options.method].partition(".")
        self.problem, self.options, self.read_table = problem, options, read_table
        self.method: Method = getattr(import_module(f".{module}", __package__), name)(problem, options)
        super().__init__(self.method.fastest())

    def run(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """`step` on each row of a table with the study's columns, from where the estimator stands."""
        log = self.read_table(table, self)
        # Names that would clash in the table are refused before any row is run.
        Estimates(self.layout, np.empty(0), np.empty((0, self.layout.result_length))).columns()
        return as_frame(log, self.filter(log))

    def filter(self, log: Log) -> Estimates:
        """`run` on a log that is already read, with the predictions and likelihoods too."""
        if self.options.smooth and self.time is not None:
            raise InputError(
                "[estimator] smooth: a smoother takes the whole log at once. Call reset() first."
            )
        if log.origin and self.origin is None and self.time is not None:
            raise InputError(NO_DATES_NOW)
        rows = self.rows(log.time, log.inputs, log.readings)
        with self._undone_on_failure():
            estimates = self.run_rows(rows)
            if self.options.smooth and len(log):
                self._smooth(rows, estimates.values_by_row)
        self.origin = log.origin or self.origin
        return estimates

    def _smooth(self, rows: Array, results: Array) -> None:
        from .smoother import Smoother

        if self.options.method != "ekf" or self.options.fading != 1:
            message = (
                "With smooth = true the means and sds are the extended Kalman smoother's, without fading."
            )
            warnings.warn(message, PlantcWarning, stacklevel=3)
        smoothed = Smoother(self.problem, self.options).smooth(rows)
        results[:, : smoothed.shape[1]] = smoothed

    def _run_into(self, rows: Array, results: Array) -> None:
        """The parts grow while they are quick, so that progress shows and an interrupt is heard."""
        start, size = 0, 256
        with waiting(f"Estimating by {self.layout.method}", len(results)) as report:
            while start < len(results):
                began, part = time.monotonic(), slice(start, start + size)
                super()._run_into(rows[part], results[part])
                start += size
                size *= 4 if time.monotonic() - began < 0.05 else 1
                report(start)

    def _numerical_failure(self, row: Array) -> NumericalError:
        held, given = self.kernel.state["inputs"], row[1 : 1 + len(self.layout.inputs)]
        inputs = [held, np.where(np.isnan(given), held, given)]
        return explain_failure(self.problem.equations, self.kernel.trouble, inputs, row[0])


def as_columns(log: Log, estimates: Estimates) -> dict[str, Any]:
    """The estimates beside the log's own kind of time."""
    return {"time": getattr(log.stamps, "array", log.stamps), **estimates.columns()}


def as_frame(log: Log, estimates: Estimates) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(as_columns(log, estimates), copy=False)
