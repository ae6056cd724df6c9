"""The extended Kalman filter."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..native.memory import Array
from .kalman import correct, triangularise
from .method import Method


class ExtendedKalman(Method):
    """P = fading² F P F' + drift² dt, then the Kalman update, all on a square root of P.

    F is the exact Jacobian of the integrator's step.
    """

    c_files: tuple[str, ...] = ("ekf.c",)

    def own_settings(self) -> Mapping[str, ArrayLike]:
        return {"fading": self.options.fading}

    def initial_state(self) -> Mapping[str, ArrayLike]:
        return {"w": self.equations.start, "root": self.problem.sd[:, None] * np.eye(self.n, self.columns)}

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        n = self.n
        w, root = self.state["w"], self.state["root"][:, :n]
        if dt > 0:
            w, root = self.dynamics.advance(w, self.state["inputs"], t - dt, dt, root)
            root = triangularise(self.settings["fading"] * root, self.settings["drift"] * np.sqrt(dt))[0]
        w, mean, joint = self.observe(self.bounded(w), inputs, t, root)
        correct(self, mean, joint, readings, result)
        self.conclude(np.append(mean[:n], w[n:]), joint[:n], inputs, t, result)

    def observe(self, w: Array, inputs: Array, t: float, root: Array) -> tuple[Array, Array, Array]:
        """w with z solved, and the mean and root of all names."""
        w, observed, tangents = self.dynamics.observe(w, inputs, t, root)
        return w, np.append(w[: self.n], observed), np.vstack([root, tangents])

    def conclude(self, w: Array, root: Array, inputs: Array, t: float, result: Array) -> None:
        """Report the corrected estimate, and keep it."""
        w, mean, joint = self.observe(self.bounded(w), inputs, t, root)
        self.report(result, mean, np.linalg.norm(joint, axis=1))
        self.state["w"][:], self.state["root"][:, : self.n] = w, root
