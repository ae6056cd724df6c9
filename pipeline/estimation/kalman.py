"""The two operations of a square-root filter. A covariance is root @ root.T, so it cannot go negative."""

import numpy as np

from ..native.memory import Array
from .layout import Flag
from .method import Method


def triangularise(rows: Array, noise: Array) -> tuple[Array, Array]:
    """The lower-triangular L with L L' = A A' + diag(noise²), by Householder reflections.

    A is the first len(noise) rows. Any further rows go through the same reflections, and the second
    result is the part of them that L's columns leave unexplained.
    """
    rest, lower = rows.copy(), np.zeros((len(rows), len(noise)))
    for k, q in enumerate(noise):
        lower[k, k] = size = np.sqrt(rest[k] @ rest[k] + q * q)
        if size > 1e-150:
            lower[k + 1 :, k] = rest[k + 1 :] @ rest[k] / size
            rest[k + 1 :] -= np.outer(lower[k + 1 :, k] / (size + q), rest[k])
    return lower, rest[len(noise) :]


def screen(
    method: Method, predicted: Array, variance: Array, readings: Array, result: Array
) -> tuple[Array, int]:
    """Note the sensors' predictions in `result`. Gives the readings that pass the gate, and the flags."""
    settings, layout = method.settings, method.layout
    result[layout.predicted] = predicted
    result[layout.spread] = spread = np.sqrt(variance + settings["sensor_sd"] ** 2)
    distance = np.abs(readings - predicted) / spread
    is_rejected = distance > settings["gate"]
    flags = Flag.OUTLIER * bool((distance > settings["outlier"]).any()) + Flag.REJECTED * bool(
        is_rejected.any()
    )
    return np.where(is_rejected, np.nan, readings), flags


def correct(method: Method, mean: Array, root: Array, readings: Array, result: Array) -> Array:
    """Potter's update of the states and observed variables, in place and one reading at a time.

    With f the sensor's row of the root and s = f f' + r²:
    mean += root f' (y - mean_f) / s, and root -= root f' f / (s + r sqrt(s)). Gives the readings used.
    """
    at = method.problem.sensor_at
    readings, flags = screen(method, mean[at], (root[at] ** 2).sum(axis=1), readings, result)
    used = np.flatnonzero(~np.isnan(readings))
    nis = log_size = 0.0
    for j in used:
        f, r = root[at[j]].copy(), method.settings["sensor_sd"][j]
        s, innovation, cross = f @ f + r * r, readings[j] - mean[at[j]], root @ f
        mean += cross * (innovation / s)
        root -= np.outer(cross / (s + r * np.sqrt(s)), f)
        nis, log_size = nis + innovation**2 / s, log_size + np.log(2 * np.pi * s)
    result[method.layout.statistics] = nis, len(used), -(nis + log_size) / 2, flags
    return readings
