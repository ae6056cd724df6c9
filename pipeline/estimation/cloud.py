"""A cloud of weighted particles, one row for each name. c/cloud.c does the same."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..native.memory import Array

_BINS, _BINS_PER_SD = 192, 16


class Cloud:
    def __init__(self, values: Array, log_weight: Array) -> None:
        self.values, self.log_weight = values, log_weight.copy()
        self.weight = np.exp(log_weight)

    def drop_failed(self, stand_in: Array) -> None:
        """Take the weight off particles that are not finite, and put them at `stand_in`."""
        failed = ~np.isfinite(self.values).all(axis=0)
        self.log_weight[failed] = -np.inf
        self.values[:, failed] = np.pad(stand_in, (0, len(self.values) - len(stand_in)))[:, None]

    def weigh(self, row: int, reading: float, sd: float, tails: float = np.inf) -> None:
        """Multiply the weights by the density of `reading`, Gaussian or with `tails` degrees of freedom."""
        square = ((self.values[row] - reading) / sd) ** 2
        self.log_weight -= square / 2 if np.isinf(tails) else (tails + 1) / 2 * np.log(1 + square / tails)

    def normalise(self) -> float:
        """Scale the weights to a sum of 1. Gives the logarithm of the sum that they had."""
        top = self.log_weight.max()
        log_sum = top + np.log(np.exp(self.log_weight - top).sum())
        self.log_weight -= log_sum
        self.weight = np.exp(self.log_weight)
        return float(log_sum)

    @property
    def effective(self) -> float:
        """The effective sample size, 1 / sum(w²)."""
        return float(1 / (self.weight @ self.weight))

    @property
    def mean(self) -> Array:
        return self.values @ self.weight

    @property
    def root(self) -> Array:
        """A square root of the covariance, with a column for each particle."""
        return np.asarray((self.values - self.mean[:, None]) * np.sqrt(self.weight))

    def quantiles(self, levels: ArrayLike) -> Array:
        """By level and name, from a histogram that is finer than the sampling error."""
        levels, found = np.asarray(levels), []
        for values, mean, sd in zip(self.values, self.mean, np.linalg.norm(self.root, axis=1), strict=True):
            width = sd / _BINS_PER_SD
            places = np.clip(
                (values - mean) * (1 / width if width > 1e-300 else 0) + _BINS // 2, 0, _BINS - 1
            )
            bins = np.bincount(places.astype(int), self.weight, _BINS)
            running = bins.cumsum()
            at = np.minimum(np.searchsorted(running, levels), _BINS - 1)
            found.append(mean + width * (at + np.fmin(1 - (running[at] - levels) / bins[at], 1) - _BINS // 2))
        return np.array(found).T


def systematic_parents(weight: Array, u: float) -> NDArray[np.intp]:
    """Which particle each place copies: each is copied floor(N w) or ceil(N w) times, for u in [0, 1)."""
    running = weight.cumsum()
    ends = np.floor(running[:-1] * (len(weight) / running[-1]) + u)
    return np.searchsorted(ends, np.arange(len(weight)), side="right")
