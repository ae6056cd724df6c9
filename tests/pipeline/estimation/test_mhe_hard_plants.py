"""The moving horizon estimator on plants and logs that break careless ones, and its verbs."""

from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from plantc.models import InputError, Model, NumericalError
from plantc.pipeline import Study
from plantc.pipeline.estimation import Flag

SOLVERS = ["gauss-newton", "ipopt"]


def run(study, time, inputs=None, readings=None, **options):
    estimator = study.estimator("mhe", **options)
    found = estimator.run_rows(estimator.rows(time, inputs, readings))
    return found, estimator.kernel.state


def cart(**tables):
    model = Model("cart")
    position, speed = model.state("position"), model.state("speed")
    model.der(position, speed)
    model.der(speed, model.input("push"))
    return Study(model, **tables)


@pytest.mark.parametrize(("solver", "rows"), [("gauss-newton", 1000), ("ipopt", 30)])
def test_a_vague_start_and_a_sharp_sensor_give_the_regression_line(solver, rows):
    study = cart(sensors={"position": {"sd": 1e-5}}, states={n: {"sd": 1e4} for n in ("position", "speed")})
    time = np.arange(float(rows))
    readings = 3 + 0.5 * time + np.random.default_rng(0).normal(0, 1e-5, rows)
    found, _ = run(study, time, readings={"position": readings}, solver=solver)
    assert (found.sd["position"] > 0).all() and (found.sd["speed"] > 0).all() and not found.flags.any()
    sd = 1e-5 / np.sqrt(rows * time.var())
    assert found["speed"][-1] == pytest.approx(np.polyfit(time, readings, 1)[0], abs=sd / 100)
    assert found.sd["speed"][-1] == pytest.approx(sd, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_states_with_no_doubt_at_all_follow_the_model(linear, solver):
    table = linear.table(6)
    certain = linear.study.replace(states={name: {"sd": 0.0, "drift": 0.0} for name in linear.states})
    frame = certain.estimator("mhe", horizon=3, solver=solver).run(table)
    means, sds = linear.moments(frame)
    np.testing.assert_allclose(means, linear.kalman(table.assign(p=np.nan, q=np.nan))[0], atol=1e-6)
    assert sds.max() < 1e-12 and not (frame["flags"] & Flag.FALLBACK).any()


@pytest.mark.parametrize("drift", [0.02, 0.0])
def test_a_tank_starts_empty_fills_and_drains(tank, drift):
    def rate(t, h):
        return 0.5 * (3 <= t < 18) - 0.4 * np.sqrt(max(h[0], 0))

    time = np.arange(0, 40, 0.5)
    truth = solve_ivp(rate, (0, 40), [0.0], t_eval=time, max_step=0.02).y[0].clip(0)
    study = Study(
        tank,
        sensors={"h": {"sd": 0.03}},
        states={"h": {"sd": 0.05, "drift": drift}},
        unknowns={"k": {"sd": 0.02, "drift": 0.001, "min": 0}},
    )
    readings = truth + np.random.default_rng(1).normal(0, 0.03, 80)
    found, _ = run(study, time, {"q": 0.5 * ((time >= 3) & (time < 18))}, {"h": readings})
    assert np.isfinite(found.values_by_row).all() and not found.flags.any()
    assert found["h"].min() >= 0 and found["outflow"].min() >= 0
    assert np.abs(found["h"] - truth).max() < 0.05 and np.abs(found["k"] - 0.4).max() < 0.03


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_state_that_the_model_drives_into_its_bound_stops_there(solver):
    states = {"position": {"sd": 0.01}, "speed": {"start": 2.0, "sd": 0.01, "min": 0}}
    time = np.arange(14.0)
    found, _ = run(
        cart(sensors={"position": {"sd": 1e-5}}, states=states),
        time,
        {"push": np.where(time < 10, -1.0, 1.0)},
        horizon=3,
        solver=solver,
    )
    np.testing.assert_allclose(found["speed"], [2, 1, *[0] * 9, 1, 2, 3], atol=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_pascals_and_megapascals_give_the_same_estimates_in_as_many_iterations(solver):
    def estimates(unit):
        model = Model("vessel")
        pressure, leak = model.state("p", 2e5 / unit, min=0), model.parameter("leak", 30 / np.sqrt(unit))
        model.der(
            pressure, 0.1 * (model.parameter("supply", 5e5 / unit) - pressure) - leak * ca.sqrt(pressure)
        )
        study = Study(
            model,
            sensors={"p": {"sd": 2e3 / unit}},
            states={"p": {"drift": 1e3 / unit}},
            unknowns={"supply": {"drift": 2e3 / unit, "max": 5.2e5 / unit}},
        )
        time = np.arange(15.0)
        readings = 3.6e5 - 1.6e5 * np.exp(-time / 8) + np.random.default_rng(0).normal(0, 2e3, 15)
        found, state = run(study, time, readings={"p": readings / unit}, solver=solver)
        return unit * np.array([found["p"], found["supply"], found.sd["supply"]]), float(state["iterations"])

    (mega, mega_count), (plain, plain_count) = estimates(1e6), estimates(1.0)
    np.testing.assert_allclose(mega, plain, rtol=1e-6)
    assert mega_count == pytest.approx(plain_count, rel=0.05)
    assert 5.199e5 < plain[1].max() <= 5.2e5


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stiff_model_is_right_by_default(solver):
    model = Model("stiff")
    slow, fast = model.state("slow", 1.5), model.state("fast", 0.0)
    model.der(slow, -slow)
    model.der(fast, 1e5 * (slow - fast))
    study = Study(model, data={"step": 1.0}, sensors={"fast": {"sd": 1e-7}}, states={"slow": {"sd": 1}})
    time = np.arange(4.0)
    readings = np.where(time == 1, np.exp(-1) / (1 - 1e-5), np.nan)
    found, _ = run(study, time, readings={"fast": readings}, horizon=2, solver=solver)
    np.testing.assert_allclose(found["slow"][1:], np.exp(-time[1:]), rtol=1e-5)
    assert not found.flags.any()


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_algebraic_loop_gives_what_its_solved_form_gives(solver):
    def estimates(solved):
        model = Model("loop")
        x = model.state("x", 2.0, min=0.01)
        z = model.intermediate("z", (ca.sqrt(1 + 4 * x) - 1) / 2) if solved else model.algebraic("z", 0.5)
        if not solved:
            model.equation(z + z**2, x)
        model.der(x, 0.3 - 0.5 * z)
        study = Study(model, sensors={"z": {"sd": 0.05}}, states={"x": {"drift": 0.05}})
        found, _ = run(
            study, np.arange(6.0) / 2, None, {"z": np.linspace(1.05, 0.8, 6)}, horizon=3, solver=solver
        )
        assert not found.flags.any()
        return found["x"], found.sd["x"], found["z"], found.sd["z"]

    np.testing.assert_allclose(estimates(False), estimates(True), rtol=2e-4)


@pytest.mark.parametrize("gate", [None, 5.0])
def test_a_wild_reading_is_flagged_and_the_estimator_recovers(linear, gate):
    table = linear.table(60)
    clean, sds = linear.moments(linear.study.estimator("mhe", gate=gate).run(table))
    table.loc[10, "p"] = table.a[10] + 100 * linear.noise[0]
    frame = linear.study.estimator("mhe", gate=gate).run(table)
    assert np.flatnonzero(frame["flags"] & Flag.OUTLIER)[0] == 10
    assert bool(frame["flags"][10] & Flag.REJECTED) == bool(gate)
    assert np.abs((linear.moments(frame)[0] - clean) / sds)[11 if gate else 50 :].max() < 1


def test_nan_from_the_model_names_the_equation_and_the_time():
    model = Model("pipe")
    x = model.state("x", 1.0)
    model.der(x, model.intermediate("flow", ca.log(model.input("drop", 1.0))) - x)
    estimator = Study(model, data={"time": "t"}, inputs={"drop": "drop"}).estimator("mhe")
    with pytest.raises(NumericalError, match=r"flow.*time 2"):
        estimator.run(pd.DataFrame({"t": [0, 1, 2, 3], "drop": [1, 1, -1, 1]}))
    assert estimator.time is None


def test_a_late_sample_gives_the_estimate_of_a_timely_one(linear):
    table = linear.table(20).assign(time=np.arange(20) / 2, q=lambda t: t.q.where(t.index % 6 == 1))
    late = linear.study.replace(sensors={"q": {"delay": 2.0}}).estimator("mhe", horizon=3)
    found = linear.moments(late.run(table.assign(q=table.q.shift(4))))[0]
    np.testing.assert_allclose(found[5::6], linear.kalman(table)[0][5::6], atol=1e-6)


def test_held_inputs_and_repeated_times_are_as_in_the_ekf(linear):
    estimators = [linear.study.estimator(method, horizon=3) for method in ("ekf", "mhe")]
    for k, t in enumerate([0, 0.5, 0.5, 1, 1, 1, 2, 3]):
        exact, found = (estimator.step(t, {"u": k}, {"p": np.sin(k)}) for estimator in estimators)
        assert dict(found) == pytest.approx(dict(exact), abs=1e-9)
        for estimator in estimators:
            estimator.hold({"u": -k})


def test_step_equals_run_across_a_save(linear, tmp_path):
    study, table = linear.study, linear.table(30)
    whole, first, second = (study.estimator("mhe") for _ in range(3))
    frame = whole.run(table)
    first.run(table[:15])
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    stepped = [second.step(r.time, [r.u], [r.p, r.q])["b"] for r in table[15:].itertuples()]
    assert stepped == list(frame.b[15:])
    with pytest.raises(InputError, match="horizon"):
        study.estimator("mhe", horizon=9).restore(tmp_path / "state.npz")


def test_on_the_measured_tanks_it_crosses_every_kink_and_predicts_well(shared):
    path = Path(__file__).parents[3] / "examples" / "cascaded_tanks" / "validate.toml"
    study = Study.load(path, shared("data/cascaded-tanks/dataBenchmark.csv"))
    found, readings = study.estimator("mhe").filter(study.log()), study.log().readings["y"]
    assert np.mean(found.flags & Flag.FALLBACK > 0) < 0.002
    assert np.sqrt(np.mean((found.predicted["y"] - readings)[1:] ** 2)) < 0.6 * np.diff(readings).std()


def test_ipopt_gives_way_on_a_gap_that_its_steps_cannot_cross():
    model = Model("spring")
    x, v = model.state("x", 1.0), model.state("v", 0.0)
    model.der(x, v)
    model.der(v, -x)
    estimator = Study(model, sensors={"x": {"sd": 1.0}}).estimator("mhe", solver="ipopt", horizon=2)
    estimator.step(0.0, readings={"x": 1.0})
    estimate = estimator.step(2000.0, readings={"x": np.cos(2000.0)})
    assert estimate.flags == Flag.FALLBACK
    assert [estimate["x"], estimate["v"]] == pytest.approx([np.cos(2000.0), -np.sin(2000.0)], abs=1e-4)
