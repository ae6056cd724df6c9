"""The window's problem solved by IPOPT, and the kernel that turns to it. Needs only NumPy and CasADi."""

import ctypes
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..native.ipopt import quiet_options, statistics_of
from ..native.memory import Array, Block
from .kernel import DONE, NOT_FINITE, NativeKernel
from .layout import Layout

ALONE, MAY_ASK, MUST_ASK, ANSWERED, NO_ANSWER = range(5)  # as in c/mhe.c

Functions = Callable[[], Mapping[str, ca.Function]]
"""Gives the model, when it is first needed. "implicit" and, without algebraic variables, "explicit" are one
substep, (w, u, t, h) -> w. "sensed" is (w, u, t) -> the sensors' variables."""

_MOST_SUBSTEPS, _GAP_SUBSTEPS, _REFINEMENTS = 256, 64, 5
_MOST_EXPANDED = 20_000  # operations in a row's step


class Ipopt:
    """Minimises |a|² + Σ|d_k|² + Σ|(y_k - sensed(x_k)) / sd|² with each x_k within bounds, where
    x_0 = arrival + arrival_root a, and x_k = step(x_{k-1}) + spill_k + drift sqrt(dt_k) d_k.

    Each x is measured from the warm start in sds of the newest estimate, so units do not matter. A window
    that is not yet full is padded with steps of no length.
    """

    def __init__(self, functions: Functions, settings: Block) -> None:
        self._functions, self.settings = functions, settings
        self.n, self.nodes = len(settings["low"]), int(settings["horizon"]) + 1
        self._steps: dict[tuple[bool, int], ca.Function] = {}
        self._programs: dict[tuple[bool, int], ca.Function] = {}

    @cached_property
    def functions(self) -> Mapping[str, ca.Function]:
        return self._functions()

    def solve(self, window: Block) -> tuple[Array | None, int]:
        """The best path, or None if IPOPT fails, and its iterations."""
        settings, n, count = self.settings, self.n, int(window["count"])
        at = np.minimum(np.arange(self.nodes), count - 1)
        is_real = (np.arange(self.nodes) < count)[:, None]
        path, times, held = window["path"][at], window["times"][at], window["held"][at][1:]
        readings = np.where(is_real, window["readings"][at], np.nan)
        size = np.abs(path[-1, :n])
        unit = np.linalg.norm(window["root"], axis=1)
        unit = (
            np.where(unit > 1e-12 * settings["scale"][:n], unit, 1e-3 * settings["scale"][:n]) + 1e-7 * size
        )
        moved = np.where(is_real, window["moved"][at], path[:, :n])[1:]
        implicit, substeps = self._substeps(path[:-1], held, times, moved)
        if substeps is None:
            return None, 0
        parameters = [
            path,
            times,
            held,
            substeps,
            window["given"][at],
            np.nan_to_num(readings),
            ~np.isnan(readings) / settings["sensor_sd"],
            (window["spill"][at] * is_real)[1:],
            np.sqrt(np.diff(times))[:, None] * settings["window_drift"],
            window["arrival"][:n],
            window["arrival_root"][:, :n].T,
            unit,
        ]
        free = np.full(self.nodes * n, np.inf)
        low = np.where(is_real, (settings["low"] - path[:, :n]) / unit, -np.inf)
        high = np.where(is_real, (settings["high"] - path[:, :n]) / unit, np.inf)
        key = implicit, substeps.shape[1]
        if key not in self._programs:
            self._programs[key] = self._program(self._step(*key))
        program = self._programs[key]
        solution = program(
            p=np.concatenate([np.ravel(part) for part in parameters]),
            lbx=np.append(low, -free),
            ubx=np.append(high, free),
            lbg=0,
            ubg=0,
        )
        stats = statistics_of(program)
        path[:, :n] += unit * solution["x"].full()[: self.nodes * n].reshape(-1, n)
        path[:, :n] = np.clip(path[:, :n], settings["low"], settings["high"])
        return path if stats["success"] else None, stats["iter_count"]

    def _substeps(self, starts: Array, held: Array, times: Array, moved: Array) -> tuple[bool, Array | None]:
        """Whether to step implicitly, and each row's substeps, refined to match the checked `moved`.

        There are none where that fails by far, as when a long gap holds many swings.
        """
        settings, dt = self.settings, np.diff(times)
        counts = np.maximum(1, np.ceil(dt / settings["max_step"] * (1 - 1e-9)))
        implicit = bool(settings["implicit"]) or "explicit" not in self.functions
        if settings["substeps"]:
            counts[:] = settings["substeps"]
        elif counts.max() > _MOST_SUBSTEPS:
            implicit, counts = True, np.minimum(counts, _GAP_SUBSTEPS)
        size = settings["scale"][: self.n] + np.abs(moved)
        for _ in range(_REFINEMENTS):
            slots = 2 ** math.ceil(math.log2(counts.max()))
            substeps = (np.arange(slots) < counts[:, None]) * (dt / counts)[:, None]
            reached = self._step(implicit, slots)(starts.T, held.T, times[None, :-1], substeps.T).full().T
            is_coarse = ~(np.abs(reached[:, : self.n] - moved) <= settings["guard"] * size / 10).all(axis=1)
            is_coarse &= counts < _MOST_SUBSTEPS
            if settings["substeps"] or not is_coarse.any():
                break
            counts[is_coarse] *= 2
        return implicit, None if (np.abs(reached[:, : self.n] - moved) > 0.01 * size).any() else substeps

    def _step(self, implicit: bool, slots: int) -> ca.Function:
        """(w, u, t, substeps) -> w, with a column for each row."""
        if (implicit, slots) not in self._steps:
            substep = self.functions["implicit" if implicit else "explicit"]
            start, u, t, _ = substep.mx_in()
            lengths = ca.MX.sym("h", slots)
            w, time = start, t
            for h in ca.vertsplit(lengths):
                w, time = substep(w, u, time, h), time + h
            step = ca.Function("step", [start, u, t, lengths], [w])
            if not implicit and slots * substep.n_instructions() < _MOST_EXPANDED:
                step = step.expand()
            self._steps[implicit, slots] = step.map(self.nodes - 1)
        return self._steps[implicit, slots]

    def _program(self, step: ca.Function) -> ca.Function:
        n, nodes, sensed = self.n, self.nodes, self.functions["sensed"]
        points, inputs, sensors = sensed.size1_in(0), sensed.size1_in(1), sensed.size1_out(0)
        shapes = {
            "path": (points, nodes),
            "times": (1, nodes),
            "held": (inputs, nodes - 1),
            "substeps": step.size_in(3),
            "given": (inputs, nodes),
            "readings": (sensors, nodes),
            "weights": (sensors, nodes),
            "spill": (n, nodes - 1),
            "noise": (n, nodes - 1),
            "arrival": (n, 1),
            "root": (n, n),
            "unit": (n, 1),
        }
        p = {name: ca.MX.sym(name, *shape) for name, shape in shapes.items()}
        moves, draws, unit = (
            ca.MX.sym("x", n, nodes),
            ca.MX.sym("d", n, nodes),
            ca.repmat(p["unit"], 1, nodes),
        )
        x = p["path"][:n, :] + unit * moves
        w = ca.vertcat(x, p["path"][n:, :]) if points > n else x
        moved = step(w[:, :-1], p["held"], p["times"][:, :-1], p["substeps"])[:n, :]
        reached = ca.horzcat(
            p["arrival"] + p["root"] @ draws[:, 0], moved + p["spill"] + p["noise"] * draws[:, 1:]
        )
        misses = p["weights"] * (p["readings"] - sensed.map(nodes)(w, p["given"], p["times"]))
        program = {
            "x": ca.veccat(moves, draws),
            "p": ca.veccat(*p.values()),
            "f": (ca.sumsqr(draws) + ca.sumsqr(misses)) / 2,
            "g": ca.vec((x - reached) / unit),
        }
        return ca.nlpsol("window", "ipopt", program, self._options())

    def _options(self) -> dict[str, Any]:
        tolerance = float(self.settings["tolerance"])
        return quiet_options(
            tol=tolerance / 1e5,
            acceptable_tol=tolerance,
            acceptable_iter=3,
            nlp_scaling_method="none",
            bound_relax_factor=0.0,
            mu_init=1e-3,
            max_iter=int(self.settings["most_iterations"]),
        )


