"""Least squares and the contaminated Gaussian as nonlinear programs, solved by IPOPT."""

import casadi as ca
import numpy as np

from ...models.system import Array
from ..native.ipopt import quiet_options, statistics_of
from .elimination import eliminate, to_rows
from .equations import Equations
from .mixture import Contamination
from .problem import Problem

_OPTIONS = quiet_options(
    tol=1e-10,
    acceptable_tol=1e-7,
    acceptable_constr_viol_tol=1e-9,
    bound_relax_factor=0.0,
    mu_init=1e-3,
    max_iter=500,
)
_ANCHOR = 1e-10
"""The weight that keeps an unobservable value near its start, which the barrier would push away."""


def optimise(problem: Problem, start: Array, objective: Array | Contamination) -> tuple[Array, bool]:
    """The optimum near `start`, and whether it was found. `objective` is a mixture or fixed weights."""
    equations, scale = problem.equations, problem.scale
    start = np.clip(start, problem.lower, problem.upper)
    if problem.fixed.all():
        return start, problem.closes(start)
    if isinstance(objective, Contamination):
        mixture, mixed, weights = objective, problem.fallible, 1.0 * (problem.measured & ~problem.fallible)
    else:
        mixture, mixed, weights = None, np.zeros_like(problem.fallible), objective
    if mixture not in equations.programs:
        equations.programs = {key: kept for key, kept in equations.programs.items() if key is None}
        equations.programs[mixture] = _program(equations, mixture)
    program = equations.programs[mixture]
    entries = equations(np.where((start == 0) & ~problem.fixed, scale, start))[1]
    centre = np.where(problem.measured, problem.guess, start)
    row_scale = equations.row_scales(entries, scale)
    # IPOPT needs independent equations. The others are checked afterwards.
    free = np.nan_to_num(entries, nan=1.0) * (scale * ~problem.fixed)[equations.columns]
    rows = to_rows(len(row_scale), equations.rows, equations.columns, free)
    slack = np.full(len(row_scale), np.inf)
    slack[[number for number, _, _ in eliminate(rows, range(len(start)))]] = 0.0
    solution = program(
        x0=(start - centre) / scale,
        p=np.concatenate([centre, scale, weights + _ANCHOR * ~problem.measured, mixed, row_scale]),
        lbx=(problem.lower - centre) / scale,
        ubx=(problem.upper - centre) / scale,
        lbg=-slack,
        ubg=slack,
    )
    x = np.clip(centre + scale * solution["x"].full().ravel(), problem.lower, problem.upper)
    return x, bool(statistics_of(program)["success"]) and problem.closes(x)


def _program(equations: Equations, mixture: Contamination | None) -> ca.Function:
    count, size = equations.shape
    correction, centre, scale, weights, mixed = (ca.SX.sym(name, size) for name in "rcswm")
    row_scale = ca.SX.sym("row_scale", count)
    cost = ca.dot(weights, correction**2)
    if mixture:
        cost += ca.dot(mixed, mixture.cost(correction, ca))
    residuals = ca.substitute(equations.residuals, equations.values, centre + scale * correction)
    parameters = ca.vertcat(centre, scale, weights, mixed, row_scale)
    program = {"x": correction, "p": parameters, "f": cost, "g": residuals / row_scale}
    return ca.nlpsol("reconcile", "ipopt", program, _OPTIONS)
