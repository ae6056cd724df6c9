"""Calling the two solvers on a task. Needs only NumPy, and is exported; IPOPT is a CasADi function."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..native.ipopt import statistics_of
from ..native.memory import Block, aligned

POSED_FROM = ("time", "point", "held", "setpoints", "low", "high", "plan")  # a task's fields


class Solver(Protocol):
    name: str

    def solve(self) -> str | None:
        """Improve the task's plan, and fill in `predicted` and `report`. Returns the cause of a failure."""


class Sqp:
    """The compiled solver of c/sqp.c. The library has no state of its own."""

    name = "sqp"
    _CAUSES = (None, "the model gives NaN within the horizon", "the iterations stalled")

    def __init__(self, library: ctypes.CDLL, settings: Block, task: Block) -> None:
        self.library, self.settings, self.task = library, settings, task
        library.pc_work_size.restype = ctypes.c_int64
        self.work = aligned(library.pc_work_size(ctypes.c_void_p(settings.memory.ctypes.data)))
        arrays = [settings.memory, self.work, *task.fields.values()]
        self._call = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))

    def solve(self) -> str | None:
        outcome: int = self.library.pc_solve_plan(self._call)
        return self._CAUSES[outcome]


class Ipopt:
    """`build` gives the three functions of `nlp.py`. It is called on first use, which may never come."""

    name = "ipopt"

    def __init__(self, build: Callable[[], Sequence[Any]], task: Block) -> None:
        self._build, self.task = build, task

    @cached_property
    def functions(self) -> Sequence[Any]:
        return self._build()

    def solve(self) -> str | None:
        task, (pose, solver, read) = self.task, self.functions
        try:
            posed = pose(**{name: task[name].ravel() for name in POSED_FROM})
            solution = solver(**posed)["x"]
            statistics = statistics_of(solver)
            task["report"][0] = statistics["iter_count"]
            if not statistics["success"]:
                return f"IPOPT ended with {statistics['return_status']}"
            plan, predicted, cost, guess = (part.full().ravel() for part in read(solution, posed["p"]))
        except RuntimeError as error:
            return f"IPOPT stopped: {str(error).strip().splitlines()[-1]}"
        if not np.isfinite([*plan, *predicted, *guess]).all():
            return "the model gives NaN within the horizon"
        task["plan"].flat[:], task["predicted"].flat[:], task["report"][2] = plan, predicted, cost[0]
        task["point"][len(task["point"]) - len(guess) :] = guess
        return None
