"""Plants and logs that break careless filters."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from plantc.models import Model, NumericalError
from plantc.pipeline import Study
from plantc.pipeline.estimation import Flag

METHODS = ["ekf", "ukf", "pf", "dual-pf"]
pytestmark = pytest.mark.filterwarnings("ignore:The states are too tight")


def run(study, method, time, inputs=None, readings=None, **options):
    estimator = study.estimator(method, **options)
    return estimator.run_rows(estimator.rows(time, inputs, readings))


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_a_vague_start_and_a_sharp_sensor_give_the_regression_line(method):
    model = Model("cart")
    position, speed = model.state("position"), model.state("speed")
    model.der(position, speed)
    model.der(speed, 0)
    study = Study(
        model, sensors={"position": {"sd": 1e-5}}, states={n: {"sd": 1e4} for n in ("position", "speed")}
    )
    time = np.arange(1000.0)
    readings = 3 + 0.5 * time + np.random.default_rng(0).normal(0, 1e-5, 1000)
    found = run(study, method, time, readings={"position": readings})
    assert (found.sd["position"] > 0).all() and (found.sd["speed"] > 0).all()
    assert found["speed"][-1] == pytest.approx(np.polyfit(time, readings, 1)[0], abs=1e-10)
    assert found.sd["speed"][-1] == pytest.approx(1e-5 / np.sqrt(1000 * time.var()), rel=1e-3)


@pytest.mark.parametrize("method", METHODS[:3])
def test_states_with_no_doubt_at_all_follow_the_model(linear, method):
    table = linear.table(6)
    certain = linear.study.replace(states={name: {"sd": 0.0, "drift": 0.0} for name in linear.states})
    means, sds = linear.moments(certain.estimator(method).run(table))
    np.testing.assert_allclose(means, linear.kalman(table.assign(p=np.nan, q=np.nan))[0], atol=1e-6)
    assert sds.max() < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_tank_starts_empty_fills_and_drains(tank, method):
    time = np.arange(0, 40, 0.5)
    inflow = np.where((time >= 3) & (time < 18), 0.5, 0.0)

    def rate(t, h):
        return 0.5 * (3 <= t < 18) - 0.4 * np.sqrt(max(h[0], 0))

    truth = solve_ivp(rate, (0, 40), [0.0], t_eval=time, max_step=0.02).y[0].clip(0)
    study = Study(
        tank,
        sensors={"h": {"sd": 0.03}},
        states={"h": {"sd": 0.05, "drift": 0.02}},
        unknowns={"k": {"sd": 0.02, "drift": 0.001, "min": 0}},
    )
    found = run(
        study, method, time, {"q": inflow}, {"h": truth + np.random.default_rng(1).normal(0, 0.03, 80)}
    )
    assert np.isfinite(found.values_by_row).all()
    assert found["h"].min() >= 0 and found["outflow"].min() >= 0
    assert np.abs(found["h"] - truth).max() < 0.08


@pytest.mark.parametrize("method", METHODS)
def test_pascals_and_megapascals_give_the_same_estimates(method):
    def estimates(unit):
        model = Model("vessel")
        pressure = model.state("p", 2e5 / unit, min=0)
        supply = model.parameter("supply", 5e5 / unit)
        model.der(pressure, 0.1 * (supply - pressure) - 30 / np.sqrt(unit) * ca.sqrt(pressure))
        study = Study(
            model,
            sensors={"p": {"sd": 2e3 / unit}},
            states={"p": {"drift": 1e3 / unit}},
            unknowns={"supply": {"drift": 2e3 / unit}},
        )
        time = np.arange(30.0)
        readings = 3.4e5 - 1.4e5 * np.exp(-time / 8) + np.random.default_rng(0).normal(0, 2e3, 30)
        found = run(study, method, time, readings={"p": readings / unit})
        return unit * np.array([found["p"], found["supply"], found.sd["p"], found.sd["supply"]])

    np.testing.assert_allclose(estimates(1e6), estimates(1.0), rtol=1e-6)


@pytest.mark.parametrize("step", [None, 1.0])
@pytest.mark.parametrize("method", METHODS[:3])
def test_a_stiff_model_is_right_by_default(method, step):
    model = Model("stiff")
    slow, fast = model.state("slow", 1.0), model.state("fast", 0.0)
    model.der(slow, -slow)
    model.der(fast, 1e5 * (slow - fast))
    study = Study(
        model, data={"step": step} if step else {}, states={n: {"sd": 1e-6} for n in ("slow", "fast")}
    )
    found = run(study, method, np.arange(5.0), particles=16)
    np.testing.assert_allclose(found["slow"], np.exp(-np.arange(5.0)), rtol=1e-5)
    np.testing.assert_allclose(found["fast"][1:], np.exp(-np.arange(1.0, 5)) / (1 - 1e-5), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS[:3])
def test_an_algebraic_loop_gives_what_its_solved_form_gives(method):
    def estimates(solved):
        model = Model("loop")
        x = model.state("x", 2.0, min=0.01)
        z = model.intermediate("z", (ca.sqrt(1 + 4 * x) - 1) / 2) if solved else model.algebraic("z", 0.5)
        if not solved:
            model.equation(z + z**2, x)
        model.der(x, 0.3 - 0.5 * z)
        study = Study(model, sensors={"z": {"sd": 0.05}}, states={"x": {"drift": 0.05}})
        found = run(
            study, method, np.arange(12.0) / 2, readings={"z": np.linspace(1.05, 0.7, 12)}, particles=64
        )
        return found["x"], found.sd["x"], found["z"], found.sd["z"]

    np.testing.assert_allclose(estimates(False), estimates(True), rtol=2e-4)


@pytest.mark.parametrize("options", [{}, {"rescue": False}, {"gate": 5.0}, {"tails": 4.0}])
@pytest.mark.parametrize("method", METHODS[:3])
def test_a_wild_reading_is_flagged_and_the_filter_recovers(linear, method, options):
    table = linear.table(60)
    clean, sds = linear.moments(linear.study.estimator(method, **options).run(table))
    table.loc[10, "p"] = table.a[10] + 100 * linear.noise[0]
    frame = linear.study.estimator(method, **options).run(table)
    assert np.isfinite(frame.to_numpy()).all()
    assert np.flatnonzero(frame["flags"] & Flag.OUTLIER)[0] == 10
    assert bool(frame["flags"][10] & Flag.REJECTED) == ("gate" in options)
    settled = 11 if "gate" in options else 50
    assert np.abs((linear.moments(frame)[0] - clean) / sds)[settled:].max() < 1


@pytest.mark.parametrize("native", ["1", "0"])
@pytest.mark.parametrize("method", METHODS[:3])
def test_nan_from_the_model_names_the_equation_and_the_time(method, native, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", native)
    model = Model("pipe")
    x = model.state("x", 1.0)
    model.der(x, model.intermediate("flow", ca.log(model.input("drop", 1.0))) - x)
    estimator = Study(model, data={"time": "t"}, inputs={"drop": "drop"}).estimator(method, particles=16)
    with pytest.raises(NumericalError, match=r"flow.*time 2|time 2.*flow"):
        estimator.run(pd.DataFrame({"t": [0, 1, 2, 3], "drop": [1, 1, -1, 1]}))
    assert estimator.time is None


@pytest.mark.parametrize(
    ("unknown", "truth"),
    [
        ({}, lambda t: 1.3 + 0 * t),
        ({"drift": 0.05}, lambda t: np.where(t < 20, 1.0, 1.3)),
        ({"kind": "ramp", "sd": 0.2}, lambda t: 1.1 + 0.01 * t),
    ],
)
def test_each_kind_of_unknown_is_tracked(unknown, truth):
    model = Model("lag")
    x = model.state("x", 1.0)
    model.der(x, model.input("d", 1.0) - x)
    time = np.arange(0, 40, 0.2)
    readings = solve_ivp(lambda t, x: truth(t) - x, (0, 40), [1.0], t_eval=time, max_step=0.05).y[0]
    found = run(
        Study(model, sensors={"x": {"sd": 0.01}}, unknowns={"d": unknown}), "ekf", time, None, {"x": readings}
    )
    assert found["d"][-1] == pytest.approx(truth(time[-1]), abs=2e-3)
