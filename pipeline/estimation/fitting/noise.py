"""Drifts and sensor sds by maximum likelihood, from the extended Kalman filter's innovations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....models import NumericalError
from ....models.system import Array
from ...data.log import Log
from ...native.progress import waiting
from ..estimator import Estimator
from ..results import Estimates

_DECADE = math.log(10)
_RANGE = 8 * _DECADE  # around each first guess
_RESTING = 8  # equal readings in a row
_SLIGHT = 0.5  # of log-likelihood: one standard error


@dataclass(frozen=True)
class Level:
    """A drift or sd, before and after. `factor` is its standard error, as a factor either way.

    Where the log cannot tell the level from 0, `factor` is infinite: a drift is then 0, and a sensor's
    sd is the largest that fits about as well.
    """

    value: float
    before: float
    factor: float


@dataclass(frozen=True)
class Noise:
    """`nis` is the mean normalised innovation squared for each reading, and should be near 1.

    `start_sd` holds the sds that were widened to cover how far the fit moved a drifting variable's start.
    `saturated` counts the readings that the likelihood leaves out, for each sensor that has any.
    """

    drifts: Mapping[str, Level]
    sensors: Mapping[str, Level]
    start_sd: Mapping[str, float]
    log_likelihood: float
    log_likelihood_before: float
    nis: float
    prediction_rms: Mapping[str, float]
    saturated: Mapping[str, int]


def tune_noise(
    estimator: Estimator, log: Log, drifting: Sequence[str], start_sd: Mapping[str, float]
) -> Noise:
    """The drifts of `drifting` and the sds of the sensors under which the log is most likely."""
    from scipy.optimize import minimize

    likelihood = _Likelihood(estimator, log, drifting)
    point = first = np.log(likelihood.first_guess())
    with np.errstate(all="ignore"), waiting("Tuning the noise"):
        before = likelihood.total(np.log(likelihood.given))
        # The likelihood is flat where a level is far too small, so slopes alone would leave it there.
        drifts = (np.arange(len(point)) < len(drifting)).astype(float)
        for _ in range(2):
            for direction in (np.ones(len(point)), drifts, *np.eye(len(point))):
                trials = [
                    point + decades * _DECADE * direction for decades in (0, -3, -2, -1, -0.5, 0.5, 1, 2, 3)
                ]
                point = _best(
                    likelihood, [np.clip(trial, first - _RANGE, first + _RANGE) for trial in trials]
                )
            if (level := likelihood.total(point)) == -np.inf:
                likelihood.run(point)  # to name the equation that fails
                raise NumericalError(
                    "The readings have no finite likelihood. Check the model and the starts."
                )
            # From the edge of the flat part, slopes show whether a level can take over from another.
            lifted = point
            for k in range(len(point)):
                lifted = np.minimum(_raised(likelihood, lifted, k, 4 * _SLIGHT), first + _RANGE)
            found = minimize(
                lambda trial, level=level: min(level - likelihood.total(trial), 1e6) / likelihood.count,
                lifted,
                method="L-BFGS-B",
                bounds=np.column_stack([first - _RANGE, first + _RANGE]),
                options={"eps": 1e-5, "ftol": 1e-3 / likelihood.count, "gtol": 1e-7, "maxiter": 60},
            )
            point = _best(likelihood, [point, found.x])
        point, is_known = _without_the_needless(likelihood, point, len(drifting))
        factors = np.full(len(point), np.inf)
        factors[is_known] = np.exp(likelihood.standard_errors(point, np.flatnonzero(is_known)))
        estimates = likelihood.run(point)
        total = float(np.sum(estimates.log_likelihood))
        nis = float(np.sum(estimates.nis) / np.sum(estimates.used))
        predicted = likelihood.run(point, estimator.rows(log.time, log.inputs, log.readings)).predicted
    levels = [
        Level(*numbers) for numbers in np.column_stack([np.exp(point), likelihood.given, factors]).tolist()
    ]
    return Noise(
        dict(zip(drifting, levels, strict=False)),
        dict(zip(likelihood.sensors, levels[len(drifting) :], strict=True)),
        start_sd,
        total,
        before,
        nis,
        {
            name: float(np.sqrt(np.nanmean((log.readings[name] - predicted[name]) ** 2)))
            for name in likelihood.sensors
        },
        likelihood.saturated,
    )


def _saturated(readings: Array) -> np.typing.NDArray[np.bool_]:
    """Readings that rest on the series' highest or lowest value, unless most do.

    They carry no noise. A model that saturates too predicts them exactly, which an sd of 0 would suit best.
    """
    read, is_saturated = readings[np.isfinite(readings)], np.zeros(len(readings), bool)
    for limit in (read.min(), read.max()) if len(read) >= _RESTING else ():
        if np.lib.stride_tricks.sliding_window_view(read == limit, _RESTING).all(axis=1).any():
            is_saturated |= readings == limit
    return is_saturated if 2 * is_saturated.sum() < len(read) else np.zeros_like(is_saturated)


class _Likelihood:
    """Of a point that holds the logarithms of the drifts, and then of the sensors' sds."""

    def __init__(self, estimator: Estimator, log: Log, drifting: Sequence[str]) -> None:
        problem = estimator.problem
        self._estimator, self._log = estimator, log
        left_out = {name: _saturated(values) for name, values in log.readings.items()}
        self.saturated = {name: int(rows.sum()) for name, rows in left_out.items() if rows.any()}
        readings = {name: np.where(rows, np.nan, log.readings[name]) for name, rows in left_out.items()}
        self._rows = estimator.rows(log.time, log.inputs, readings)
        self.sensors = [name for name in problem.sensors if np.isfinite(log.readings[name]).any()]
        self.count = sum(int(np.isfinite(log.readings[name]).sum()) for name in self.sensors)
        self._drift_at = [problem.system.states.index(name) for name in drifting]
        self._sensor_at = [list(problem.sensors).index(name) for name in self.sensors]
        self.given = np.concatenate([problem.drift[self._drift_at], problem.sensor_sd[self._sensor_at]])

    def first_guess(self) -> Array:
        """What the study gives, or else a drift that adds a tenth of the state's size over the log."""
        scale = self._estimator.problem.scale[self._drift_at]
        usual = np.append(0.1 * scale / np.sqrt(np.ptp(self._log.time) or 1.0), self.given[len(scale) :])
        return np.where(self.given > 0, self.given, usual)

    def run(self, point: Array, rows: Array | None = None) -> Estimates:
        settings, levels = self._estimator.kernel.settings, np.exp(point)
        self._estimator.reset()
        settings["drift"][self._drift_at] = levels[: len(self._drift_at)]
        settings["sensor_sd"][self._sensor_at] = levels[len(self._drift_at) :]
        return self._estimator.run_rows(self._rows if rows is None else rows)

    def total(self, point: Array) -> float:
        try:
            total = float(np.sum(self.run(point).log_likelihood))
        except NumericalError:
            return -np.inf
        return total if np.isfinite(total) else -np.inf

    def standard_errors(self, point: Array, which: Sequence[int] | np.typing.NDArray[np.intp]) -> Array:
        """From the outer product of the rows' scores."""
        here, steps = self.run(point).log_likelihood.copy(), 1e-3 * np.eye(len(point))[which]
        scores = np.array([(self.run(point + step).log_likelihood - here) / 1e-3 for step in steps])
        information = scores.reshape(len(which), len(here)) @ scores.reshape(len(which), len(here)).T
        return np.asarray(np.sqrt(np.diag(np.linalg.inv(information + 1e-4 * np.eye(len(which))))))


def _best(likelihood: _Likelihood, points: Sequence[Array]) -> Array:
    return max(points, key=likelihood.total)


def _without_the_needless(
    likelihood: _Likelihood, point: Array, drifts: int
) -> tuple[Array, np.typing.NDArray[np.bool_]]:
    """Settle each level that might as well be 0, and say which of them are known."""
    floor, is_known = likelihood.total(point) - _SLIGHT, np.ones(len(point), bool)
    for k, direction in enumerate(np.eye(len(point))):
        if likelihood.total(point - 4 * _DECADE * direction) < floor:
            continue
        is_known[k] = False
        if k < drifts:
            point = np.where(direction, -np.inf, point)
    for k in (np.flatnonzero(~is_known[drifts:]) + drifts).tolist():
        point = _raised(likelihood, point, k, _SLIGHT)
    return point, is_known


def _raised(likelihood: _Likelihood, point: Array, k: int, cost: float) -> Array:
    """The point with level k as high as this much log-likelihood pays for."""
    floor, direction = likelihood.total(point) - cost, np.eye(len(point))[k]
    for step in _RANGE / 2.0 ** np.arange(8):
        if likelihood.total(point + step * direction) >= floor:
            point = point + step * direction
    return point
