"""The diagnosis of a recorded log."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...models.errors import InputError
from ..data.log import Log
from ..estimation import Estimates
from ..native.memory import Array
from .correction import corrected
from .detection import InnovationTest, innovations, misfit
from .filters import kalman_filter
from .findings import Event, Finding
from .monitor import Monitor
from .watch import Watch


@dataclass(frozen=True)
class Fitness:
    """How a Kalman filter fits a log, row by row.

    `innovations` are by sensor, in sds. `test` is the innovation test's sum over its threshold, and `nis`
    the mean normalised innovation squared for each reading.
    """

    innovations: dict[str, Array]
    test: Array
    nis: float


@dataclass(frozen=True)
class Diagnosis:
    """The faults in a log, and the estimates with each taken into account from its onset.

    `before` is the fit to the log as it is, and `after` the fit with the faults and outliers taken out.
    """

    faults: tuple[Finding, ...]
    events: tuple[Event, ...]
    estimates: Estimates
    before: Fitness
    after: Fitness

    def times_of(self, what: str) -> list[float]:
        return [event.time for event in self.events if event.what == what]

    @property
    def unexplained(self) -> list[tuple[float, float]]:
        """When each alarm that nothing explains was raised, and when it was given up."""
        spans, raised = [], 0.0
        for event in self.events:
            raised = event.time if event.what == "alarm" else raised
            if event.what == "unexplained":
                spans.append((raised, event.time))
        return spans


def diagnose_log(monitor: Monitor, log: Log) -> Diagnosis:
    """Run a fresh monitor along the log, then its estimator once more with all that was found."""
    layout, estimator = monitor.layout, monitor.estimator
    if not any(np.isfinite(values).any() for values in log.readings.values()):
        raise InputError("The log has no readings, so no fault can show. Check the columns under [sensors].")
    cast(Watch, monitor.kernel).keeps_all_events = True  # the outliers are known only by theirs
    monitor.filter(log)
    monitor.conclude()
    raw = monitor.rows(log.time, log.inputs, log.readings)
    mended = corrected(raw, monitor.faults, layout)
    for event in monitor.events:
        if event.what == "outlier" and event.target:
            mended[log.time == event.time, layout.reading_at[event.target]] = np.nan
    inputs = {name: mended[:, at] for name, at in layout.input_at.items()}
    readings = {name: mended[:, at] for name, at in layout.reading_at.items()}
    estimator.reset()
    estimates = estimator.filter(replace(log, inputs=inputs, readings=readings))
    scout, test = kalman_filter(estimator), InnovationTest(monitor.options)
    start = scout.snapshot()

    def fitness(rows: Array) -> Fitness:
        scout.rewind(start)
        results = np.empty((len(rows), scout.layout.result_length))
        results[scout.run(rows, results)[0] :] = np.nan
        pairs, errors = misfit(rows, results, scout.layout), innovations(rows, results, scout.layout)
        total, degrees = np.nansum(pairs, axis=0)
        by_sensor = dict(zip(layout.sensors, errors.T, strict=True))
        return Fitness(by_sensor, test.share(log.time, pairs), float(total / max(degrees, 1)))

    return Diagnosis(monitor.faults, monitor.events, estimates, fitness(raw), fitness(mended))
