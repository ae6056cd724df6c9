"""The nonlinear moving horizon estimator."""

from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...models import InputError
from ..native.memory import Array, Block, padded
from ..simulation.symbolic import observe_function, step_function
from ..simulation.virtual import NotFinite
from .ekf import ExtendedKalman
from .kalman import correct, triangularise
from .kernel import Kernel, NativeKernel
from .layout import Flag
from .mhe_fallback import ALONE, AssistedKernel, Ipopt
from .mhe_inputs import ENVELOPE, BoundedInputKernel
from .problem import Problem
from .settings import EstimatorSettings
from .ukf import UnscentedKalman

_BY_NODE = ("times", "held", "given", "readings", "path", "spill")
_MOST_ENVELOPE_INPUTS = 6
_OVERSHOOT = 1e-4  # of a state's size: how far the integrator may carry it past a bound


class MovingHorizon(ExtendedKalman):
    """The most likely path within bounds over the last `horizon` steps (`Ipopt` states the problem).

    The state is the window. Its arrival cost holds the readings up to its first row, which the window then
    leaves out. `w` and `root` are the newest estimate, with the covariance of the problem linearised along
    the path. The C solves by Gauss-Newton. This class, for machines with no compiler, solves by IPOPT.
    """

    def __init__(self, problem: Problem, options: EstimatorSettings) -> None:
        self.nodes = 16 * (options.horizon // 16 + 1)  # room, so that one build serves many horizons
        self.unscented = None
        self.c_files = ("mhe_window.c", "mhe_bounds.c", "mhe_solve.c", "mhe.c")
        if options.arrival == "ukf":
            self.unscented = UnscentedKalman(problem, options.model_copy(update={"gate": None}))
            self.c_files = ("inner.c", *self.unscented.c_files, *self.c_files)
            self.lanes = self.unscented.lanes
        super().__init__(problem, options)

    @property
    def columns(self) -> int:
        return self.unscented.columns if self.unscented else padded(self.n)

    def c_sizes(self) -> Mapping[str, int]:
        return {"NODES": self.nodes, **(self.unscented.c_sizes() if self.unscented else {})}

    def own_settings(self) -> Mapping[str, ArrayLike]:
        options = self.options
        return {
            **(self.unscented.own_settings() if self.unscented else super().own_settings()),
            "window_drift": self.problem.drift * options.process_noise,
            "slack": _OVERSHOOT * self.problem.scale * (not self.equations.is_linear),
            "horizon": options.horizon,
            "tolerance": options.tolerance,
            "most_iterations": options.iterations,
            "only_ipopt": options.solver == "ipopt",
            "turn": ALONE,
            "answer": np.zeros((self.nodes, len(self.equations.start))),
            "answer_iterations": 0.0,
        }

    def initial_state(self) -> Mapping[str, ArrayLike]:
        """By node: the inputs `held` on the way to it and `given` at it, and where the step there `moved`."""
        start, inputs = super().initial_state(), len(self.layout.inputs)
        widths = {
            "held": inputs,
            "given": inputs,
            "readings": len(self.layout.sensors),
            "path": len(self.equations.start),
            "moved": self.n,
            "spill": self.n,
        }
        return {
            **start,
            "arrival": start["w"],
            "arrival_root": start["root"],
            "horizon": np.empty((self.options.horizon, 0)),  # by its shape, a saved state is told apart
            "times": np.zeros(self.nodes),
            **{name: np.zeros((self.nodes, width)) for name, width in widths.items()},
            **dict.fromkeys(("count", "fell_back", "iterations", "ipopt_rows"), 0.0),
        }

    def functions(self) -> dict[str, ca.Function]:
        """The model as `Ipopt` takes it. Each function can be serialised."""
        equations, observe = self.equations, observe_function(self.equations)
        w, u, t = observe.mx_in()
        names = ca.vertcat(w[: self.n], observe(w, u, t)[0])
        sensed = ca.vertcat(ca.MX(0, 1), *(names[at] for at in self.problem.sensor_at))
        kinds = {"implicit": True} if equations.algebraics else {"implicit": True, "explicit": False}
        return {
            "sensed": ca.Function("sensed", [w, u, t], [sensed]),
            **{name: step_function(equations, implicit, 1) for name, implicit in kinds.items()},
        }

    def fastest(self) -> Kernel:
        if self.options.unknown_inputs != "estimate":
            return self._with_inputs_set()
        kernel = super().fastest()
        if not isinstance(kernel, NativeKernel):
            return kernel
        return AssistedKernel(kernel.library, self.layout, self.settings, self.state, self.functions)

    def _with_inputs_set(self) -> Kernel:
        problem, options, bounds = self.problem, self.options, _input_bounds(self.problem, self.options)
        states = {name: prior for name, prior in problem.priors.items() if name not in problem.unknowns}
        unknowns = {name: unknown for name, unknown in problem.unknowns.items() if name not in bounds}
        rest = Problem(problem.plant, problem.sensors, states, unknowns, problem.integrator, problem.step)
        is_envelope, plain = options.unknown_inputs == "envelope", {"unknown_inputs": "estimate"}
        kernels = [
            MovingHorizon(rest, options.model_copy(update=plain)).fastest()
            for _ in range(2 ** len(bounds) if is_envelope else 1)
        ]
        layout = problem.layout(options.method, ENVELOPE if is_envelope else ())
        return BoundedInputKernel(layout, kernels, bounds, options.seed)

    @cached_property
    def ipopt(self) -> Ipopt:
        return Ipopt(self.functions, self.settings)

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        n, window = self.n, Block(self.state.fields)
        ahead, root, spill = self._look_ahead(t, dt)
        ahead, mean, joint = self.observe(ahead, inputs, t, root)
        updated = joint.copy()
        kept = correct(self, mean.copy(), updated, readings, result)
        node = (np.array(t), window["inputs"], inputs, kept, ahead, spill)
        for name, value in zip(_BY_NODE, node, strict=True):
            window[name][int(window["count"])] = value
        window["count"][...] += 1
        window["root"][:, :n] = updated[:n]
        try:
            self._solve(window, np.linalg.norm(root, axis=1), result)
        except NotFinite:
            # The Kalman estimate stands in. An outlier is the likely cause, unless the last row failed too.
            flags = int(result[self.layout.statistics.stop - 1]) | Flag.FALLBACK
            if flags & Flag.OUTLIER and not window["fell_back"]:
                distance = np.abs(readings - result[self.layout.predicted]) / result[self.layout.spread]
                kept, flags = (
                    np.where(distance > self.settings["outlier"], np.nan, kept),
                    flags | Flag.REJECTED,
                )
            correct(self, mean, joint, kept, result)
            self.conclude(np.append(mean[:n], ahead[n:]), joint[:n], inputs, t, result)
            result[self.layout.statistics.stop - 1] = flags
            self._restart(window, int(window["count"]) - 1, self.state["w"], joint[:n])
            window["path"][0], window["fell_back"][...] = self.state["w"], 1
        window["w"][:], window["root"][:], window["moved"][:] = self.state["w"], self.state["root"], 0.0
        self.state.memory[:] = window.memory

    def _look_ahead(self, t: float, dt: float) -> tuple[Array, Array, Array]:
        """The last estimate carried to t, its root, and what a bound that acts as a stop takes off it.

        A bound is a stop where the model passes it by 3 sds, or by no more than the integrator may err.
        """
        n, w, root = self.n, self.state["w"], self.state["root"][:, : self.n]
        if dt == 0:
            return self.bounded(w), root, np.zeros(n)
        w, root = self.dynamics.advance(w, self.state["inputs"], t - dt, dt, root)
        root = triangularise(root, self.settings["drift"] * np.sqrt(dt))[0]
        spill = (self.bounded(w) - w)[:n]
        is_stop = (spill**2 > 9 * (root**2).sum(axis=1)) | (np.abs(spill) < self.settings["slack"])
        return self.bounded(w), root, spill * is_stop

    def _solve(self, window: Block, spread: Array, result: Array) -> None:
        """Report the end of the best path and keep it, and make room for the next row."""
        n, count, times = self.n, int(window["count"]), window["times"]
        for k in range(1, count):
            window["moved"][k] = self._move(window, k)[0]
        path, iterations = self.ipopt.solve(window)
        if path is None:
            raise NotFinite(self.trouble)
        window["path"][: len(path)] = path
        spread = np.maximum(spread, 1e-9 * self.equations.scale[:n])
        first = self._correct(window, 0, window["arrival"][:n], window["arrival_root"][:, :n], spread)
        mean, root = first
        for k in range(1, count):
            predicted = self._predict(window, k, mean, root, self.settings["window_drift"])
            mean, root = self._correct(window, k, *predicted, spread)
        arrival = self._next_arrival(window, *first, spread) if count > self.options.horizon else None
        self.conclude(window["path"][count - 1], root, window["given"][count - 1], times[count - 1], result)
        if arrival:
            self._restart(window, 1, *arrival)
        window["iterations"][...] += iterations
        window["ipopt_rows"][...] += 1
        window["fell_back"][...] = 0

    def _move(self, window: Block, k: int) -> tuple[Array, Array]:
        """Where the step to node k ends, and its slopes."""
        w, (start, t), identity = window["path"][k - 1], window["times"][k - 1 : k + 1], np.eye(self.n)
        if t == start:
            return w[: self.n], identity
        w, slopes = self.dynamics.advance(w, window["held"][k], start, t - start, identity)
        return w[: self.n], slopes

    def _predict(self, window: Block, k: int, mean: Array, root: Array, drift: Array) -> tuple[Array, Array]:
        moved, slopes = self._move(window, k)
        noise = drift * np.sqrt(window["times"][k] - window["times"][k - 1])
        mean = moved + window["spill"][k] + slopes @ (mean - window["path"][k - 1, : self.n])
        return mean, triangularise(slopes @ root, noise)[0]

    def _correct(self, window: Block, k: int, mean: Array, root: Array, spread: Array) -> tuple[Array, Array]:
        """Potter's update with node k's readings, linearised on the path."""
        w = window["path"][k]
        w[:], values, slopes = self.observe(w, window["given"][k], window["times"][k], np.diag(spread))
        for at, reading, r in zip(
            self.problem.sensor_at, window["readings"][k], self.settings["sensor_sd"], strict=True
        ):
            if not np.isnan(reading):
                f = slopes[at] / spread @ root
                s, innovation = (
                    f @ f + r * r,
                    reading - values[at] - slopes[at] / spread @ (mean - w[: self.n]),
                )
                mean, root = (
                    mean + root @ f * (innovation / s),
                    root - np.outer(root @ f, f) / (s + r * s**0.5),
                )
        return mean, root

    def _next_arrival(self, window: Block, mean: Array, root: Array, spread: Array) -> tuple[Array, Array]:
        """One filter step from node 0, with this mean and root, to node 1."""
        n, inner = self.n, self.unscented
        if inner is None:
            predicted = self._predict(window, 1, mean, self.settings["fading"] * root, self.settings["drift"])
            mean, root = self._correct(window, 1, *predicted, spread)
            return np.append(mean, window["path"][1, n:]), root
        state, times, unused = inner.state, window["times"], np.empty(self.layout.result_length)
        state["w"][:], state["root"][:], state["inputs"][:] = (
            window["arrival"],
            window["arrival_root"],
            window["held"][1],
        )
        for k in range(int(np.isnan(window["readings"][0]).all()), 2):
            inner.filter(times[k], times[k] - times[0], window["given"][k], window["readings"][k], unused)
        return state["w"], state["root"][:, :n]

    def _restart(self, window: Block, dropped: int, w: Array, root: Array) -> None:
        """Start the window `dropped` rows later, from an arrival cost that holds the readings up to there."""
        window["arrival"][:], window["arrival_root"][:, : self.n] = w, root
        for name in _BY_NODE:
            window[name][:] = np.roll(window[name], -dropped, axis=0)
        window["readings"][0] = np.nan
        window["count"][...] -= dropped


def _input_bounds(problem: Problem, options: EstimatorSettings) -> dict[str, tuple[float, float]]:
    """The unknowns that are inputs of the plant, with their bounds."""
    key = f'[estimator] unknown_inputs = "{options.unknown_inputs}"'
    names = [name for name in problem.unknowns if problem.plant[name].role == "input"]
    bounds = {name: (problem.model[name].min, problem.model[name].max) for name in names}
    if not bounds:
        raise InputError(f"{key}: [unknowns] lists no input of the model. Add one, with its min and max.")
    for name, ends in bounds.items():
        if not np.isfinite(ends).all():
            raise InputError(f"[unknowns] {name}: {key} sets it within its bounds. Give both min and max.")
        if problem.unknowns[name].kind == "ramp":
            raise InputError(f"[unknowns] {name}: {key} sets it, so it has no rate. Remove its kind.")
    if options.unknown_inputs == "envelope" and len(bounds) > _MOST_ENVELOPE_INPUTS:
        raise InputError(
            f"{key} runs every corner of the bounds, so it takes at most {_MOST_ENVELOPE_INPUTS} unknown "
            f"inputs, not {len(bounds)}. Give the others a value under [inputs]."
        )
    return bounds
