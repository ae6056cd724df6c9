import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plantc.models import InputError, Model, NumericalError, Unknown, load
from plantc.models.unknowns import Prior
from plantc.observability import sensitivities

TIME = np.linspace(0, 4, 21)


@pytest.mark.parametrize("kind", ["constant", "markov", "ramp"])
def test_decay_against_its_closed_form(build, kind):
    model = build({"x": "-k*x"}, ["3*x + 2*k"], {"k": 0.7}, starts={"x": 5})
    result = sensitivities(model, {"y1": 0.1}, {"k": Unknown(kind=kind)}, TIME)
    S = -5 * TIME * np.exp(-0.7 * TIME)
    np.testing.assert_allclose(result.dual[:, 0, 0], S, atol=1e-5)
    np.testing.assert_allclose(result.joint[:, 0, 0], 3 * S + 2, atol=1e-5)
    np.testing.assert_allclose(result.output, 3)


def test_a_stiff_model_with_an_algebraic_variable():
    model = Model("stiff")
    slow, fast, twice = model.state("slow", 5.0), model.state("fast", 5.0), model.algebraic("twice", 1.0)
    model.der(slow, -model.parameter("k", 0.7) * slow)
    model.der(fast, 1e7 * (slow - fast))
    model.equation(twice**3, 8 * fast**3)
    result = sensitivities(model, {"twice": 0.1}, ["k"], TIME)
    np.testing.assert_allclose(result.joint[:, 0, 0], -10 * TIME * np.exp(-0.7 * TIME), atol=1e-4)


def test_the_mill_against_finite_differences():
    model, time = load("mill"), np.linspace(0, 1, 6)
    result = sensitivities(model, dict.fromkeys(model.names("output"), 1.0), ["phi_f", "alpha_r"], time)
    system = model.system()

    def end(name, factor):
        def rates(_, x):
            values = dict(zip(system.states, x, strict=True)) | {name: system.start[name] * factor}
            return [value for key, value in system.evaluate(values).items() if key.startswith("der(")]

        return solve_ivp(rates, (0, 1), system.starts(system.states), "LSODA", rtol=1e-9, atol=1e-11).y[:, -1]

    for k, name in enumerate(result.unknowns):
        slope = (end(name, 1.01) - end(name, 0.99)) / (0.02 * system.start[name])
        np.testing.assert_allclose(result.dual[-1, :, k], slope, rtol=2e-3, atol=1e-6)
    # Rocks and balls enter the outputs only as a sum.
    assert (result.output_rank == 4).all() and np.isinf(result.condition["output"]).all()
    assert np.isfinite(result.condition["joint"][1:]).all()


def test_the_reachable_sd_is_that_of_a_straight_line_fit(build):
    readings = np.where(np.arange(len(TIME)) % 3 == 1, np.nan, 0.0)
    result = sensitivities(
        build({"x": "k"}, ["x"], {"k": 2}), {"y1": 0.3}, ["k"], TIME, readings={"y1": readings}
    )
    read = TIME[~np.isnan(readings)]
    assert result.sd["k"][-1] == pytest.approx(0.3 / np.sqrt(np.sum((read - read.mean()) ** 2)), rel=1e-6)
    assert np.isinf(result.sd["k"][:2]).all()


def test_with_a_drift_it_settles_at_the_riccati_solution(build):
    priors = {"x": Prior(sd=1, drift=1)}
    result = sensitivities(build({"x": "0"}, ["x"]), {"y1": 1}, [], np.arange(30), priors=priors)
    assert result.sd["x"][-1] ** 2 == pytest.approx((np.sqrt(5) - 1) / 2)


def test_only_an_input_that_moves_parts_a_gain_from_an_offset(build):
    model = build({"x": "gain*u + offset - x"}, ["x"], {"gain": 2, "offset": 1}, ["u"])
    held = sensitivities(model, {"y1": 0.1}, ["gain", "offset"], TIME)
    moved = sensitivities(model, {"y1": 0.1}, ["gain", "offset"], TIME, {"u": 1.0 + (TIME > 2)})
    assert np.isinf(held.sd["gain"][-1]) and moved.sd["gain"][-1] < 0.5


def test_integration_error_is_not_taken_for_information(build):
    model = build({"w": "a*u - w", "x": "b*w - x^2"}, ["x"], {"a": 2, "b": 1}, ["u"])
    arguments = TIME, {"u": 2 + np.sin(5 * TIME)}
    free = sensitivities(model, {"y1": 1e-9}, ["a", "b"], *arguments)
    assert [name for name, sd in free.sd.items() if np.isinf(sd[-1])] == ["w", "a", "b"]
    tied = sensitivities(model, {"y1": 1e-4}, {"a": Unknown(sd=0.2), "b": Unknown()}, *arguments)
    assert tied.sd["b"][-1] == pytest.approx(0.1, rel=0.01)


def test_along_a_given_course(build):
    model = build({"x": "-k*x"}, ["x^2"], {"k": 0.7})
    result = sensitivities(model, {"y1": 0.1}, ["k"], TIME, along={"x": 1 + TIME})
    np.testing.assert_allclose(result.output[:, 0, 0], 2 * (1 + TIME))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors": ["y1"]}, "noise sd"),
        ({"sensors": {"y1": 0}}, "above 0"),
        ({"time": [0, 2, 1]}, "rise"),
        ({"inputs": {"v": TIME}}, "does not belong"),
        ({"inputs": {"u": TIME[1:]}}, "shape"),
        ({"inputs": {"u": TIME * np.nan}}, "gap at row 0"),
    ],
)
def test_bad_input_is_refused(build, changes, message):
    arguments = {"sensors": {"y1": 1}, "unknowns": [], "time": TIME} | changes
    with pytest.raises(InputError, match=message):
        sensitivities(build({"x": "u - x"}, ["x"], inputs=["u"]), **arguments)


def test_a_run_that_blows_up_says_when(build):
    with pytest.raises(NumericalError, match=r"time 0\.8"):
        sensitivities(build({"x": "1.1*x^2"}, ["x"]), {"y1": 1}, [], TIME)
