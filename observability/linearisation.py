"""A run's transition matrices and sensor gradients, from SUNDIALS."""

import io
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..models import NumericalError
from ..models.system import Array
from .problem import Problem

_INSIDE = 1e-9  # how far within its bounds a state is kept, since sqrt has no slope at 0
_ACCURATE = {"abstol": 1e-10, "reltol": 1e-8, "disable_internal_warnings": True}
_STIFF = {"max_num_steps": 100_000, "second_order_correction": False}
_GENTLE = {
    "max_num_steps": 100,
    "linear_multistep_method": "adams",
    "nonlinear_solver_iteration": "functional",
}


@dataclass(frozen=True)
class Linearisation:
    """dx[k+1]/dx[k] and dy[k]/dx[k], with x in units of `scales` and y in units of `reading_scales`."""

    transitions: Array
    gradients: Array
    scales: Array
    reading_scales: Array


def linearise(
    problem: Problem, times: Array, inputs: Mapping[str, Array], along: Mapping[str, Array]
) -> Linearisation:
    """Simulate the run, with the states in `along` put back on their given course at each row."""
    system, flow = problem.system, _Flow(problem)
    n, m, rows = len(system.states), len(problem.sensors), len(times)
    names = (*system.inputs, *system.parameters)
    table = np.empty((rows, len(names) + 2))
    for k, name in enumerate(names):
        table[:, k] = inputs.get(name, system.start[name])
    table[:, -2], table[:, -1] = times, np.diff(times, append=times[-1])
    given = [system.states.index(name) for name in along]
    course = np.array(list(along.values())).reshape(len(given), rows).T / flow.scales[given]

    transitions, gradients, values = np.empty((rows - 1, n, n)), np.empty((rows, m, n)), np.empty((rows, m))
    x, z = system.starts(system.states) / flow.scales, system.starts(system.algebraics)
    with redirect_stderr(io.StringIO()):
        for k, row in enumerate(table):
            x[given] = course[k]
            flow.x[:], flow.row[:] = np.clip(x, flow.low, flow.high), row
            u, p = row[: len(system.inputs)], row[len(system.inputs) : -2]
            z = system.solve_algebraics(flow.x * flow.scales, z, u, p, times[k])
            flow.z[:] = z / flow.z_scales
            if not flow.read() or not (k == rows - 1 or flow.step()):
                point = dict(zip((*system.states, *names), [*flow.x * flow.scales, *row[:-2]], strict=True))
                raise NumericalError(
                    system.explain_nonfinite(point, times[k])
                    or f"model {system.name}: the sensitivities have no finite value past time "
                    f"{times[k]:.10g}. Check the inputs there, and give `min` or `max` to any state that "
                    "must stay in a range."
                )
            values[k], gradients[k], transitions[k : k + 1] = flow.readings, flow.gradient, flow.transition
            x = flow.end.copy()
    largest = zip(problem.sensors, np.abs(values).max(axis=0), strict=True)
    sizes = np.array([abs(system.variable(name).nominal or size or 1.0) for name, size in largest])
    return Linearisation(transitions, gradients / sizes[:, None], flow.scales, sizes)


class _Flow:
    """From the scaled `x` and `z`, and a `row` of u, p, time and step, to the results beside them.

    The arrays are bound to CasADi's buffers, since an ordinary call costs more than a short step.
    """

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        n, m = len(system.states), len(problem.sensors)
        self.scales, self.z_scales = system.scales(system.states), system.scales(system.algebraics)
        low, high = (bound / self.scales for bound in system.bounds(system.states))
        self.low, self.high = low + _INSIDE, high - _INSIDE

        x, z = ca.SX.sym("x", n), ca.SX.sym("z", len(system.algebraics))
        start, length, fraction = ca.SX.sym("start"), ca.SX.sym("length"), ca.SX.sym("fraction")
        row = ca.vertcat(system.u, system.p, start, length)
        results = [system.rates, system.residuals, system.expressions(problem.sensors)]
        equations = ca.Function("equations", system.arguments, results)
        others = [z * self.z_scales, system.u, system.p]
        inside = ca.fmin(ca.fmax(x, low + _INSIDE / 2), high - _INSIDE / 2)
        rates, residuals, _ = equations(inside * self.scales, *others, start + fraction * length)
        self._dae = {"t": fraction, "x": x, "p": row, "ode": ca.densify(length * rates / self.scales)}
        self._dae |= {"z": z, "alg": residuals} if system.algebraics else {}

        _, residuals, readings = equations(x * self.scales, *others, start)
        gradient = ca.jacobian(readings, x)
        if system.algebraics:
            gradient -= ca.jacobian(readings, z) @ ca.solve(
                ca.jacobian(residuals, z), ca.jacobian(residuals, x)
            )
        self.x, self.z, self.row = (np.zeros(symbols.numel()) for symbols in (x, z, row))
        self.end, self.transition = np.zeros(n), np.zeros((n, n))
        self.readings, self.gradient = np.zeros(m), np.zeros((m, n))
        self.read = self._bound([x, z, row], readings, gradient, self.readings, self.gradient)
        self._is_stiff = bool(system.algebraics)
        self._step = self._stepper()

    def step(self) -> bool:
        """Adams' method is three times as quick where it works. The first failure switches to BDF."""
        if self._step():
            return True
        if self._is_stiff:
            return False
        self._is_stiff = True
        self._step = self._stepper()
        return self._step()

    def _stepper(self) -> Callable[[], bool]:
        options = _ACCURATE | (_STIFF if self._is_stiff else _GENTLE)
        integrator = ca.integrator("flow", "idas" if self.z.size else "cvodes", self._dae, 0, 1, options)
        x, z, row = (ca.MX.sym("argument", array.size) for array in (self.x, self.z, self.row))
        end = integrator(x0=x, z0=z, p=row)["xf"]
        transition = ca.jtimes(end, x, ca.MX(ca.DM(np.eye(self.x.size))))
        return self._bound([x, z, row], end, transition, self.end, self.transition)

    def _bound(self, symbols: list[Any], value: Any, jacobian: Any, *results: Array) -> Callable[[], bool]:
        """A call that fills `results`, and says whether it succeeded."""
        function = ca.Function("bound", symbols, [ca.densify(value), ca.densify(jacobian.T)])
        buffer, evaluate = function.buffer()
        for bind, arrays in ((buffer.set_arg, (self.x, self.z, self.row)), (buffer.set_res, results)):
            for k, array in enumerate(arrays):
                if array.size:
                    bind(k, array.data)

        def call() -> bool:
            try:
                evaluate()
            except RuntimeError:
                return False
            return bool(buffer.ret() == 0 and all(np.isfinite(result).all() for result in results))

        return call
