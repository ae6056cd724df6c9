import subprocess
import sys
import warnings

import numpy as np
import pytest

from plantc.models import InputError, Model, PlantcWarning, Unknown, load
from plantc.observability import Verdicts, compare_kinds, decompose, observe, warn_if_unobservable
from plantc.pipeline import Study


@pytest.fixture
def tanks(build):
    rates = {"x1": "k4*u - k1*sqrt(x1)", "x2": "k2*sqrt(x1) - k3*sqrt(x2)"}
    return build(rates, ["fmin(x2, 10)"], {"k1": 0.04, "k2": 0.05, "k3": 0.06, "k4": 0.03}, ["u"])


def test_the_verdict_names_the_trade_and_both_remedies(tanks):
    unknowns = ["k1", "k2", "k3", "k4"]
    result = observe(tanks, unknowns=unknowns)
    assert result.verdict.splitlines()[:2] == [
        "Not observable: x1, k1, k2 and k4 can change together with no effect on any sensor.",
        "Measuring x1 would fix it, and so would fixing the value of k1.",
    ]
    assert observe(tanks, ["y1", *result.placement.sensors], unknowns).observable
    assert observe(tanks, unknowns=[name for name in unknowns if name not in result.fixes]).observable


def test_critical_sensors_and_what_goes_with_them(linear):
    for seed in range(25):
        system = linear(seed)
        hidden, expected = system.hidden(system.outputs), {}
        for sensor in system.outputs:
            others = set(system.outputs) - {sensor}
            if system.rank(others) < system.rank(system.outputs):
                expected[sensor] = tuple(name for name in system.hidden(others) if name not in hidden)
        assert observe(system.model).critical == expected, seed


def test_a_large_model_says_that_only_the_structural_test_ran(build):
    model = build({f"x{k}": f"x{min(k + 1, 249)} - 2*x{k}" for k in range(250)}, ["x3"])
    result = observe(model)
    assert result.rank is None and "Only the structural test ran" in result.verdict
    assert (result.unobservable, result.placement.sensors) == (("x0", "x1", "x2"), ("x0",))
    assert len(result.decomposition.model.names("state")) == 247


def test_a_saturated_sensor_is_blamed_on_its_branch(tanks):
    result = observe(tanks.with_values({"x2": 10.5}))
    assert result.unobservable == result.on_other_branches == ("x1", "x2")


def test_a_sensor_offset_on_a_level_must_fade(build):
    table = compare_kinds(build({"x": "u"}, ["x + offset"], {"offset": 0}, ["u"]), unknowns=["offset"])
    no, yes = Verdicts(False, False), Verdicts(True, True)
    assert table == {"offset": {"constant": no, "markov": yes, "ramp": no}}


@pytest.mark.parametrize("effort", [1, 0])
def test_the_observable_part_is_observable_given_its_inputs(linear, effort):
    for seed in range(40):
        system = linear(seed)
        part = decompose(system.model, effort=effort)
        assert sorted(part.observable + part.rest) == system.states
        assert effort == 0 or not set(part.observable) & set(system.hidden(system.outputs))
        if part.model is None:
            continue
        assert set(part.model.names("input")) == set(part.from_rest)
        kept, whole = part.model.system().evaluate(), system.model.system().evaluate()
        assert kept == {name: whole[name] for name in kept}
        mask = np.isin(system.states, part.observable)
        system.A, system.rows = system.A * np.outer(mask, mask), {k: v * mask for k, v in system.rows.items()}
        assert system.rank(part.sensors) == len(part.observable), seed


def test_the_observable_part_can_be_estimated():
    model = Model("line")
    a, b, c = (model.state(name, 1.0) for name in "abc")
    flow, k = model.algebraic("flow", 1.0), model.parameter("k", 0.5)
    model.equation(flow + flow**3, 2 * c)
    for state, rate in ((a, -a), (b, -b), (c, a + b - k * flow)):
        model.der(state, rate)
    part = decompose(model, ["c"], {"k": Unknown(start=0.3, sd=1)})
    assert (part.observable, part.from_rest) == (("c", "k"), ("a", "b"))
    estimator = Study(part.model, sensors={"c": {"sd": 0.01}}, unknowns=part.unknowns).estimator()
    for t in range(30):
        estimate = estimator.step(t, inputs={"a": 0.4, "b": 0.3}, readings={"c": 1.0})
    assert estimate["k"] == pytest.approx(0.7, abs=0.01)


def test_the_warning_names_what_is_hidden(tanks):
    with pytest.warns(PlantcWarning, match="cannot determine x1, k1, k2 and k4"):
        warn_if_unobservable(tanks, ["y1"], dict.fromkeys(["k1", "k2", "k3", "k4"], Unknown()))


def test_the_warning_falls_back_on_the_structure(build):
    model = build({f"x{k}": f"x{min(k + 1, 99)} - 2*x{k}" for k in range(100)}, ["x1"])
    with pytest.warns(PlantcWarning, match="no sensor depends on x0"):
        warn_if_unobservable(model, ["y1"], {})


def test_no_false_warning(tanks):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_if_unobservable(tanks.with_values({"x2": 10.5}), ["y1"], {"k1": Unknown(), "k3": Unknown()})
        circuit = load("circuit")
        warn_if_unobservable(circuit, circuit.names("output"), {"phi_f": Unknown(drift=1)})


def test_a_rim_above_a_saturated_sensor_gets_no_warning_but_a_state_out_of_reach_does(build):
    rates = {"x": "u - sqrt(x) - fmax(x - rim, 0)", "after": "x - after"}
    model = build(rates, ["fmin(x, 10)"], {"rim": 10.1}, ["u"], {"x": 5})
    with pytest.warns(PlantcWarning, match=r"cannot determine after\."):
        warn_if_unobservable(model, ["y1"], {"rim": Unknown()})


def test_the_warning_loads_no_heavy_library():
    script = (
        "import sys; from plantc.models import load; from plantc.observability import warn_if_unobservable;"
        "warn_if_unobservable(load('mill'), ['Vwo', 'Vso', 'Vfo', 'LOAD'], {});"
        "print(*{'scipy', 'networkx', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_bad_options_are_refused(tanks):
    with pytest.raises(InputError, match="k1 is not a known input"):
        observe(tanks, held=["k1"])
    with pytest.raises(InputError, match="effort"):
        observe(tanks, effort=-1)


def test_the_rest_may_have_initial_equations_and_bounds_that_follow_parameters():
    model = Model("pair")
    k = model.parameter("k", 2.0)
    a, b = model.state("a", 1.0), model.state("b", 1.0, max=5 * k)
    for state, rate in ((a, 1 - k * a), (b, a - b)):
        model.der(state, rate)
        model.initial_equation(state, rate)
    result = observe(model, ["a"])
    assert result.unobservable == ("b",)
    assert result.decomposition.model.system().start == pytest.approx({"a": 0.5, "k": 2})
