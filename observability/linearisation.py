"""A run's transition matrices and sensor gradients, from SUNDIALS."""

import io
from collections.abc import Mapping
from contextlib import redirect_stderr
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..models import NumericalError, System
from ..models.system import Array
from .problem import Problem

_INSIDE = 1e-9  # how far within its bounds a state is kept, since sqrt has no slope at 0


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
    system = problem.system
    n, rows = len(system.states), len(times)
    scales, z_scales = system.scales(system.states), system.scales(system.algebraics)
    low, high = (bound / scales for bound in system.bounds(system.states))
    low, high = low + _INSIDE, high - _INSIDE
    known = np.empty((rows, len(system.inputs) + len(system.parameters)))
    for k, name in enumerate((*system.inputs, *system.parameters)):
        known[:, k] = inputs.get(name, system.start[name])
    given = [system.states.index(name) for name in along]
    course = np.array(list(along.values())).reshape(len(given), rows).T / scales[given]

    # One buffer of arguments and results, since an ordinary call costs more than a short step.
    x, z, row = (
        system.starts(system.states) / scales,
        system.starts(system.algebraics),
        np.zeros(known.shape[1] + 2),
    )
    step, read = _functions(system, problem.sensors, scales, z_scales, low, high)
    transitions, gradients = np.empty((rows - 1, n, n)), np.empty((rows, len(problem.sensors), n))
    values = np.empty((rows, len(problem.sensors)))
    z_scaled, x_next = np.empty(len(z)), np.empty(n)
    transition, gradient, value = np.empty((n, n)), np.empty(gradients.shape[1:]), np.empty(values.shape[1])
    buffers = [
        _bound(step, [x, z_scaled, row], [x_next, transition]),
        _bound(read, [x, z_scaled, row], [value, gradient]),
    ]
    (stepper, advance), (_, measure) = buffers
    with redirect_stderr(io.StringIO()):
        for k, time in enumerate(times):
            x[given] = course[k]
            np.clip(x, low, high, out=x)
            row[:-2], row[-2], row[-1] = known[k], time, times[min(k + 1, rows - 1)] - time
            u, p = known[k, : len(system.inputs)], known[k, len(system.inputs) :]
            z = system.solve_algebraics(x * scales, z, u, p, time)
            z_scaled[:] = z / z_scales
            measure()
            values[k], gradients[k] = value, gradient
            is_sound = np.isfinite(gradient).all()
            if is_sound and k < rows - 1:
                try:
                    advance()
                    is_sound = stepper.ret() == 0 and np.isfinite(transition).all()
                except RuntimeError:
                    is_sound = False
                transitions[k] = transition
            if not is_sound:
                names = (*system.states, *system.inputs, *system.parameters)
                point = dict(zip(names, [*(x * scales), *known[k]], strict=True))
                raise NumericalError(
                    system.explain_nonfinite(point, time)
                    or f"model {system.name}: the sensitivities cannot be integrated past time {time:.10g}. "
                    "Check the inputs there, and give `min` or `max` to any state that must stay in a range."
                )
            x[:] = x_next
    largest = np.abs(values).max(axis=0)
    sizes = [
        system.variable(name).nominal or size or 1.0
        for name, size in zip(problem.sensors, largest, strict=True)
    ]
    reading_scales = np.abs(np.array(sizes, dtype=float))
    return Linearisation(transitions, gradients / reading_scales[:, None], scales, reading_scales)


def _bound(
    function: ca.Function, arguments: list[Array], results: list[Array]
) -> tuple[ca.FunctionBuffer, ca.Function]:
    buffer, call = function.buffer()
    for bind, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
        for k, array in enumerate(arrays):
            if array.size:
                bind(k, memoryview(array))
    return buffer, call


def _functions(
    system: System, sensors: tuple[str, ...], scales: Array, z_scales: Array, low: Array, high: Array
) -> tuple[ca.Function, ca.Function]:
    """(x, z, row) to the next x, and to the readings, each with its Jacobian laid out for NumPy."""
    x, z = ca.SX.sym("x", len(scales)), ca.SX.sym("z", len(z_scales))
    start, length, fraction = ca.SX.sym("start"), ca.SX.sym("length"), ca.SX.sym("fraction")
    row = ca.vertcat(system.u, system.p, start, length)
    equations = ca.Function(
        "equations", system.arguments, [system.rates, system.residuals, system.expressions(sensors)]
    )
    inside = ca.vcat(
        [_clipped(x[k], low[k] - _INSIDE / 2, high[k] + _INSIDE / 2) for k in range(len(scales))]
    )
    rates, residuals, _ = equations(
        inside * scales, z * z_scales, system.u, system.p, start + fraction * length
    )
    dae = {"t": fraction, "x": x, "p": row, "ode": ca.densify(length * rates / scales)}
    dae |= {"z": z, "alg": residuals} if system.algebraics else {}
    options = {"abstol": 1e-10, "reltol": 1e-8, "max_num_steps": 100_000, "disable_internal_warnings": True}
    integrator = ca.integrator("flow", "idas" if system.algebraics else "cvodes", dae, 0, 1, options)
    symbols = [ca.MX.sym(name, symbol.numel()) for name, symbol in (("x", x), ("z", z), ("row", row))]
    end = integrator(x0=symbols[0], z0=symbols[1], p=symbols[2])["xf"]
    jacobian = ca.jacobian(end, symbols[0], {"helper_options": {"ad_weight": 0}})  # forward, as dS/dt is
    step = ca.Function("step", symbols, [end, ca.densify(jacobian.T)])

    _, residuals, readings = equations(x * scales, z * z_scales, system.u, system.p, start)
    gradient = ca.jacobian(readings, x)
    if system.algebraics:
        gradient -= ca.jacobian(readings, z) @ ca.solve(ca.jacobian(residuals, z), ca.jacobian(residuals, x))
    return step, ca.Function("read", [x, z, row], [ca.densify(readings), ca.densify(gradient.T)])


def _clipped(value: ca.SX, low: float, high: float) -> ca.SX:
    value = ca.fmax(value, low) if np.isfinite(low) else value
    return ca.fmin(value, high) if np.isfinite(high) else value
