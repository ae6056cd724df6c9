"""The sampling importance resampling (SIR) particle filter."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..native.memory import Array, padded
from ..simulation.virtual import NotFinite
from .cloud import Cloud, systematic_parents
from .draws import normals, stream_key, uniform
from .kalman import correct, triangularise
from .layout import Flag
from .method import Method
from .problem import Problem
from .settings import EstimatorSettings

_MOST_LANES = 128  # a block of this many particles stays in the first-level cache
_PARTICLES_PER_THREAD = 5000
_MOVE, _RESAMPLE, _JITTER = range(3)  # streams of random numbers

Mask = NDArray[np.bool_]


class ParticleFilter(Method):
    """Particles move by the model and its drift, and are weighed by the readings.

    With `rescue`, copies made by resampling are spread again, and a row whose weights would collapse
    moves the particles by an ensemble Kalman update instead.
    """

    c_files = ("random.c", "cloud.c", "particles.c")

    def __init__(self, problem: Problem, options: EstimatorSettings) -> None:
        self.count = options.particles
        blocks = math.ceil(self.count / _MOST_LANES)
        self.lanes = padded(math.ceil(self.count / blocks))
        self.places = blocks * self.lanes
        self.quantiles = tuple(sorted(set(options.quantiles)))
        super().__init__(problem, options)

    def own_settings(self) -> Mapping[str, ArrayLike]:
        options, count, tails = self.options, self.count, self.options.tails
        log_peak = -math.log(2 * math.pi) / 2
        if tails:
            log_peak = math.lgamma((tails + 1) / 2) - math.lgamma(tails / 2) - math.log(math.pi * tails) / 2
        silverman = (4 / (count * (self.n + 2))) ** (1 / (self.n + 4))
        return {
            "seed": options.seed,
            "start_sd": self.problem.sd,
            "is_unknown": self.problem.is_unknown,
            "resample": options.resample,
            "collapse": min(max(5, 0.02 * count), 0.25 * count, 200),
            "bandwidth": silverman / 2 if options.rescue else 0.0,  # half, to keep separate modes apart
            "tails": tails or np.inf,
            "log_peak": log_peak,
            "levels": self.quantiles,
            "even_log_weight": -math.log(count),
        }

    def initial_state(self) -> Mapping[str, ArrayLike]:
        log_weight = np.where(np.arange(self.places) < self.count, -math.log(self.count), -np.inf)
        return {"w": self.equations.start, "cloud": np.zeros((self.n, self.places)), "log_weight": log_weight}

    def c_sizes(self) -> Mapping[str, int]:
        return {
            "PARTICLES": self.count,
            "CLOUD": self.places,
            "QUANTILES": len(self.quantiles),
            "THREADS": self.options.threads
            or max(1, min(os.cpu_count() or 1, self.count // _PARTICLES_PER_THREAD)),
            "DUAL": 0,
        }

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        everything = np.ones(self.n, dtype=bool)
        cloud = self.weighed(t, dt, inputs, readings, result, everything)
        self.describe(cloud, np.ones(len(cloud.values), dtype=bool), result)
        self.keep(cloud, everything, self.state["log_weight"])
        self.refresh_guess(inputs, t)

    def weighed(
        self, t: float, dt: float, inputs: Array, readings: Array, result: Array, owned: Mask
    ) -> Cloud:
        """The cloud after this row's step and readings. States that are not `owned` follow the estimate."""
        x = self.drawn(owned)
        if dt > 0:
            x = self.dynamics.advance_many(x, self.state["w"][self.n :], self.state["inputs"], t - dt, dt)
            x = self.disturbed(x, owned * self.settings["drift"] * np.sqrt(dt))
        cloud = self.living(self._with_observed(x, inputs, t), self.state["log_weight"])
        readings = correct(self, cloud.mean, cloud.root, readings, result)
        used, sd = np.flatnonzero(~np.isnan(readings)), self.settings["sensor_sd"]
        if not len(used):
            return cloud
        weighed = Cloud(cloud.values, cloud.log_weight)
        for j in used:
            weighed.weigh(self.problem.sensor_at[j], readings[j], sd[j], float(self.settings["tails"]))
        likelihood = weighed.normalise() + np.sum(self.settings["log_peak"] - np.log(sd[used]))
        if not weighed.effective >= self.settings["collapse"]:
            result[self.layout.statistics.stop - 1] += Flag.COLLAPSE
            if self.options.rescue:
                return self._rescued(cloud, readings, inputs, t)
        result[self.layout.statistics.start + 2] = likelihood
        return weighed

    def drawn(self, owned: Mask, streams: int = 0) -> Array:
        """The particles of the last row, or on the first row a sample about the start."""
        estimate = np.repeat(self.state["w"][: self.n, None], self.places, axis=1)
        if self.state["rows"]:
            return np.where(owned[:, None], self.state["cloud"], estimate)
        return self.disturbed(estimate, owned * self.settings["start_sd"], streams)

    def disturbed(self, x: Array, sd: Array, streams: int = 0) -> Array:
        return self._held(x + sd[:, None] * normals(self._key(streams + _MOVE), self.n, self.places))

    def living(self, values: Array, log_weight: Array) -> Cloud:
        cloud = Cloud(values, log_weight)
        cloud.drop_failed(self.state["w"][: self.n])
        if not cloud.normalise() > -np.inf:
            raise NotFinite(self.dynamics.trouble)
        return cloud

    def describe(self, cloud: Cloud, named: Mask, result: Array) -> None:
        """Put the mean, sd and quantiles of some of the cloud's rows in `result`."""
        rows, names = np.flatnonzero(named), len(self.layout.names)
        table = np.column_stack([cloud.mean, *cloud.quantiles(self.quantiles)])
        table[: self.n] = self._held(table[: self.n])
        sd = np.linalg.norm(cloud.root, axis=1)
        if not np.isfinite(sd).all():
            raise NotFinite(self.dynamics.trouble)
        result[2 * rows], result[2 * rows + 1] = table[rows, 0], sd[rows]
        result[self.layout.statistics.stop :].reshape(-1, names)[:, rows] = table[rows, 1:].T

    def keep(self, cloud: Cloud, owned: Mask, log_weight: Array, streams: int = 0) -> None:
        """Store the cloud for the next row, resampled if too few particles carry the weight."""
        n, x, mean = self.n, cloud.values[: self.n], cloud.mean[: self.n, None]
        log_weight[:] = cloud.log_weight
        if cloud.effective < self.settings["resample"] * self.count * (1 - 1e-9):
            parents = systematic_parents(cloud.weight[: self.count], uniform(self._key(streams + _RESAMPLE)))
            x = x[:, np.pad(parents, (0, self.places - self.count), mode="edge")]
            log_weight[: self.count] = self.settings["even_log_weight"]
            if bandwidth := self.settings["bandwidth"]:
                root = triangularise(owned[:, None] * cloud.root[:n], np.zeros(n))[0]
                jitter = root @ normals(self._key(streams + _JITTER), n, self.places)
                x = self._held(mean + np.sqrt(1 - bandwidth**2) * (x - mean) + bandwidth * jitter)
        self.state["cloud"][owned], self.state["w"][:n][owned] = x[owned], self._held(mean)[owned, 0]

    def refresh_guess(self, inputs: Array, t: float) -> None:
        """z at the mean is the next guess for all particles."""
        if self.equations.algebraics:
            with suppress(NotFinite):
                self.state["w"][self.n :] = self.dynamics.observe(self.state["w"], inputs, t)[0][self.n :]

    def _rescued(self, cloud: Cloud, readings: Array, inputs: Array, t: float) -> Cloud:
        """Whitaker and Hamill's ensemble square-root update, one reading at a time."""
        for at, reading, r in zip(self.problem.sensor_at, readings, self.settings["sensor_sd"], strict=True):
            if not np.isnan(reading):
                mean, cross = cloud.mean[at], cloud.root @ cloud.root[at]
                variance = cross[at] + r * r
                push = reading - mean - (cloud.values[at] - mean) / (1 + r / np.sqrt(variance))
                cloud.values += np.outer(cross / variance, push)
        return self.living(
            self._with_observed(self._held(cloud.values[: self.n]), inputs, t), cloud.log_weight
        )

    def _with_observed(self, x: Array, inputs: Array, t: float) -> Array:
        return np.vstack([x, self.dynamics.observe_many(x, self.state["w"][self.n :], inputs, t)])

    def _held(self, x: Array) -> Array:
        return np.asarray(np.clip(x, self.equations.low[:, None], self.equations.high[:, None]))

    def _key(self, stream: int) -> int:
        return stream_key(int(self.settings["seed"]), int(self.state["rows"]), stream)
