"""Plants that are hard for one solver or the other. Each solver is the check on its fellow."""

import casadi as ca
import numpy as np
import pytest

from plantc.models import Model
from plantc.pipeline import Study


def reactor():
    """An exothermic tank, steered to its unstable steady state."""
    model = Model("reactor", time_unit="min")
    c, t, coolant = model.state("c", 0.877, min=0), model.state("T", 324.5), model.input("coolant", 300.0)
    rate = 7.2e10 * ca.exp(-8750 / t) * c
    model.der(c, 1 - c - rate)
    model.der(t, 350 - t + 209.2 * rate + 2.092 * (coolant - t))
    manipulate = {"coolant": {"min": 280, "max": 340, "move_weight": 0.01}}
    track = {"T": {"setpoint": 350, "weight": 1, "max": 352}}
    return (
        model,
        {"step": 0.05, "horizon": 10, "stop": 1.5, "manipulate": manipulate, "track": track},
        "T",
        350,
    )


def valve():
    """An algebraic flow, a state 10,000 times faster than the step, and a load that depends on time."""
    model = Model("valve")
    h, lift, u = model.state("h", 1.0), model.state("lift", 0.5), model.input("u", 0.5)
    flow = model.algebraic("flow", 0.5)
    model.equation(flow + 0.3 * flow**3, lift * (3 - h))
    model.der(lift, 2e4 * (u - lift))
    model.der(h, flow - (0.5 + 0.02 * model.time) * h)
    manipulate, track = (
        {"u": {"min": 0, "max": 1}},
        {"h": {"setpoint": 1.3, "weight": 50}, "flow": {"max": 0.9}},
    )
    return model, {"step": 0.5, "horizon": 3, "stop": 3, "manipulate": manipulate, "track": track}, "h", 1.3


def empty_tank():
    """Starts at the foot of two roots, where both slopes are endless, and its moves cost nothing."""
    model = Model("empty")
    h, u = model.state("h", 0.0, min=0), model.input("u", 0.0, min=0)
    model.der(h, ca.sqrt(u) - 0.4 * ca.sqrt(h))
    manipulate, track = {"u": {"max": 1, "move_weight": 0}}, {"h": {"setpoint": 1.0}}
    return model, {"step": 0.5, "horizon": 6, "stop": 5, "manipulate": manipulate, "track": track}, "h", 1.0


def mixer():
    """With its inputs held it runs dry within the horizon, and its grade is then 0/0."""
    model = Model("mixer")
    volume, salt = model.state("volume", 1.0, min=0), model.state("salt", 0.5, min=0)
    feed, pump = model.input("feed", 0.1), model.input("pump", 0.6)
    model.der(volume, feed - pump)
    model.der(salt, 0.2 * feed - pump * salt / volume)
    manipulate = {"feed": {"min": 0, "max": 1}}
    track = {"volume": {"setpoint": 0.8, "min": 0.3}}
    return (
        model,
        {"step": 0.5, "horizon": 12, "stop": 10, "manipulate": manipulate, "track": track},
        "volume",
        0.8,
    )


@pytest.mark.parametrize("plant", [reactor, valve, empty_tank, mixer])
def test_both_solvers_reach_the_set_point_at_the_same_cost(plant):
    model, control, name, setpoint = plant()
    study = Study(model, control=control)
    fast, reference = study.closed_loop(), study.closed_loop(solver="ipopt")
    assert fast.failures == reference.failures == 0
    assert {move.solver for move in fast.moves} == {"sqp" if study.controller().native else "ipopt"}
    assert fast.values[name][-1] == pytest.approx(setpoint, rel=0.005)
    assert fast.cost == pytest.approx(reference.cost, rel=0.005)
    assert np.max([0, *fast.violated.values()]) < 1e-3


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_a_start_with_no_slope_is_left(solver):
    """The pump does nothing below a speed of 0.6, and the tank stays empty until it beats the demand."""
    model = Model("dead_band")
    h, speed = model.state("h", 0.0, min=0), model.input("speed", 0.1)
    model.der(h, 3 * ca.fmax(speed - 0.6, 0) - 0.3)
    manipulate, track = {"speed": {"min": 0, "max": 1, "move_weight": 0.1}}, {"h": {"setpoint": 1.0}}
    loop = Study(model).closed_loop(step=0.5, horizon=5, manipulate=manipulate, track=track, solver=solver)
    assert (loop.values["h"][-1], loop.asked["speed"][-1]) == pytest.approx((1.0, 0.7), abs=1e-4)


def test_a_plant_with_many_states_gets_ipopts_plan():
    model = Model("cascade")
    flows = [model.input("u", 0.4)]
    for k in range(34):
        h = model.state(f"h{k}", 1.0)
        flows.append(0.4 * ca.sqrt(h))
        model.der(h, flows[k] - flows[-1] + (model.input("side", 0.0) if k == 2 else 0))
    manipulate = {"u": {"min": 0, "max": 0.7}, "side": {"move_weight": 30}}
    track = {"h3": {"setpoint": 1.3}, "h0": {"max": 1.4}}
    study = Study(
        model, control={"step": 1, "horizon": 8, "moves": 3, "manipulate": manipulate, "track": track}
    )
    fast, reference = (
        study.controller(solver=name).step(0, model.system().start) for name in ("sqp", "ipopt")
    )
    assert np.array([*fast.plan.values()]) == pytest.approx(np.array([*reference.plan.values()]), abs=2e-4)
