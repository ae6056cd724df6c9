"""Which solver is tried, and from which plan. Needs only NumPy, and is exported."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..native.memory import Array, Block
from .design import Design
from .solvers import Solver

_UNMOVED = 1e-6  # of an input's size
_FAR = 0.01  # of an output's size


class Search:
    """Each solver in turn starts from the last plan, and then from the inputs held.

    Both are local methods, and see no slope where a tank is empty, a valve is in its dead band or a flow
    goes with the square of a speed. So an answer that moves nothing although an aim is far off is checked
    against starts with all inputs high and all low.
    """

    def __init__(self, design: Design, task: Block, solvers: Sequence[Solver]) -> None:
        self.design, self.task, self.solvers = design, task, solvers
        self._applied = task["point"][len(design.states) :][: len(design.inputs)]
        self._sizes = design.of_inputs("size")
        self._outputs = {
            field: design.of_outputs(field)[:, None] for field in ("size", "min", "max", "penalty", "weight")
        }
        self._checked_cost = math.nan  # at which that check last found nothing better
        self._iterations = 0

    def run(self, warm: Array | None) -> tuple[str | None, str | None, int]:
        """The solver that left its answer in the task, or else why none did, and all their iterations."""
        causes, self._iterations = [], 0
        for solver in self.solvers:
            for start in self._starts(warm, solver):
                if (cause := self._solve(solver, start)) is None:
                    if self._is_idle():
                        self._look_further(solver)
                    return solver.name, None, self._iterations
                causes.append(cause)
        return None, "; ".join(dict.fromkeys(causes)), self._iterations

    def _starts(self, warm: Array | None, solver: Solver) -> Iterator[Array]:
        if warm is not None:
            yield warm
        yield self._applied
        if solver.name == "sqp":  # just off the limits, as IPOPT starts: on one, a root's slope is endless
            low, high = self.task["low"], self.task["high"]
            margin = 0.01 * np.minimum(self._sizes, high - low)
            yield np.clip(self._applied, low + margin, high - margin)

    def _solve(self, solver: Solver, start: Array) -> str | None:
        self.task["plan"][:], self.task["report"][0] = start, 0
        cause = solver.solve()
        self._iterations += int(self.task["report"][0])
        return cause

    def _is_idle(self) -> bool:
        task, outputs = self.task, self._outputs
        if (np.abs(task["plan"] - self._applied) > _UNMOVED * self._sizes).any():
            return False
        errors = np.abs(task["predicted"] - task["setpoints"]) * (outputs["weight"] > 0)
        is_far = (np.maximum(errors, self._violations()) > _FAR * outputs["size"]).any()
        return bool(is_far) and not math.isclose(self._cost(), self._checked_cost, rel_tol=0.01)

    def _look_further(self, solver: Solver) -> None:
        task = self.task
        best, cost = task.memory.copy(), self._cost()
        self._checked_cost = cost
        for limit, sign in ((task["high"], 1), (task["low"], -1)):
            room = np.where(np.isfinite(limit), 0.9 * (limit - self._applied), sign * 2 * self._sizes)
            if self._solve(solver, self._applied + room) is None and self._cost() < cost - 1e-3 * abs(cost):
                best, cost, self._checked_cost = task.memory.copy(), self._cost(), math.nan
        task.memory[:] = best

    def _violations(self) -> Array:
        predicted, outputs = self.task["predicted"], self._outputs
        return np.maximum(np.maximum(outputs["min"] - predicted, predicted - outputs["max"]), 0.0)

    def _cost(self) -> float:
        penalty = np.sum(self._outputs["penalty"] * self._violations())
        return float(self.task["report"][2] * self.design.cost_size + penalty)
