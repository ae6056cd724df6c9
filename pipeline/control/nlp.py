"""The same problem for IPOPT, by multiple shooting with exact second derivatives."""

import casadi as ca
import numpy as np

from ..native.ipopt import quiet_options
from ..simulation.equations import Equations
from ..simulation.plan import Plan
from ..simulation.symbolic import observe_function, step_function
from .design import Design
from .solvers import POSED_FROM

_OPTIONS = quiet_options(
    tol=1e-10,
    acceptable_tol=1e-7,
    max_iter=300,
    mu_strategy="adaptive",
    nlp_scaling_method="none",
    bound_relax_factor=1e-10,
    # The first guess is mostly near the answer.
    bound_push=1e-4,
    bound_frac=1e-4,
    bound_mult_init_val=1e-3,
)


def ipopt_functions(design: Design, equations: Equations, plan: Plan) -> list[ca.Function]:
    """`pose` makes the `solver`'s arguments of a task, and `read` reads its solution.

    That gives the plan, the predictions, the cost and the next guess for z. The unknowns are the
    scaled plan, the scaled states after each step, and the limits' slacks.
    """
    n, m, steps, moves = len(design.states), len(design.inputs), design.horizon, design.moves
    scaled, sizes = design.scaled(), design.of_inputs("size")
    output_sizes, scale = design.of_outputs("size"), equations.scale[:n]
    limits = [
        (j, sign, bound)
        for sign, bounds in ((-1, scaled["floor"]), (1, scaled["ceiling"]))
        for j, bound in enumerate(bounds)
        if np.isfinite(bound)
    ]

    time, held = ca.MX.sym("time"), ca.MX.sym("held", len(design.held))
    point = ca.MX.sym("point", n + m + equations.algebraics)
    setpoints = ca.MX.sym("setpoints", steps * len(design.outputs))
    first, before, guess = ca.vertsplit(point, [0, n, n + m, point.numel()])
    parameters = ca.vertcat(time, point, held, setpoints)
    stage = _stage(design, equations, plan)
    times = time + design.step * ca.DM(range(steps)).T
    blocks = [min(k, moves - 1) for k in range(steps)]

    u, x, slack = ca.MX.sym("u", m, moves), ca.MX.sym("x", n, steps), ca.MX.sym("slack", len(limits), steps)
    starts = ca.horzcat(first / scale, x)[:, :steps]
    ends, y, solved = stage.map(steps)(starts, u[:, blocks], held, guess, times)
    errors = y - ca.reshape(setpoints, steps, -1).T / ca.repmat(output_sizes, 1, steps)
    changes = ca.diff(ca.horzcat(before / sizes, u), 1, 1)
    cost = sum(
        ca.dot(ca.DM(scaled[weights]), ca.sum2(terms))
        for weights, terms in (("weight", errors**2), ("linear_weight", y), ("move_weight", changes**2))
    )
    # Slacks in units of the penalty's root keep both their slopes and their multipliers moderate.
    roots = [np.sqrt(scaled["penalty"][j]) for j, _, _ in limits]
    penalty = sum(root * ca.sum2(slack[k, :]) for k, root in enumerate(roots))
    beyond = [sign * (y[j, :] - bound) - slack[k, :] / roots[k] for k, (j, sign, bound) in enumerate(limits)]
    rated = np.flatnonzero(np.isfinite(scaled["max_move"])).tolist()
    rates = [changes[j, k] for k in range(1, moves) for j in rated]
    unknowns, constraints = ca.veccat(u, x, slack), ca.veccat(ends - x, *rates, *beyond)
    problem = {"x": unknowns, "p": parameters, "f": cost + penalty, "g": constraints}
    predicted = ca.vec((y * ca.repmat(output_sizes, 1, steps)).T)
    read = ca.Function(
        "read", [unknowns, parameters], [ca.vec(u) * np.tile(sizes, moves), predicted, cost, solved[:, 0]]
    )

    low, high, wanted = (ca.MX.sym(name, m * moves) for name in ("low", "high", "plan"))
    unit, most = np.tile(sizes, moves), np.tile(scaled["max_move"][rated], moves - 1)
    guessed = ca.fmin(ca.fmax(wanted, low), high) / unit
    guessed_inputs = ca.reshape(guessed, m, moves)[:, blocks]
    path = stage.mapaccum(steps)(first / scale, guessed_inputs, held, guess, times)[0]
    # A path that runs away or ends in NaN is a worse guess than standing still.
    still = ca.repmat(first / scale, 1, steps)
    path = ca.if_else(ca.mmin(ca.fabs(path) < 1e3 * (1 + ca.fabs(still))), path, still)
    # With slacks that start short, IPOPT can take a limit out of reach for an infeasible problem.
    reached = stage.map(steps)(
        ca.horzcat(first / scale, path)[:, :steps], guessed_inputs, held, guess, times
    )[1]
    needed = [
        roots[k] * ca.fmax(sign * (reached[j, :] - bound), 0) for k, (j, sign, bound) in enumerate(limits)
    ]
    zeros, endless = np.zeros(slack.numel()), np.full(slack.numel(), np.inf)
    posed = {
        "x0": ca.veccat(guessed, path, ca.vcat(needed)),
        "p": parameters,
        "lbx": ca.vertcat(low / unit, np.tile(equations.low / scale, steps), zeros),
        "ubx": ca.vertcat(high / unit, np.tile(equations.high / scale, steps), endless),
        "lbg": ca.MX(ca.DM(np.concatenate([np.zeros(x.numel()), -most, -endless]))),
        "ubg": ca.MX(ca.DM(np.concatenate([np.zeros(x.numel()), most, zeros]))),
    }
    given = [time, point, held, setpoints, low, high, wanted]
    pose = ca.Function("pose", given, list(posed.values()), list(POSED_FROM), list(posed))
    return [pose, ca.nlpsol("nmpc", "ipopt", problem, _OPTIONS), read]


def _stage(design: Design, equations: Equations, plan: Plan) -> ca.Function:
    """(x, u, held, guess for z, t) -> x, the outputs and z one step later. x, u and y are scaled."""
    step, observe = step_function(equations, *plan.schedule(design.step)), observe_function(equations)
    kind = ca.SX if step.is_a("SXFunction") else ca.MX
    n, scale = equations.states, equations.scale[: equations.states]
    x, u, held = kind.sym("x", n), kind.sym("u", len(design.inputs)), kind.sym("held", len(design.held))
    guess, t = kind.sym("guess", equations.algebraics), kind.sym("t")
    values = {entry.name: u[j] * entry.size for j, entry in enumerate(design.inputs)}
    values |= {name: held[j] for j, name in enumerate(design.held)}
    inputs = ca.vcat([values[name] for name in equations.system.inputs])
    w = step(ca.vertcat(x * scale, guess), inputs, t, design.step)
    ends = [w[k] for k in range(n)]
    for k, (low, high) in enumerate(design.state_bounds):
        ends[k] = ca.if_else(ends[k] < low, low, ends[k]) if np.isfinite(low) else ends[k]
        ends[k] = ca.if_else(ends[k] > high, high, ends[k]) if np.isfinite(high) else ends[k]
    y = observe(w, inputs, t + design.step)[0] / design.of_outputs("size")
    return ca.Function("stage", [x, u, held, guess, t], [ca.vcat(ends) / scale, y, w[n:, 0]])
