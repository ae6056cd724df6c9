"""Rows that equal substeps, chosen at the start, would get wrong."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plantc.models import Model, NumericalError
from plantc.pipeline import Study
from plantc.pipeline.native import emit, parts
from plantc.pipeline.simulation import Simulator
from plantc.pipeline.simulation.settings import IntegratorSettings


@pytest.fixture(params=["1", "0"], ids=["native", "virtual"])
def both_paths(request, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", request.param)


def plant(rates, **starts):
    model = Model("plant")
    states = [model.state(name, start) for name, start in starts.items()]
    for state, rate in zip(states, rates(model, *states), strict=True):
        model.der(state, rate)
    return model


@pytest.mark.parametrize("start", [1.0, 0.0])
def test_a_swing_and_its_doubt_outlast_a_long_gap(start):
    swing = plant(lambda _, x, v: (v, -x), x=start, v=0.0)
    estimator = Study(swing, states={"x": {"sd": 1.0}, "v": {"sd": 0.0}}).estimator()
    estimator.step(0.0)
    estimate = estimator.step(5000.0)
    assert estimate["x"] == pytest.approx(start * np.cos(5000), abs=1e-4)
    assert list(estimate.sd.values()) == pytest.approx(np.abs([np.cos(5000), np.sin(5000)]), abs=1e-4)


def test_robertsons_reactions_across_ten_decades(both_paths):
    def rates(_, a, b, c):
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b

    time = np.array([0, 1e-4, 1.0, 1e6])
    truth = solve_ivp(lambda t, w: rates(t, *w), (0, 1e6), [1, 0, 0], "BDF", time, rtol=1e-8, atol=1e-15).y
    found = Simulator(plant(rates, a=1.0, b=0.0, c=0.0)).run(time)
    np.testing.assert_allclose(list(found.values()), truth, rtol=1e-4, atol=1e-13)


def test_a_relaxation_jump_within_one_row():
    def rates(_, x, v):
        return v, 1000 * (1 - x * x) * v - x

    time = np.arange(0, 2001, 10.0)
    truth = solve_ivp(lambda t, w: rates(t, *w), (0, 2000), [2, 0], "LSODA", time, rtol=1e-10, atol=1e-10).y
    np.testing.assert_allclose(
        Simulator(plant(rates, x=2.0, v=0.0), 10.0).run(time)["x"], truth[0], atol=1e-3
    )


def test_a_forcing_whose_period_is_half_a_row_is_not_taken_for_a_constant():
    model = plant(lambda m, x: [ca.cos(2 * np.pi * m.time) - 1e-3 * x], x=0.0)
    assert np.abs(Simulator(model).run([0.0, 2.0, 4.0])["x"]).max() < 1e-6


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_start_of_zero_says_nothing_of_the_size(size):
    model = plant(lambda m, x: [(s := m.parameter("size", size)) - x * x / s], x=0.0)
    simulator, time = Simulator(model), np.arange(6.0)
    np.testing.assert_allclose(simulator.run(time)["x"] / size, np.tanh(time), atol=1e-5)
    assert simulator.plan.error <= 1e-6


@pytest.mark.parametrize("method", ["ekf", "ukf"])
@pytest.mark.parametrize("first", [0.0, 1.7e9])
def test_a_pulse_between_rows_and_a_step_on_one_are_exact(both_paths, method, first):
    def rates(m, x):
        since = m.time - m.parameter("first", first)
        return [(since > 3.125) * (since / 2 < 1.625) + (since >= 20)]

    estimator = Study(plant(rates, x=0.0)).estimator(method)
    found = [estimator.step(first + t)["x"] for t in (0, 10, 20, 30)]
    assert found == pytest.approx([0, 0.125, 0.125, 10.125], abs=1e-9)


def test_dry_friction_brings_a_body_to_rest():
    found = Simulator(plant(lambda _, v: [0.3 - ca.sign(v)], v=1.0)).run([0.0, 1.0, 1.6])["v"]
    assert found == pytest.approx([1, 0.3, 0], abs=1e-3)


def test_a_model_that_is_nan_from_the_outset_is_blamed_at_that_time(both_paths):
    with pytest.raises(NumericalError, match=r"der\(x\) gives NaN at time 0, where x = -1"):
        Simulator(plant(lambda _, x: [ca.log(x)], x=-1.0)).run([0.0, 1.0])


def test_a_long_banded_model_is_compiled_in_parts_and_solved_with_row_exchanges(monkeypatch):
    monkeypatch.setattr(emit, "MOST_LINES", 100)
    monkeypatch.setattr(parts, "_PART_LINES", 50)
    random, n, h = np.random.default_rng(0), 70, 1e-3
    # Swings that are faster than their decay make the diagonal a poor pivot.
    a = 3e4 * (np.eye(n, k=-2) - np.eye(n, k=2)) * (np.arange(n) // 10 == np.arange(n)[:, None] // 10)
    a += np.eye(n, k=1) - 2e4 * np.eye(n)
    starts = {f"x{k}": value for k, value in enumerate(random.normal(size=n))}
    model = plant(lambda _, *x: ca.vertsplit(ca.sparsify(ca.DM(a)) @ ca.vertcat(*x)), **starts)
    settings = IntegratorSettings(method="implicit", substeps=1)
    found = np.array(list(Simulator(model, integrator=settings).run([0, h]).values()))
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    dense = np.array(list(Simulator(model, integrator=settings).run([0, h]).values()))
    np.testing.assert_allclose(found, dense, atol=1e-10)
