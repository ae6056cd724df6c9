"""A model's linearisation, and whether an unknown-input observer exists for it."""

import warnings
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, null_space

from ...models import InputError, Model, PlantcWarning
from ...models.errors import listing
from ...models.system import column
from ..native.memory import Array
from .problem import Problem

_NEGLIGIBLE = 1e-10  # of the largest singular value
_REFUSAL = "No linear unknown-input observer exists for model {} at its start: {}. {}, or use another method."


@dataclass(frozen=True)
class Design:
    """By state: whether it is an unknown, whether a sensor feels that directly, and the smallest change in it
    that one row's readings show, at the usual `step`.
    """

    is_unknown: NDArray[np.bool_]
    is_direct: NDArray[np.bool_]
    resolution: Array
    step: float


def linearise(problem: Problem) -> Model:
    """The augmented model to first order about its start, without bounds or algebraic variables.

    Its slopes are those at time 0. What depends on time alone is kept.
    """
    system, n = problem.system, len(problem.start)
    observed, z = problem.names[n:], slice(n, n + len(system.algebraics))
    point = system.evaluate()
    symbols = ca.vertcat(system.x, system.u, system.z, system.p)
    values = ca.SX(ca.DM([point[symbol.name()] for symbol in ca.vertsplit(symbols)]))
    equations = ca.vertcat(system.rates, system.residuals, system.expressions(observed))
    slopes = ca.jacobian(equations, ca.vertcat(system.x, system.u, system.z))
    slopes = ca.evalf(ca.substitute(slopes, ca.vertcat(symbols, system.t), ca.vertcat(values, 0))).full()
    names = [*system.states, *system.inputs, *system.algebraics]
    if steep := [name for name, slope in zip(names, slopes.T, strict=True) if not np.isfinite(slope).all()]:
        cause = f"its slope in {listing(steep)} is not finite"
        raise InputError(_REFUSAL.format(system.name, cause, "Start it at a usual operating point"))
    model = Model(system.name, system.time_unit)
    scales = dict(zip(system.states, problem.scale.tolist(), strict=True))
    moves = [model.state(name, point[name], nominal=scales[name]) - point[name] for name in system.states]
    moves += [model.input(name, point[name]) - point[name] for name in system.inputs]
    linear = ca.substitute(equations, ca.vertcat(symbols, system.t), ca.vertcat(values, model.time))
    linear += ca.sparsify(ca.DM(slopes[:, : len(moves)])) @ column(moves)
    if system.algebraics:
        by_z = slopes[:, len(moves) :]
        linear -= ca.sparsify(ca.DM(by_z @ np.linalg.inv(by_z[z]))) @ linear[z]
    for k, name in enumerate(system.states):
        model.der(model[name].symbol, linear[k])
    for k, name in enumerate(observed, z.stop):
        model.output(name, linear[k])
    return model


def design(problem: Problem, model: Model) -> Design:
    """Check the two conditions on x+ = F x + E jumps, y = C x, where x holds the unknowns too.

    rank(C E) = rank(E): one row's readings tell the jumps apart. And (F - E (C E)⁺ C F, C) is detectable:
    what is left of the readings reveals every error that does not fade by itself.
    """
    system, states = model.system(), np.array(problem.system.states)
    a, c = (
        ca.evalf(ca.jacobian(part, system.x)).full() * problem.scale
        for part in (system.rates, system.expressions(list(problem.sensors)))
    )
    a, c = a / problem.scale[:, None], c / problem.sensor_sd[:, None]
    fastest = np.abs(np.linalg.eigvals(a)).max()
    step = problem.step or (0.1 / fastest if fastest > 1e-12 else 1.0)
    is_unknown = np.isin(states, list(problem.unknowns))
    if ramps := [name for name, unknown in problem.unknowns.items() if unknown.kind == "ramp"]:
        raise InputError(f"[unknowns] {ramps[0]}: this observer lets it move freely. Remove its kind.")
    is_direct = is_unknown & c.any(axis=0)
    f = expm(a * step)
    e = np.where(is_direct, np.eye(len(a)), f)[:, is_unknown]
    if hidden := _involved(states[is_unknown], _blind_spots(c @ e, np.abs(c) @ np.abs(e))):
        cause = f"one row's readings do not determine {listing(hidden)}, so rank(C E) < rank(E)"
        raise InputError(_REFUSAL.format(model.name, cause, "Add a sensor near it, or fix its value"))
    recover = np.linalg.pinv(c @ e)
    _check_detectable(model.name, states, f - e @ recover @ c @ f, c)
    at_once = np.where(is_direct, np.eye(len(a)), a)[:, is_unknown]
    if slow := _involved(states[is_unknown], _blind_spots(c @ at_once, np.abs(c) @ np.abs(at_once))):
        warnings.warn(
            f"No unknown-input observer exists in continuous time, since {listing(slow)} reaches the sensors "
            "only through other states. The sampled one exists, but magnifies noise: mind its sds.",
            PlantcWarning,
            stacklevel=2,
        )
    noise = np.hstack([np.eye(len(c)), c * problem.drift / problem.scale * ~is_unknown * step**0.5])
    resolution = np.zeros(len(a))
    resolution[is_unknown] = np.linalg.norm(recover @ noise, axis=1) * problem.scale[is_unknown]
    return Design(is_unknown, is_direct, resolution, step)


def _blind_spots(matrix: Array, terms: Array) -> Array:
    """The null space. Each column is weighed against the `terms` that were added to make it."""
    weighed = matrix / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    _, sizes, directions = np.linalg.svd(weighed)
    return np.asarray(directions[(sizes > _NEGLIGIBLE).sum() :].T)


def _check_detectable(name: str, states: NDArray[np.str_], f: Array, c: Array) -> None:
    """Hautus's test, on each mode that does not fade."""
    c = c / np.maximum(np.linalg.norm(c, axis=1, keepdims=True), 1e-300)
    for mode in np.linalg.eigvals(f):
        if abs(mode) < 1 - 1e-9:
            continue
        stacked = np.vstack([f - mode * np.eye(len(f)), c])
        if lost := _involved(states, null_space(stacked, rcond=1e-12)):
            cause = (
                f"an error in {listing(lost)} would not show in the readings, and would not fade "
                f"(an invariant zero of size {abs(mode):.4g}, not below 1)"
            )
            raise InputError(_REFUSAL.format(name, cause, "Add a sensor there"))


def _involved(names: NDArray[np.str_], directions: Array) -> list[str]:
    share = np.abs(directions).max(axis=1, initial=0.0)
    return [str(name) for name in names[share > 1e-6]]
