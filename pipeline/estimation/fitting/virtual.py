"""A fit's trajectories on CasADi's virtual machine, for machines with no compiler."""

import warnings

import casadi as ca
import numpy as np

from ....models import PlantcWarning
from ....models.system import Array
from ...native.virtual import Evaluator
from ...simulation.equations import Equations
from ...simulation.plan import Plan
from ...simulation.symbolic import observe_function, step_function
from ...simulation.virtual import NotFinite, VirtualDynamics
from .record import Rows
from .trace import Diverged, Trace

_BATCH = 32  # substeps in one call
_MOST_REFINEMENT = 16
_AGREEMENT = 1e-4  # of each sensor's range


class VirtualTracer:
    """Fixed substeps, which `refine` checks against the simulator's error-controlled ones."""

    def __init__(self, equations: Equations, plan: Plan) -> None:
        self.equations = equations
        self._batches: dict[tuple[bool, bool], Evaluator] = {}
        self._refinement = 1
        self.follow(plan)

    def follow(self, plan: Plan) -> None:
        self._plan = plan

    def refine(self, start: Array, rows: Array) -> bool:
        """Halve the substeps if this trajectory is not the simulator's, and say whether that was done."""
        try:
            exact = self._controlled(start, rows)
            error = np.abs(self.trace(start, rows, False).values - exact).max(axis=0)
            if (error <= _AGREEMENT * np.ptp(exact, axis=0) + 1e-9 * np.abs(exact).max(axis=0)).all():
                return False
        except NotFinite:
            return False
        except Diverged:
            pass
        if self._plan.substeps or self._refinement >= _MOST_REFINEMENT:
            warnings.warn(
                "The fit's fixed steps do not match the simulator's. Check it with `plantc simulate`, "
                "or install a C compiler.",
                PlantcWarning,
                stacklevel=2,
            )
            return False
        self._refinement *= 2
        return True

    def trace(self, start: Array, rows: Array, with_slopes: bool) -> Trace:
        n, observed = self.equations.states, len(self.equations.observed_names)
        implicit, substeps, firsts = self._substeps(rows)
        batch = self._batch(implicit, with_slopes)
        carried = np.concatenate([start, np.eye(n).ravel()]) if with_slopes else start
        results = []
        for chunk in substeps.reshape(-1, _BATCH * substeps.shape[1]):
            moved, seen = batch(carried, chunk)
            carried = moved[-len(carried) :].copy()
            if not np.isfinite(carried[: len(start)]).all():
                raise Diverged
            results.append(seen.reshape(_BATCH, -1).copy())
        table = np.concatenate(results)[firsts]
        if not np.isfinite(table[:, :observed]).all():
            raise Diverged
        slopes = table[:, observed:].reshape(len(rows) * with_slopes, observed, n)
        return Trace(table[:, :observed], carried[: len(start)], slopes, carried[len(start) :].reshape(-1, n))

    def _substeps(self, rows: Array) -> tuple[bool, Array, Rows]:
        """Rows of [t, inputs, h], filled up to whole batches with h = 0, and where each log row begins."""
        steps = np.diff(rows[:, 0], append=rows[-1, 0])
        distinct, which = np.unique(steps, return_inverse=True)
        implicit, counts = zip(*map(self._plan.schedule, distinct), strict=True)
        count = self._refinement * np.array(counts)[which]
        count[-1] += -count.sum() % _BATCH
        firsts = np.cumsum(count) - count
        substeps = np.repeat(np.column_stack([rows, steps / count]), count, axis=0)
        substeps[:, 0] += substeps[:, -1] * (np.arange(len(substeps)) - np.repeat(firsts, count))
        return any(implicit), substeps, firsts

    def _batch(self, implicit: bool, with_slopes: bool) -> Evaluator:
        if (implicit, with_slopes) not in self._batches:
            equations, n = self.equations, self.equations.states
            kind = ca.MX if implicit else ca.SX
            w, row = kind.sym("w", equations.w.numel()), kind.sym("row", equations.u.numel() + 2)
            t, u, h = row[0], row[1:-1, 0], row[-1]
            seen, solved = observe_function(equations)(w, u, t)
            moved = step_function(equations, implicit, 1)(solved, u, t, h)
            x = moved[:n]
            x = ca.if_else(
                x < equations.low, equations.low, ca.if_else(x > equations.high, equations.high, x)
            )
            carried, moved = w, ca.vertcat(x, moved[n:, 0])
            if with_slopes:
                root = kind.sym("root", n, n)  # transposed, so that NumPy reads it by rows
                carried = ca.vertcat(w, ca.vec(root))
                moved = ca.vertcat(moved, ca.vec(root @ ca.jacobian(x, w)[:, :n].T))
                seen = ca.vertcat(seen, ca.vec(root @ ca.jacobian(seen, w)[:, :n].T))
            substep = ca.Function("substep", [carried, row], [ca.densify(moved), ca.densify(seen)])
            self._batches[implicit, with_slopes] = Evaluator(substep.mapaccum(_BATCH))
        return self._batches[implicit, with_slopes]

    def _controlled(self, w: Array, rows: Array) -> Array:
        equations, n = self.equations, self.equations.states
        dynamics, values = VirtualDynamics(equations, self._plan), []
        for k, row in enumerate(rows):
            if k:
                w = dynamics.advance(w, rows[k - 1, 1:], rows[k - 1, 0], row[0] - rows[k - 1, 0])[0]
                w[:n] = np.clip(w[:n], equations.low, equations.high)
            w, seen, _ = dynamics.observe(w, row[1:], row[0])
            values.append(seen)
        return np.array(values)
