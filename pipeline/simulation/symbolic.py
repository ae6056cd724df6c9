"""One row's step as a CasADi function, for optimisers."""

import casadi as ca

from .equations import Equations
from .plan import GAMMA, NODES, STAGES, inside

_MOST_UNROLLED = 8  # substeps


def step_function(equations: Equations, implicit: bool, substeps: int, bounded: bool = True) -> ca.Function:
    """(w, u, t, dt) -> w at t + dt, by the same methods as the filters, with exact derivatives.

    The substeps are fixed, as `Plan.schedule` gives them: nothing is refined. z in w is only a guess.
    A short explicit step is an SX function.
    """
    model = equations.function(bounded)
    substep = _implicit(equations, model) if implicit else _explicit(equations, model)
    is_unrolled = not implicit and substeps <= _MOST_UNROLLED
    w, u, t, dt = _symbols(ca.SX if is_unrolled else ca.MX, equations)
    moved = w
    for k in range(substeps):
        moved = substep(moved, u, t + k * dt / substeps, dt / substeps)
    return ca.Function("step", [w, u, t, dt], [moved], ["w", "u", "t", "dt"], ["next"])


def observe_function(equations: Equations, bounded: bool = True) -> ca.Function:
    """(w, u, t) -> (the observed variables, w with z solved). z in w is only a guess."""
    model = equations.function(bounded)
    w, u, t, _ = _symbols(ca.MX if equations.algebraics else ca.SX, equations)
    solved = _stage(equations, model)(w, w[: equations.states], u, t, 0) if equations.algebraics else w
    return ca.Function(
        "observe", [w, u, t], [model(solved, u, t)[2], solved], ["w", "u", "t"], ["observed", "solved"]
    )


def _symbols(kind: type[ca.SX], equations: Equations) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    return (
        kind.sym("w", equations.w.numel()),
        kind.sym("u", equations.u.numel()),
        kind.sym("t"),
        kind.sym("h"),
    )


def _explicit(equations: Equations, model: ca.Function) -> ca.Function:
    x, u, t, h = _symbols(ca.SX, equations)
    k1 = model(x, u, t + inside(0) * h)[0]
    k2 = model(x + h / 2 * k1, u, t + h / 2)[0]
    k3 = model(x + h / 2 * k2, u, t + h / 2)[0]
    k4 = model(x + h * k3, u, t + inside(1) * h)[0]
    return ca.Function("rk4", [x, u, t, h], [ca.cse(x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))])


def _implicit(equations: Equations, model: ca.Function) -> ca.Function:
    stage, n = _stage(equations, model), equations.states
    w, u, t, h = _symbols(ca.MX, equations)
    solved = w
    slopes: list[ca.MX] = []
    for weights, node in zip(STAGES, NODES, strict=True):
        base = w[:n] + sum(weight * slope for weight, slope in zip(weights, slopes, strict=True))
        solved = stage(solved, base, u, t + inside(node) * h, GAMMA * h)
        slopes.append((solved[:n] - base) / GAMMA)
    return ca.Function("sdirk4", [w, u, t, h], [solved])


def _stage(equations: Equations, model: ca.Function) -> ca.Function:
    """(guess, base, u, t, h) -> the w with x = base + h f(w) and g(w) = 0."""
    n, scale = equations.states, ca.DM(equations.scale)
    scaled, u, t, h = _symbols(ca.SX, equations)
    base = ca.SX.sym("base", n)
    rates, residuals, _ = model(scaled * scale, u, t)
    residual = ca.vertcat(scaled[:n] - (base + h * rates) / scale[:n], residuals)
    solver = ca.rootfinder(
        "newton",
        "fast_newton",
        ca.Function("residual", [scaled, base, u, t, h], [residual]),
        {"abstol": 1e-300, "abstolStep": 1e-11, "max_iter": 100, "error_on_fail": False},
    )
    guess, *rest = solver.mx_in()
    return ca.Function("stage", [guess, *rest], [solver(guess / scale, *rest) * scale])
