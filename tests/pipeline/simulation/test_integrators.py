import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plantc.models import InputError, Model, NumericalError
from plantc.pipeline import Study
from plantc.pipeline.simulation import Simulator
from plantc.pipeline.simulation.settings import IntegratorSettings


def van_der_pol(mu, start=(2.0, 0.0)):
    model = Model("oscillator")
    x, v = model.state("x", start[0]), model.state("v", start[1])
    model.der(x, v)
    model.der(v, model.parameter("mu", mu) * (1 - x**2) * v - x + 0.3 * ca.sin(model.time))
    return model


def reference(mu, time):
    def rates(t, w):
        return w[1], mu * (1 - w[0] ** 2) * w[1] - w[0] + 0.3 * np.sin(t)

    return solve_ivp(rates, (0, time[-1]), [2.0, 0.0], "LSODA", t_eval=time, rtol=1e-12, atol=1e-12).y[0]


@pytest.mark.parametrize("native", ["1", "0"])
@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_both_methods_have_order_four(method, native, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", native)
    time = np.array([0.0, 1.0])
    errors = [
        Simulator(van_der_pol(1.0), integrator=IntegratorSettings(method=method, substeps=count)).run(time)[
            "x"
        ][1]
        - reference(1.0, time)[1]
        for count in (32, 64)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.35)


@pytest.mark.parametrize(("mu", "implicit"), [(1.0, False), (5.0, False), (2000.0, True)])
def test_the_chosen_integrator_is_accurate_on_uneven_steps(mu, implicit):
    time = np.cumsum([0, *np.random.default_rng(0).uniform(0.05, 1.0, 30)])
    simulator = Simulator(van_der_pol(mu), step=0.5)
    assert simulator.plan.schedule(0.5)[0] == implicit
    assert "against SUNDIALS" in simulator.plan.describe(0.5, "s")
    np.testing.assert_allclose(simulator.run(time)["x"], reference(mu, time), atol=5e-4)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_the_jacobian_is_that_of_the_step(method):
    settings = {"method": method, "substeps": 3}

    def moved(start):
        found = Simulator(van_der_pol(1.0, start), integrator=IntegratorSettings(**settings)).run([0.0, 0.8])
        return np.array([found["x"][1], found["v"][1]])

    study = Study(van_der_pol(1.0), states={"x": {"sd": 1.0}, "v": {"sd": 0.0}}, integrator=settings)
    estimator = study.estimator()
    estimator.step(0.0)
    slopes = (moved((2 + 1e-4, 0.0)) - moved((2 - 1e-4, 0.0))) / 2e-4
    assert list(estimator.step(0.8).sd.values()) == pytest.approx(np.abs(slopes), rel=1e-5)


def test_a_tank_drains_to_empty_as_the_closed_form_says(tank):
    time = np.arange(0, 8, 0.5)
    found = Simulator(tank.with_values({"h": 1.0})).run(time)["h"]
    np.testing.assert_allclose(found, np.maximum(1 - 0.2 * time, 0) ** 2, atol=1e-4)


def test_a_plant_that_stiffens_far_from_its_start_is_still_followed():
    model = Model("valve")
    x = model.state("x", 1.0)
    model.der(x, model.input("rate", 0.1) * (2 - x))
    found = Simulator(model, step=1.0).run([0.0, 1.0, 2.0], {"rate": [0.1, 1e6, 1e6]})["x"]
    assert found == pytest.approx([1, 2 - np.exp(-0.1), 2], rel=1e-5)


def test_a_blow_up_is_an_error_with_its_time():
    model = Model("runaway")
    x = model.state("x", 1.0)
    model.der(x, x**2)
    with pytest.raises(NumericalError, match=r"time 1\.2"):
        Simulator(model).run([0.0, 0.6, 1.2])


def test_bad_rows_are_refused(tank):
    for time, inputs, message in [
        ([1, 0], {}, "go back"),
        ([0], {"qq": 1}, '"q"'),
        ([0, 1], {"q": [1]}, "2 of"),
    ]:
        with pytest.raises(InputError, match=message):
            Simulator(tank).run(time, inputs)


@pytest.mark.parametrize("native", ["1", "0"])
@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_switch_on_a_row_acts_from_that_row(method, native, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", native)
    model = Model("pulse")
    model.der(model.state("x"), (model.time >= 0.3) - (model.time > 0.7))
    time = 0.1 * np.arange(11)
    found = Simulator(model, integrator=IntegratorSettings(method=method)).run(time)["x"]
    np.testing.assert_allclose(found, np.clip(time - 0.3, 0, 0.4), atol=1e-12)
