"""Simulating a stretch of a log, with the exact slopes of the result in its start."""

import ctypes
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....models.system import Array
from ...native.cache import fall_back, load_library, wants_native
from ...native.graph import UnsupportedOperation
from ...native.memory import Block, aligned, padded
from ...simulation.equations import Equations
from ...simulation.plan import Plan
from ...simulation.source import model_settings, model_source

# The integrators read a tangent's length as an sd, and on a bound step that far inside. Keep it short.
_SEED = 2.0**-30


@dataclass(frozen=True)
class Trace:
    """The observed `values` at each row and w at the `end`, each with its slopes in the starting states."""

    values: Array
    end: Array
    slopes: Array
    end_slopes: Array


class Diverged(ArithmeticError):
    """The model cannot be followed from this start."""


class NativeTracer:
    """The simulator's own error-controlled steps, with their tangents."""

    def __init__(self, equations: Equations, library: ctypes.CDLL, plan: Plan) -> None:
        self.equations, self._library = equations, library
        self._work = aligned(library.pc_work_size())
        self.follow(plan)

    def follow(self, plan: Plan) -> None:
        self._settings = Block(model_settings(self.equations, plan))

    def refine(self, start: Array, rows: Array) -> bool:
        """Nothing is left to do: each row is refined as it is crossed."""
        return False

    def trace(self, start: Array, rows: Array, with_slopes: bool) -> Trace:
        """From w = `start` at the first of these rows of [t, inputs] to the last."""
        n, observed = self.equations.states, len(self.equations.observed_names)
        w = aligned(padded(len(start)))
        w[: len(start)] = start
        seeds = _SEED * self.equations.scale[:n]
        root = aligned(n * padded(n)).reshape(n, -1)
        np.fill_diagonal(root, seeds)
        values, slopes = np.empty((len(rows), observed)), np.empty((len(rows) * with_slopes, observed, n))
        done = self._library.pc_trace(
            self._settings.memory.ctypes.data,
            self._work.ctypes.data,
            len(rows),
            rows.ctypes.data,
            w.ctypes.data,
            root.ctypes.data if with_slopes else None,
            values.ctypes.data,
            slopes.ctypes.data,
        )
        if done < len(rows):
            raise Diverged
        slopes /= seeds
        return Trace(values, w[: len(start)], slopes, root[:, :n] / seeds)


def native_tracer(equations: Equations, plan: Plan) -> NativeTracer | None:
    """None where the virtual machine must be used."""
    if not wants_native():
        return None
    blocks = {"pc_settings": Block(model_settings(equations, plan))}
    try:
        source = model_source(
            equations, blocks, [Path(__file__).parent / "c" / "trace.c"], padded(equations.states)
        )
    except UnsupportedOperation as error:
        fall_back(f"Model {equations.system.name} holds {error}")
        return None
    library = load_library(source, "the fit")
    if library is None:
        return None
    library.pc_work_size.restype = library.pc_trace.restype = ctypes.c_int64
    library.pc_trace.argtypes = [*[ctypes.c_void_p] * 2, ctypes.c_int64, *[ctypes.c_void_p] * 5]
    return NativeTracer(equations, library, plan)