class AssistedKernel(NativeKernel):
    """The compiled estimator, with IPOPT for the rows that Gauss-Newton does not solve, or for all.

    Such a row fails in C, which keeps its window. It is then run again with the answer in the settings.
    """

    def __init__(
        self, library: ctypes.CDLL, layout: Layout, settings: Block, state: Block, functions: Functions
    ) -> None:
        super().__init__(library, layout, Block(settings.fields), state)
        self.ipopt, self._window = Ipopt(functions, self.settings), Block(state.fields)
        self._usual_turn = MUST_ASK if settings["only_ipopt"] else MAY_ASK
        self.settings["turn"][...] = self._usual_turn

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        done, code = super().run(rows, results)
        while code == NOT_FINITE and (code := self._answer(rows[done], results[done])) == DONE:
            more, code = super().run(rows[done + 1 :], results[done + 1 :])
            done += 1 + more
        return done, code

    def stepper(self, row: Array, result: Array) -> Callable[[], int]:
        step = super().stepper(row, result)
        return lambda: self._answer(row, result) if (code := step()) == NOT_FINITE else code

    def _answer(self, row: Array, result: Array) -> int:
        addresses = (ctypes.c_void_p(array.ctypes.data) for array in (self.work, self._window.memory))
        if not self.library.pc_question(*addresses):
            return NOT_FINITE
        with np.errstate(all="ignore"):
            path, iterations = self.ipopt.solve(self._window)
        settings = self.settings
        try:
            settings["turn"][...] = NO_ANSWER if path is None else ANSWERED
            settings["answer"][: self.ipopt.nodes] = 0.0 if path is None else path
            settings["answer_iterations"][...] = self._window["iterations"] + iterations
            return super().run(row[None], result[None])[1]
        finally:
            settings["turn"][...] = self._usual_turn
