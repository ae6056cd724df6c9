"""The fit, against closed forms, SciPy and the simulator."""

import re

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from plantc.models import InputError, Model, NumericalError
from plantc.pipeline import Study

pytestmark = pytest.mark.filterwarnings("ignore::plantc.models.PlantcWarning")


def lag(unit=1.0):
    model = Model("lag")
    x, u = model.state("x", start=unit), model.input("u")
    model.der(x, model.parameter("b", 1.0 * unit) * u - model.parameter("a", 0.3) * x)
    return model


def lag_log(a=0.5, b=2.0, start=3.0, rows=120, delay=0.0):
    """Uneven steps and a moving input, solved exactly."""
    random = np.random.default_rng(1)
    time = np.cumsum(np.append(0, random.uniform(0.05, 0.4, rows - 1)))
    u, x = np.repeat(random.uniform(0, 2, rows // 10), 10), [start]

    def after(k, dt):
        return b * u[k] / a + (x[k] - b * u[k] / a) * np.exp(-a * dt)

    for k, dt in enumerate(np.diff(time)):
        x.append(after(k, dt))
    before = np.searchsorted(time, time - delay, side="right") - 1
    seen = [after(k, t - delay - time[k]) if k >= 0 else 99.0 for k, t in zip(before, time, strict=True)]
    return pd.DataFrame({"time": time, "u": u, "x": seen})


def lag_study(unit=1.0, **tables):
    study = Study(
        lag(unit), inputs={"u": "u"}, sensors={"x": {"sd": 0.05 * unit}}, unknowns={"a": {}, "b": {}}
    )
    return study.replace(**tables)


def noisy(log, seed=0, sd=0.05):
    return log.assign(x=log.x + sd * np.random.default_rng(seed).standard_normal(len(log)))


@pytest.fixture(params=["native", "virtual"])
def native(request, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", "1" if request.param == "native" else "0")


def test_values_and_errors_equal_curve_fit_on_the_closed_form(native):
    log = noisy(lag_log())
    log.loc[::7, "x"] = np.nan
    read = log.x.notna()
    values, covariance = curve_fit(lambda _, *p: lag_log(*p).x[read], None, log.x[read], [0.5, 2, 3])
    fit = lag_study().fit(log)
    found = [fit.unknowns["a"], fit.unknowns["b"], fit.states["x"]]
    sd = np.sqrt(np.diag(covariance))
    assert [f.value for f in found] == pytest.approx(values, rel=1e-5)
    assert [f.sd for f in found] == pytest.approx(sd, rel=1e-3)
    assert fit.correlation["a"]["b"] == pytest.approx(covariance[0, 1] / sd[0] / sd[1], abs=1e-4)
    assert (fit.inseparable, fit.starts, fit.unstable) == ((), 1, False)


@settings(max_examples=6)
@given(st.floats(-3, 3), st.floats(-3, 3), st.sampled_from([-1, 1]))
def test_starts_wrong_by_orders_of_magnitude_converge(a, b, sign):
    study = lag_study(unknowns={"a": {"start": 10**a}, "b": {"start": sign * 10**b}})
    assert study.fit(lag_log()).parameters == pytest.approx({"a": 0.5, "b": 2.0}, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize("from_zero", [False, True])
def test_units_do_not_matter(unit, from_zero):
    log, zero = noisy(lag_log()), {"unknowns": {"b": {"start": 0.0}}, "states": {"x": {"start": 0.0}}}
    plain = lag_study().fit(log)
    scaled = lag_study(unit, **(zero if from_zero else {})).fit(log.assign(x=log.x * unit))
    assert scaled.parameters == pytest.approx(
        {"a": plain.parameters["a"], "b": plain.parameters["b"] * unit}, rel=1e-6, abs=0
    )
    assert scaled.sd["b"] / unit == pytest.approx(plain.sd["b"], rel=1e-5)


def test_a_delay_between_rows_is_undone():
    study = lag_study(sensors={"x": {"delay": 0.73}}, integrator={"tolerance": 1e-9})
    log = lag_log(delay=0.73)
    with pytest.warns(match="before the log's first row"):
        fit = study.fit(log)
    assert fit.parameters == pytest.approx({"a": 0.5, "b": 2.0}, rel=1e-6)
    assert study.with_fit(fit).simulate(log).rms["x"] < 1e-6


def test_a_start_is_fixed_by_sd_zero_and_weighed_by_any_other():
    model = Model("still")
    model.der(model.state("x"), 0)
    log = pd.DataFrame({"time": [0.0, 1, 2], "x": [1.0, 1, 1]})
    study = Study(model, sensors={"x": {"sd": 1.0}})
    assert study.fit(log).states["x"].value == pytest.approx(1)
    weighed = study.replace(states={"x": {"sd": 1.0}}).fit(log).states["x"]
    assert (weighed.value, weighed.sd) == pytest.approx((3 / 4, 1 / 2))
    with pytest.raises(InputError, match="nothing to fit"):
        study.replace(states={"x": {"sd": 0}}).fit(log)


def test_a_bound_holds_and_the_rest_adapts():
    log = lag_log()
    fit = lag_study(unknowns={"a": {"max": 0.4}}).fit(log, starts=1)
    (b, _), _ = curve_fit(lambda _, *p: lag_log(0.4, *p).x, None, log.x, [2, 3])
    assert fit.parameters == pytest.approx({"a": 0.4, "b": b}, rel=1e-5)
    assert fit.parameters["a"] <= 0.4
    assert (fit.unknowns["a"].at_bound, fit.unknowns["b"].at_bound) == (True, False)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_errors_match_the_scatter_of_repeated_experiments(memory, monkeypatch):
    """The study's sd is three times too small, and with memory the noise is far from white."""
    monkeypatch.setattr("plantc.pipeline.estimation.fitting.shooting._MOST_STRETCHES", 2)  # to be quick
    log, study, scores = lag_log(rows=600), lag_study(integrator={"substeps": 1}), []
    for seed in range(40):
        white = np.random.default_rng(seed).standard_normal(len(log) + 50)
        noise = 0.15 * lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[50:]
        fit = study.fit(log.assign(x=log.x + noise), starts=1)
        scores.append((fit.parameters["a"] - 0.5) / fit.sd["a"])
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert (fit.unknowns["a"].widening > 2) == bool(memory)


def test_what_cannot_be_separated_is_named_and_has_no_sd():
    model = Model("product")
    a, b, c, _ = (model.parameter(name, 1.0) for name in ("a", "b", "c", "idle"))
    x = model.state("x", start=1.0)
    model.der(x, b * c * model.input("u") - a * x)
    unknowns = {name: {} for name in model.names("parameter")}
    study, log = (
        Study(model, inputs={"u": "u"}, sensors={"x": {"sd": 0.05}}, unknowns=unknowns),
        noisy(lag_log()),
    )
    fit, plain = study.fit(log), lag_study().fit(log)
    assert fit.inseparable == (("b", "c"), ("idle",))
    assert fit.sd == pytest.approx({"a": plain.sd["a"], "b": np.inf, "c": np.inf, "idle": np.inf}, rel=1e-4)
    assert fit.parameters["b"] * fit.parameters["c"] == pytest.approx(plain.parameters["b"], rel=1e-5)
    with_prior = study.replace(unknowns={"c": {"sd": 0.1}}).fit(log)
    assert ("b", "c") in with_prior.inseparable
    assert with_prior.sd["c"] == pytest.approx(0.1, rel=1e-3)


def test_a_start_that_is_a_parameter_follows_it():
    model = Model("decay")
    first, a = model.parameter("first", 1.0), model.parameter("a", 1.0)
    x = model.state("x", start=model.parameter("twice", 2 * first))
    model.der(x, -a * x)
    time = np.linspace(0, 5, 30)
    study = Study(model, sensors={"x": {"sd": 0.01}}, unknowns={"first": {}, "a": {}})
    log = pd.DataFrame({"time": time, "x": 7 * np.exp(-0.4 * time)})
    fit = study.fit(log)
    assert fit.parameters == pytest.approx({"first": 3.5, "a": 0.4}, rel=1e-6)
    assert study.with_fit(fit).simulate(log).rms["x"] < 1e-6


def test_a_ramp_gets_its_line_and_stays_an_unknown():
    time = np.linspace(0, 10, 60)
    log = pd.DataFrame({"time": time, "x": (1 + 0.2 * time) / 0.3 - 0.2 / 0.3**2})
    study = Study(lag(), sensors={"x": {"sd": 0.01}}, unknowns={"u": {"kind": "ramp", "drift": 0.1}})
    fitted = study.with_fit(study.fit(log))
    assert fitted.tables.unknowns["u"].start == pytest.approx(1, rel=1e-5)
    assert fitted.tables.states["u_rate"].start == pytest.approx(0.2, rel=1e-5)
    assert fitted.simulate(log).rms["x"] < 1e-5


def test_a_stiff_model_with_an_algebraic_loop(native):
    model = Model("stiff")
    slow, fast, z = model.state("slow", 1.0), model.state("fast", 1.0), model.algebraic("z", 1.0)
    model.der(slow, -model.parameter("k", 2.0) * z)
    model.der(fast, 1e5 * (slow - fast))
    model.equation(z + z**3, fast + fast**3)
    time = np.arange(12.0)
    study = Study(
        model, sensors={"z": {"sd": 0.01}}, unknowns={"k": {}}, states={"slow": {"sd": 0}, "fast": {"sd": 0}}
    )
    fit = study.fit(pd.DataFrame({"time": time, "z": np.exp(-0.3 * time)}))
    assert fit.parameters["k"] == pytest.approx(0.3, rel=2e-4)


def test_a_tank_that_starts_empty_and_runs_dry(native):
    model = Model("tank")
    h = model.state("h", start=0.0, min=0, max=2.5)
    model.der(h, model.input("q") - model.parameter("k", 0.1, min=0) * ca.sqrt(h))
    study = Study(model, inputs={"q": "q"}, sensors={"h": {"sd": 0.01}})
    time = np.arange(40.0)
    log = pd.DataFrame({"time": time, "q": 0.8 * (time < 15), "h": np.nan})
    log["h"] = study.replace(parameters={"k": 0.4}).simulate(log).values["h"]
    assert (log.h.max(), log.h.iloc[-1]) == (2.5, pytest.approx(0, abs=1e-6))
    assert study.replace(unknowns={"k": {}}).fit(log, starts=1).parameters["k"] == pytest.approx(
        0.4, rel=1e-3
    )


def test_an_oscillator_is_found_from_the_wrong_frequency():
    model = Model("spring")
    x, v = model.state("x", 1.0), model.state("v", 0.0)
    model.der(x, v)
    model.der(v, -model.parameter("k", 0.5) * x - model.parameter("c", 0.0) * v)
    time = np.linspace(0, 60, 600)
    log = noisy(pd.DataFrame({"time": time, "x": np.cos(3 * time)}))
    fit = Study(model, sensors={"x": {"sd": 0.05}}, unknowns={"k": {}, "c": {}}).fit(log, starts=1)
    assert fit.parameters == pytest.approx({"k": 9, "c": 0}, abs=0.005)


def test_a_chaotic_plant_needs_multiple_shooting():
    def rates(x, y, z, s, r, b):
        return [s * (y - x), x * (r - z) - y, x * y - b * z]

    model, truth = Model("lorenz"), {"s": 10.0, "r": 28.0, "b": 8 / 3}
    states = [model.state(name, 5.0) for name in "xyz"]
    parameters = [model.parameter(name, 0.6 * value) for name, value in truth.items()]
    for state, rate in zip(states, rates(*states, *parameters), strict=True):
        model.der(state, rate)
    time = np.linspace(0, 30, 1200)
    path = solve_ivp(
        lambda _, w: rates(*w, *truth.values()), (0, 30), [5, 7, 20], "DOP853", time, rtol=1e-10, atol=1e-10
    )
    read = path.y + 0.3 * np.random.default_rng(0).standard_normal(path.y.shape)
    study = Study(model, sensors={n: {"sd": 0.3} for n in "xyz"}, unknowns={n: {} for n in truth})
    fit = study.fit(pd.DataFrame({"time": time, **dict(zip("xyz", read, strict=True))}))
    assert fit.unstable and not fit.inseparable
    assert fit.rms == pytest.approx(dict.fromkeys("xyz", 0.3), rel=0.1)
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 4 * fit.sd[name] < 0.03 * value


def test_a_model_that_gives_nan_is_named():
    model = Model("broken")
    x = model.state("x", 1.0)
    model.der(x, model.parameter("a", 1.0) * ca.log(model.input("u") - 5))
    study = Study(model, inputs={"u": "u"}, sensors={"x": {"sd": 1.0}}, unknowns={"a": {}})
    with pytest.raises(NumericalError, match=r"der\(x\) gives NaN at time") as error:
        study.fit(lag_log())
    assert float(re.search(r"time (\S+),", str(error.value))[1]) < lag_log().time[1]


def test_a_log_with_no_readings_is_refused():
    with pytest.raises(InputError, match="no reading of x"):
        lag_study().fit(lag_log().assign(x=np.nan))


def test_a_start_fitted_to_its_bound_lies_on_it():
    fit = lag_study(states={"x": {"min": 0}}).fit(lag_log(start=-0.5), starts=1)
    assert (fit.states["x"].value, fit.states["x"].at_bound) == (0, True)


def test_the_unobservable_is_named_before_the_fit_and_a_known_start_is_owned_up_to():
    model = Model("gain")
    x = model.state("x", 2.0)
    model.der(x, -x)
    model.output("y", model.parameter("c", 1.0) * x)
    study, time = Study(model, sensors={"y": {"sd": 0.01}}, unknowns={"c": {}}), np.linspace(0, 3, 20)
    log = pd.DataFrame({"time": time, "y": 6 * np.exp(-time)})
    with pytest.warns(match=r"Not observable.*\bc\b"):
        assert set(*study.fit(log).inseparable) == {"c", "x"}
    with pytest.warns(match="ignores the known start of x"):
        fit = study.replace(states={"x": {"sd": 0}}).fit(log)
    assert (fit.parameters["c"], fit.inseparable) == (pytest.approx(3), ())


def test_with_nothing_to_fit_the_virtual_machine_is_not_called_native(monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    study = Study(lag(), data={"step": 1.0}, sensors={"x": {"sd": 0.1}}, states={"x": {"sd": 0}})
    fit = study.fit(pd.DataFrame({"x": np.exp(-0.3 * np.arange(5))}), noise=True)
    assert not fit.native and fit.rms["x"] < 1e-3
