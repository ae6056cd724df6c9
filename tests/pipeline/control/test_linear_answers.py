"""On a linear model the controller's problem is a QP, which is built here from the matrix exponential."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import linprog

from plantc.models import Model
from plantc.pipeline import Study

SHAPES = {"A": (3, 3), "B": (3, 2), "C": (2, 3), "D": (2, 2)}
STEP = 0.4


class Case:
    """A random plant, start and tuning. The matrices are parameters, so all cases share one build."""

    def __init__(self, seed, horizon, moves):
        draw = self.draw = np.random.default_rng(seed)
        self.horizon, self.moves = horizon, moves
        self.matrices = {name: 0.6 * draw.normal(size=shape) for name, shape in SHAPES.items()}
        self.matrices["A"] -= 0.7 * np.eye(3)
        self.x, self.u = draw.normal(size=3), draw.uniform(0.1, 0.5, 2)
        self.weight, self.move_weight = draw.uniform(0.5, 5, 2), draw.uniform(0.05, 2, 2)
        self.linear, self.setpoints = draw.normal(size=2), draw.normal(size=(2, 2))
        self.gain, self.free = self.predictions()
        self.differences = np.eye(2 * moves) - np.eye(2 * moves, k=-2)
        self.before = np.pad(self.u, (0, 2 * moves - 2))
        self.target = self.setpoints[(np.arange(1, horizon + 1) >= 3).astype(int)].ravel()
        q, r = np.tile(self.weight, horizon), np.tile(self.move_weight, moves)
        self.hessian = 2 * (self.gain.T * q @ self.gain + self.differences.T * r @ self.differences)
        pull = 2 * q * (self.free - self.target) + np.tile(self.linear, horizon)
        self.gradient = self.gain.T @ pull - 2 * self.differences.T @ (r * self.before)

    def predictions(self):
        a, b, c, d = self.matrices.values()
        exact = expm(STEP * np.block([[a, b], [np.zeros((2, 5))]]))
        x, slopes, rows, free = self.x, np.zeros((3, 2 * self.moves)), [], []
        for k in range(self.horizon):
            pick = np.eye(2, 2 * self.moves, 2 * min(k, self.moves - 1))
            x, slopes = exact[:3, :3] @ x, exact[:3, :3] @ slopes + exact[:3, 3:] @ pick
            rows.append(c @ slopes + d @ pick)
            free.append(c @ x)
        return np.vstack(rows), np.concatenate(free)

    def cost(self, plan):
        y, changes = self.gain @ plan + self.free, self.differences @ plan - self.before
        tracking = np.tile(self.weight, self.horizon) @ (y - self.target) ** 2
        return (
            tracking
            + np.tile(self.linear, self.horizon) @ y
            + np.tile(self.move_weight, self.moves) @ changes**2
        )

    def solve(self, solver="sqp", inputs=None, outputs=None):
        model = Model("linear")
        x = ca.vcat([model.state(f"x{i}", self.x[i]) for i in range(3)])
        u = ca.vcat([model.input(f"u{j}", self.u[j]) for j in range(2)])
        a, b, c, d = (
            ca.blockcat(
                [[model.parameter(f"{n}{i}{j}", v) for j, v in enumerate(row)] for i, row in enumerate(m)]
            )
            for n, m in self.matrices.items()
        )
        for i in range(3):
            model.der(x[i], (a @ x + b @ u)[i])
        for j in range(2):
            model.output(f"y{j}", (c @ x + d @ u)[j], nominal=1.0)
        track = {
            f"y{j}": {
                "setpoint": [[0, self.setpoints[0, j]], [3 * STEP, self.setpoints[1, j]]],
                "weight": self.weight[j],
                "linear_weight": self.linear[j],
                **(outputs or {}),
            }
            for j in range(2)
        }
        manipulate = {f"u{j}": {"move_weight": self.move_weight[j], **(inputs or {})} for j in range(2)}
        horizons = {"step": STEP, "horizon": self.horizon, "moves": self.moves, "preview": True}
        controller = Study(model).controller(**horizons, manipulate=manipulate, track=track, solver=solver)
        move = controller.step(0.0, {f"x{i}": self.x[i] for i in range(3)})
        assert move.solver == (solver if controller.native else "ipopt")
        return move, np.column_stack(list(move.plan.values())).ravel()


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
@pytest.mark.parametrize(("horizon", "moves"), [(1, 1), (8, 3), (12, 12)])
def test_without_limits_the_plan_is_the_closed_form(solver, horizon, moves):
    case = Case(horizon, horizon, moves)
    move, plan = case.solve(solver)
    best = -np.linalg.solve(case.hessian, case.gradient)
    assert plan == pytest.approx(best, abs=1e-6)
    assert [move["u0"], move["u1"]] == pytest.approx(best[:2], abs=1e-6)
    assert move.cost == pytest.approx(case.cost(best), rel=1e-6)
    assert move.predicted["y1"] == pytest.approx((case.gain @ best + case.free)[1::2], abs=1e-6)


def check_limited(seed, horizon, moves, solver):
    """Where the limits can be met, the plan is the hard QP's. Where not, its violation is the least."""
    case = Case(seed, horizon, min(moves, horizon))
    most, rate, limit = case.draw.uniform([0.5, 0.3, 0.3], [2, 3, 2])
    inputs, outputs = {"min": -most, "max": most, "max_rate": rate}, {"min": -limit, "max": limit}
    move, plan = case.solve(solver, inputs, outputs)
    assert np.abs(plan).max() <= most
    assert np.abs(case.differences @ plan - case.before).max() <= rate * STEP + 1e-9

    n, rows = len(plan), len(case.free)
    slack, none = -np.eye(rows), np.zeros((n, rows))
    least = linprog(
        np.append(np.zeros(n), np.ones(rows)),
        np.block(
            [[case.gain, slack], [-case.gain, slack], [case.differences, none], [-case.differences, none]]
        ),
        np.concatenate(
            [limit - case.free, limit + case.free, rate * STEP + case.before, rate * STEP - case.before]
        ),
        bounds=[(-most, most)] * n + [(0, None)] * rows,
    ).fun
    violation = np.maximum(np.abs(case.gain @ plan + case.free) - limit, 0).sum()
    assert violation == pytest.approx(least, abs=1e-5, rel=1e-5)
    assert bool(move.violated) == (least > 1e-5)
    if least < 1e-9:
        a = ca.DM(np.vstack([case.gain, case.differences]))
        qp = ca.conic("qp", "daqp", {"h": ca.Sparsity.dense(n, n), "a": a.sparsity()})
        room = np.concatenate([np.full(rows, limit), np.full(n, rate * STEP)])
        middle = np.concatenate([-case.free, case.before])
        best = qp(
            h=case.hessian, g=case.gradient, a=a, lba=middle - room, uba=middle + room, lbx=-most, ubx=most
        )
        assert plan == pytest.approx(best["x"].full().ravel(), abs=2e-5)
    return least


@given(st.integers(0, 10**6), st.integers(1, 14), st.integers(1, 14))
def test_limited_plans_match_independent_solvers(seed, horizon, moves):
    check_limited(seed, horizon, moves, "sqp")


def test_ipopt_does_too_where_limits_can_and_cannot_be_met():
    least = [check_limited(seed, 6, 3, "ipopt") for seed in range(5)]
    assert min(least) < 1e-9 and max(least) > 0.1
