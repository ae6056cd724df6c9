"""Whether a filter's innovations look as its noise settings say they should.

If the model and the noise are right, each innovation over its sd is standard normal, and independent of
the others. No real model is exactly right, so a finding must be both significant and large.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..native.memory import Array
from .results import Estimates

LAGS = 20
_CHANCE = 0.002  # of each finding, when all is well
_SIZE_RANGE = (0.7, 1.4)
_LARGE_BIAS = 0.3
_LARGE_CORRELATION = 0.2
_CLIP = 5.0  # sds; the flags speak for single outliers


@dataclass(frozen=True)
class SensorCheck:
    """One sensor's innovations. `rms` is in its own unit, and `naive_rms` is that of repeating the last
    reading. `size` and `bias` are the RMS and mean of the normalised innovations: 1 and 0 at best.
    """

    count: int
    rms: float
    naive_rms: float
    size: float
    bias: float
    correlations: Array  # at lags 1, 2, ...

    @property
    def is_too_large(self) -> bool:
        return self.count > 0 and self.size > max(_SIZE_RANGE[1], self._chance_size(_CHANCE))

    @property
    def is_too_small(self) -> bool:
        return self.count > 0 and self.size < min(_SIZE_RANGE[0], self._chance_size(1 - _CHANCE))

    @property
    def is_biased(self) -> bool:
        limit = max(_LARGE_BIAS, 3.1 * self.size / math.sqrt(max(self.count, 1)))
        return self.count > 10 and abs(self.bias) > limit

    @property
    def is_white(self) -> bool:
        """By Ljung and Box's test."""
        n, r = self.count, self.correlations
        if not len(r) or np.abs(r).max() < _LARGE_CORRELATION:
            return True
        return bool(n * (n + 2) * np.sum(r**2 / (n - 1 - np.arange(len(r)))) < chdtri(len(r), _CHANCE))

    @property
    def is_consistent(self) -> bool:
        return self.is_white and not (self.is_too_large or self.is_too_small or self.is_biased)

    def _chance_size(self, tail: float) -> float:
        return math.sqrt(chdtri(self.count, tail) / self.count)


@dataclass(frozen=True)
class Consistency:
    """`nis` is the normalised innovation squared for each reading used, and should be near 1."""

    sensors: Mapping[str, SensorCheck]
    nis: float
    log_likelihood: float

    @property
    def is_consistent(self) -> bool:
        return all(check.is_consistent for check in self.sensors.values())


def check_consistency(estimates: Estimates, readings: Mapping[str, Array]) -> Consistency:
    predicted, spread = estimates.predicted, estimates.predicted_sd
    sensors = {name: _check(readings[name], predicted[name], spread[name]) for name in readings}
    used = estimates.used.sum()
    nis = float(estimates.nis.sum() / used) if used else math.nan
    return Consistency(sensors, nis, float(estimates.log_likelihood.sum()))


def _check(readings: Array, predicted: Array, spread: Array) -> SensorCheck:
    is_read = ~np.isnan(readings)
    readings = readings[is_read]
    errors = readings - predicted[is_read]
    if not len(errors):
        return SensorCheck(0, math.nan, math.nan, math.nan, math.nan, np.empty(0))
    scores = np.clip(errors / spread[is_read], -_CLIP, _CLIP)
    centred = scores - scores.mean()
    power = centred @ centred
    lags = range(1, min(LAGS, len(scores) // 5) + 1) if power else range(0)
    correlations = np.array([centred[lag:] @ centred[:-lag] / power for lag in lags])
    # The first reading is predicted from the start values alone, and has none before it to repeat.
    rms, naive_rms = _rms(errors[1:]), _rms(np.diff(readings))
    return SensorCheck(len(errors), rms, naive_rms, _rms(scores), float(scores.mean()), correlations)


def _rms(values: Array) -> float:
    return math.sqrt(values @ values / len(values)) if len(values) else math.nan
