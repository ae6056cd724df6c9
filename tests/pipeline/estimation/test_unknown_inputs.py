"""Unknown inputs that are not modelled: set within bounds by the MHE, or decoupled by the linear observer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from plantc.models import InputError, Model, PlantcWarning
from plantc.pipeline import Study

TIME = np.arange(40) / 2


def run(estimator, rows=slice(None), **readings):
    cut = {name: values[rows] for name, values in readings.items()}
    return estimator.run_rows(estimator.rows(TIME[rows], None, cut))


def bounded(linear, **unknown):
    return linear.study.replace(inputs=None, unknowns={"u": unknown or {"min": -1, "max": 2}})


def test_the_envelope_is_the_two_runs_at_the_bounds(linear):
    found = run(bounded(linear).estimator("mhe", unknown_inputs="envelope"), p=np.sin(TIME))
    edges = [
        run(linear.study.replace(inputs={"u": u}).estimator("ekf"), p=np.sin(TIME))["c"] for u in (-1, 2)
    ]
    np.testing.assert_allclose([found.quantiles[q]["c"] for q in (0, 1)], np.sort(edges, axis=0), atol=1e-6)
    np.testing.assert_allclose(found["c"], np.mean(edges, axis=0), atol=1e-6)
    assert (found["u"][0], found.sd["u"][0]) == pytest.approx((0.5, 3 / 12**0.5))
    assert {"c_q00", "c_q100"} <= set(found.columns())


def test_random_inputs_are_uniform_and_are_what_the_estimator_used(linear):
    estimator = bounded(linear).estimator("mhe", unknown_inputs="random")
    found = run(estimator, p=np.sin(TIME))
    told = linear.study.estimator("ekf")
    exact = told.run_rows(told.rows(TIME, {"u": found["u"]}, {"p": np.sin(TIME)}))
    np.testing.assert_allclose(found["c"], exact["c"], atol=1e-6)
    assert (
        kstest(estimator.run_rows(estimator.rows(20.0 + np.arange(2000)))["u"], "uniform", (-1, 3)).pvalue
        > 0.01
    )


@pytest.mark.parametrize("mode", ["random", "envelope"])
def test_a_restored_estimator_goes_on_with_the_same_draws(linear, mode, tmp_path):
    whole, first, second = (bounded(linear).estimator("mhe", unknown_inputs=mode, seed=3) for _ in range(3))
    run(first, slice(20), p=np.sin(TIME))
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    with pytest.raises(InputError, match="before the last"):
        second.step(1.0)
    stepped = [second.step(t, None, {"p": p})["a"] for t, p in zip(TIME[20:], np.sin(TIME)[20:], strict=True)]
    assert stepped == list(run(whole, p=np.sin(TIME))["a"][20:])


def test_inputs_without_bounds_cannot_be_set(linear):
    with pytest.raises(InputError, match=r"\[unknowns\] u: .* both min and max"):
        bounded(linear, min=0).estimator("mhe", unknown_inputs="random")
    with pytest.raises(InputError, match="lists no input"):
        linear.study.estimator("mhe", unknown_inputs="envelope")


def observer_study(linear):
    return bounded(linear, sd=1).replace(data={"time": None, "step": 0.5})


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), size=st.floats(0.1, 1000))
def test_the_observers_error_does_not_depend_on_the_unknown_input(linear, seed, size):
    (f, g), errors = linear.transition(0.5), []
    for d in (0 * TIME, size * np.random.default_rng(seed).normal(size=40)):
        x = [linear.start + 1]
        for value in d[:-1]:
            x.append(f @ x[-1] + g * value)
        p, q = linear.C @ np.transpose(x)
        found = run(observer_study(linear).estimator("uio"), p=p, q=q)
        errors.append(np.transpose([found[name] for name in linear.states]) - x)
    np.testing.assert_allclose(errors[1], errors[0], atol=1e-5 * (1 + size))
    assert np.abs(errors[0][-1]).max() < 0.01
    np.testing.assert_allclose(found["u"][-5:], d[-6:-1], atol=0.01 + 1e-5 * size)


@pytest.mark.parametrize("native", ["1", "0"])
def test_the_observer_is_kitanidiss_filter(linear, native, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", native)
    y, (f, g), c = np.random.default_rng(0).normal(size=(40, 2)), linear.transition(0.5), linear.C
    y[0] = np.nan
    found = run(observer_study(linear).estimator("uio"), p=y[:, 0], q=y[:, 1])
    x, p, r = linear.start, np.diag(linear.sd**2), np.diag(linear.noise**2)
    for reading in y[1:]:
        x, p = f @ x, f @ p @ f.T + np.diag(linear.drift**2 * 0.5)
        weight = np.linalg.inv(c @ p @ c.T + r)
        gain, recover = p @ c.T @ weight, (c @ g) @ weight / ((c @ g) @ weight @ (c @ g))
        gain += np.outer(g - gain @ c @ g, recover)
        rest = np.eye(3) - gain @ c
        x, p = x + gain @ (reading - c @ x), rest @ p @ rest.T + gain @ r @ gain.T
    np.testing.assert_allclose([found[name][-1] for name in linear.states], x, atol=1e-5)
    np.testing.assert_allclose([found.sd[name][-1] for name in linear.states], np.diag(p) ** 0.5, rtol=1e-5)


def test_an_input_that_a_sensor_feels_directly_and_an_algebraic_variable():
    model = Model("mixer")
    x, z, d = model.state("x", 1.0), model.algebraic("z", 0.0), model.input("d", 1.0)
    model.equation(2 * z, x + d)
    model.der(x, z - x)
    inflow, level = 5 * np.random.default_rng(0).normal(size=40), [1.0]
    for value in inflow[:-1]:
        level.append(value + (level[-1] - value) * np.exp(-0.25))
    study = Study(model, data={"step": 0.5}, sensors={"z": {"sd": 0.1}}, unknowns={"d": {}})
    found = run(study.estimator("uio"), z=(level + inflow) / 2)
    np.testing.assert_allclose([found["x"], found["d"]], [level, inflow], atol=1e-4)


def two_lags():
    model = Model("lags")
    a, b, d = model.state("a", 1.0), model.state("b", 1.0), model.input("d", 1.0)
    model.der(a, d - a)
    model.der(b, a - 2 * b + model.input("e", 1.0))
    model.output("y", b - 0.1 * a)
    return model


@pytest.mark.parametrize(
    ("sensor", "unknowns", "message"),
    [
        ("a", "e", r"do not determine e, so rank\(C E\) < rank\(E\)"),
        ("b", "de", "do not determine d.* e"),
        ("y", "d", "would not fade .an invariant zero of size 2"),
    ],
)
def test_it_says_which_condition_fails(sensor, unknowns, message):
    tables = {"data": {"step": 0.1}, "sensors": {sensor: {"sd": 0.1}}, "unknowns": {n: {} for n in unknowns}}
    with pytest.raises(InputError, match=f"No linear unknown-input observer exists.*{message}"):
        Study(two_lags(), **tables).estimator("uio")


def test_it_warns_where_only_the_sampled_observer_exists(monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    with pytest.warns(PlantcWarning, match="continuous time, since d reaches"):
        Study(two_lags(), data={"step": 0.1}, sensors={"b": {"sd": 0.1}}, unknowns={"d": {}}).estimator("uio")


def test_it_refuses_a_start_with_no_slope(tank):
    with pytest.raises(InputError, match="slope in h is not finite"):
        Study(tank, sensors={"h": {"sd": 0.1}}, unknowns={"q": {}}).estimator("uio")
