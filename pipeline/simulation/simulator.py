"""Simulating a model on the native path."""

import ctypes
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...models import InputError, Model
from ...models.errors import suggest
from ...models.system import Array
from ..native.cache import fall_back, load_library, wants_native
from ..native.graph import UnsupportedOperation
from ..native.memory import Block, aligned
from .choice import choose_plan
from .equations import Equations
from .failure import explain_failure
from .settings import IntegratorSettings
from .source import model_settings, model_source
from .virtual import NotFinite, VirtualDynamics


class Simulator:
    """A plant that moves forward in time. Inputs are held from one row to the next.

    It reports the states and `variables`, by default all that can change. `step` is the usual time
    between rows, which helps to pick the integrator.
    """

    def __init__(
        self,
        model: Model,
        step: float | None = None,
        integrator: IntegratorSettings | None = None,
        variables: Sequence[str] | None = None,
    ) -> None:
        system = self.system = model.system()
        if variables is None:
            variables = model.names("input", "algebraic", "intermediate", "output")
        observed = [name for name in dict.fromkeys(variables) if model[name].role != "state"]
        self.names = (*system.states, *observed)
        self._equations = Equations(system, observed)
        self.plan = choose_plan(self._equations, integrator, step)
        self._settings = Block(model_settings(self._equations, self.plan))
        self._state = Block(
            {"time": np.nan, "w": self._equations.start, "inputs": system.starts(system.inputs)}
        )
        self._first = self._state.memory.copy()
        self._library = self._compile()
        if self._library is None:
            self._virtual = VirtualDynamics(self._equations, self.plan)
        else:
            self._work = aligned(self._library.pc_work_size())

    @property
    def native(self) -> bool:
        return self._library is not None

    @property
    def states(self) -> Array:
        """The states now. Write to this array to disturb them."""
        return self._state["w"][: len(self.system.states)]

    def reset(self) -> None:
        self._state.memory[:] = self._first

    def step(self, time: float, inputs: Mapping[str, float] | None = None) -> dict[str, float]:
        """Move to `time`, then apply `inputs`. The first call only sets the clock."""
        return {name: float(values[0]) for name, values in self.run([time], inputs).items()}

    def run(self, time: ArrayLike, inputs: Mapping[str, ArrayLike] | None = None) -> dict[str, Array]:
        """`step` at each of these times. An input is a number, or has one value for each time."""
        rows = self._rows(np.asarray(time, dtype=float), inputs or {})
        out = np.empty((len(rows), len(self.names)))
        if self._library is None:
            done, trouble = self._run_virtual(rows, out)
        else:
            memory = (self._settings.memory, self._state.memory, self._work)
            done = self._library.pc_simulate(
                *(m.ctypes.data for m in memory), len(rows), rows.ctypes.data, out.ctypes.data
            )
            trouble = self._work[: len(self._state["w"]) + 1]
        if done < len(rows):
            raise explain_failure(
                self._equations, trouble, [self._state["inputs"], rows[done, 1:]], rows[done, 0]
            )
        return dict(zip(self.names, out.T, strict=True))

    def _rows(self, time: Array, inputs: Mapping[str, ArrayLike]) -> Array:
        names = self.system.inputs
        if (
            time.ndim != 1
            or not np.isfinite(time).all()
            or (np.diff(time, prepend=self._state["time"]) < 0).any()
        ):
            raise InputError(
                "A simulation's times must be finite, and must not go back. Call reset() to start again."
            )
        rows = np.empty((len(time), 1 + len(names)))
        rows[:, 0], rows[:, 1:] = time, self._state["inputs"]
        for name, given in inputs.items():
            if name not in names:
                raise InputError(f'model {self.system.name} has no input "{name}".{suggest(name, names)}')
            values = np.asarray(given, dtype=float)
            if values.shape not in ((), time.shape) or not np.isfinite(values).all():
                raise InputError(f'The input "{name}" must be one finite number, or {len(time)} of them.')
            rows[:, 1 + names.index(name)] = values
        return rows

    def _compile(self) -> ctypes.CDLL | None:
        if not wants_native():
            return None
        blocks = {"pc_settings": self._settings, "pc_state": self._state}
        try:
            source = model_source(self._equations, blocks, [Path(__file__).parent / "c" / "simulate.c"])
        except UnsupportedOperation as error:
            fall_back(f"Model {self.system.name} holds {error}")
            return None
        library = load_library(source, "the simulator")
        if library is not None:
            library.pc_work_size.restype = library.pc_simulate.restype = ctypes.c_int64
            library.pc_simulate.argtypes = [*[ctypes.c_void_p] * 3, ctypes.c_int64, *[ctypes.c_void_p] * 2]
        return library

    def _run_virtual(self, rows: Array, out: Array) -> tuple[int, Array]:
        state, n = self._state, len(self.system.states)
        for k, (time, *inputs) in enumerate(rows):
            w, before = state["w"], float(state["time"])
            try:
                if time > before:
                    w = self._virtual.advance(w, state["inputs"], before, time - before)[0]
                    w[:n] = np.clip(w[:n], self._equations.low, self._equations.high)
                w, observed, _ = self._virtual.observe(w, np.array(inputs), time)
            except NotFinite as failure:
                return k, failure.point
            out[k] = [*w[:n], *observed]
            state["w"][:], state["inputs"][:], state["time"][...] = w, inputs, time
        return len(rows), np.empty(0)
