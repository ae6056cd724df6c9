"""The unscented Kalman filter."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..native.memory import Array, padded
from ..simulation.virtual import NotFinite
from .ekf import ExtendedKalman
from .kalman import correct, triangularise


class UnscentedKalman(ExtendedKalman):
    """Sigma points at mean ± reach root, drawn again after each prediction.

    The symmetric set has 2n points and reach² = n. The scaled set has reach² = alpha² (n + kappa) and a
    centre point. Each pair of points gives two columns of the next root: its slope, and its bend less
    `centring` times the shift of the mean. That equals the usual weighted sum, with no downdate even
    where the centre's weight is negative.
    """

    c_files = ("ukf.c",)

    @property
    def _is_scaled(self) -> bool:
        return self.options.points == "scaled"

    @property
    def columns(self) -> int:
        return padded(self.n + self._is_scaled)  # a column of zeros puts a point at the centre

    @property
    def lanes(self) -> int:  # type: ignore[override]
        return 2 * self.columns

    def c_sizes(self) -> Mapping[str, int]:
        return {"REFERENCE": self.n if self._is_scaled else 0}

    def own_settings(self) -> Mapping[str, ArrayLike]:
        options = self.options
        alpha, beta, kappa = (
            (options.alpha, options.beta, options.kappa) if self._is_scaled else (1.0, 0.0, 0.0)
        )
        reach_squared = alpha**2 * (self.n + kappa)
        outer_weight = self.n / reach_squared
        centring = (1 - np.sqrt(max(0.0, 1 + outer_weight * (beta - alpha**2)))) / outer_weight
        is_pair = np.arange(self.columns) < self.n
        return {
            **super().own_settings(),
            "reach": np.sqrt(reach_squared),
            "centring": centring,
            "is_pair": is_pair,
        }

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        n, state = self.n, self.state
        w, root = state["w"].copy(), state["root"][:, :n]
        if dt > 0:
            points = self.dynamics.advance_many(self._points(w, root), w[n:], state["inputs"], t - dt, dt)
            w[:n], wide = self._fold(points)
            root = triangularise(self.settings["fading"] * wide, self.settings["drift"] * np.sqrt(dt))[0]
        w, mean, joint = self.observe(self.bounded(w), inputs, t, root)
        correct(self, mean, joint, readings, result)
        self.conclude(np.append(mean[:n], w[n:]), triangularise(joint[:n], np.zeros(n))[0], inputs, t, result)

    def observe(self, w: Array, inputs: Array, t: float, root: Array) -> tuple[Array, Array, Array]:
        n = self.n
        if self.equations.algebraics:
            w = self.dynamics.observe(w, inputs, t)[0]
        observed, wide = self._fold(self.dynamics.observe_many(self._points(w, root), w[n:], inputs, t))
        return w, np.append(w[:n], observed), np.vstack([np.hstack([root, 0 * root]), wide])

    def _points(self, w: Array, root: Array) -> Array:
        offsets = self.settings["reach"] * root
        centre = np.zeros((self.n, int(self._is_scaled)))
        return np.asarray(w[: self.n, None] + np.hstack([offsets, -offsets, centre]))

    def _fold(self, values: Array) -> tuple[Array, Array]:
        """The mean and a root, from values at the sigma points."""
        if not np.isfinite(values).all():
            raise NotFinite(self.dynamics.trouble)
        n, reach = self.n, self.settings["reach"]
        plus, minus, reference = (
            values[:, :n],
            values[:, n : 2 * n],
            values[:, [-1 if self._is_scaled else 0]],
        )
        bend = (plus + minus) / 2 - reference
        shift = bend.sum(axis=1, keepdims=True) / reach**2
        root = np.hstack([(plus - minus) / 2, bend - self.settings["centring"] * shift]) / reach
        return (reference + shift)[:, 0], root
