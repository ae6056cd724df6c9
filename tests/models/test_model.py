import math
import re

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantc.models import InputError, Model, NumericalError


def tank():
    model = Model("tank")
    h = model.state("h", start=4.0, min=0, unit="m", description="Level")
    q = model.input("q", start=0.5)
    k = model.parameter("k", 0.4, min=0)
    outflow = model.intermediate("outflow", k * ca.sqrt(h))
    model.der(h, (q - outflow) / model.parameter("A", 5 * k))
    model.output("level", 100 * h)
    return model


def symbol(model, name):
    return model[name].symbol


def test_every_variable_at_the_start():
    expected = {"h": 4, "q": 0.5, "k": 0.4, "outflow": 0.8, "A": 2, "level": 400, "der(h)": -0.15}
    assert tank().system().evaluate() == pytest.approx(expected)
    assert (tank()["h"].label, tank()["h"].description, tank()["h"].min) == ("h [m]", "Level", 0)


def test_a_dependent_parameter_follows_until_it_is_set():
    model = tank()
    assert model.with_values({"k": 1}).system().evaluate()["A"] == 5
    assert model.with_values({"A": 3}).with_values({"k": 1}).system().evaluate()["A"] == 3
    assert model.system().evaluate()["A"] == 2


def test_starts_and_bounds_follow_parameters():
    model = Model("m")
    top = model.parameter("top", 2)
    model.der(model.state("h", start=top / 2, max=top), 0)
    taller = model.with_values({"top": 10})
    assert (taller.system().start["h"], taller["h"].max) == (5, 10)


def test_time_and_later_declarations_reach_the_system():
    model = tank()
    model.system()
    model.output("wave", ca.sin(model.time))
    assert model.system().evaluate(time=2)["wave"] == pytest.approx(math.sin(2))


@given(st.floats(0.1, 100), st.sampled_from([1e-6, 1, 1e6]))
def test_an_algebraic_variable_is_solved_in_any_unit(root, unit):
    model = Model("m")
    x, z = model.state("x", root**3 + root), model.algebraic("z", unit)
    model.equation((z / unit) ** 3 + z / unit, x)
    model.der(x, -z)
    assert model.system().evaluate()["z"] == pytest.approx(root * unit, rel=1e-9)


def test_a_steady_start_is_solved_anew_and_can_be_overridden():
    model = tank()
    model.initial_equation(symbol(model, "h"), model.derivatives["h"])
    assert model.system().start["h"] == pytest.approx((0.5 / 0.4) ** 2)
    assert model.with_values({"q": 0.8}).system().start["h"] == pytest.approx(4)
    assert model.with_values({"h": 9}).system().start["h"] == 9


MISTAKES = {
    "no equation for the state g": lambda m: m.state("g"),
    'the name "k" is used twice': lambda m: m.state("k"),
    'y uses the symbol "stray"': lambda m: m.output("y", ca.SX.sym("stray")),
    'der(g) uses the symbol "h"': lambda m: m.der(m.state("g"), symbol(tank(), "h")),
    "der(h) is given twice": lambda m: m.der(symbol(m, "h"), 0),
    "der(q) needs a symbol from this model's state()": lambda m: m.der(symbol(m, "q"), 0),
    'no attribute "units". Did you mean "unit"?': lambda m: m.input("u", units="m"),
    "'time' cannot name a variable": lambda m: m.input("time"),
    "u has min 2 above max 1": lambda m: m.input("u", min=2, max=1),
    "u has nominal 0": lambda m: m.input("u", nominal=0),
    "the min of u must be a number": lambda m: m.input("u", min="0"),
    "the nominal of u must be a number": lambda m: m.input("u", nominal="big"),
    "the unit of u must be text": lambda m: m.input("u", unit=1),
    "p has the value nan": lambda m: m.parameter("p", math.nan),
    "p = -1 lies outside its bounds": lambda m: m.parameter("p", -1, min=0),
    "p must be a number or an expression": lambda m: m.parameter("p", "3"),
    "y must be a number or an expression": lambda m: m.output("y", ca.MX.sym("x")),
    "y has shape (2, 1)": lambda m: m.output("y", ca.SX.ones(2)),
    "1 algebraic variables (z) but 0 algebraic equations": lambda m: m.algebraic("z"),
    "do not fix z": lambda m: (m.algebraic("z"), m.equation(symbol(m, "h"), 1)),
    "equation 1 is a comparison": lambda m: m.equation(m.algebraic("z") == 1),
    'the value of p uses "outflow"': lambda m: m.parameter("p", symbol(m, "outflow")),
    'no variable "levle". Did you mean "level"?': lambda m: m.with_values({"levle": 1}),
    "level is computed": lambda m: m.with_values({"level": 1}),
    "k = -1 lies outside": lambda m: m.with_values({"k": -1}),
    "the value of k must be a number": lambda m: m.with_values({"k": "big"}),
    "n is a constant": lambda m: (m.constant("n", 3), m.with_values({"n": 4})),
    "fixes one of its states": lambda m: m.initial_equation(symbol(m, "q"), 0),
    'no time unit "hour". ': lambda m: Model("m", time_unit="hour"),
    "'' cannot name a model": lambda m: Model(""),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_caught_by_name(message):
    model = tank()
    with pytest.raises(InputError, match=re.escape(message)):
        MISTAKES[message](model)
        model.system()


def test_a_nan_is_traced_to_its_equation_and_time():
    system = tank().system()
    assert system.explain_nonfinite({}, 0) is None
    assert "outflow gives NaN at time 3, where h = -1" in system.explain_nonfinite({"h": -1}, 3)


def test_pythons_own_maths_on_a_symbol_is_explained():
    model = tank()
    model.output("y", symbol(model, "q") - math.sqrt(symbol(model, "h")))
    assert "math.sqrt" in model.system().explain_nonfinite({}, 0)


def test_an_algebraic_equation_with_no_root_is_named():
    model = Model("m")
    z = model.algebraic("z", 1)
    model.equation(z**2, -1)
    with pytest.raises(NumericalError, match="equations for z have no solution"):
        model.system().evaluate()


def test_a_table_can_stand_in_a_chain_of_intermediates():
    model = Model("pump")
    x = model.state("x", 1.5)
    curve = ca.interpolant("curve", "linear", [[0, 1, 2]], [0, 10, 40])
    value = model.intermediate("head", curve(x))
    for k in range(5):
        value = model.intermediate(f"v{k}", value + 1)
    model.der(x, value)
    assert model.system().evaluate()["der(x)"] == pytest.approx(30)
