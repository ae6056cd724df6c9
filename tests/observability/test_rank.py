import json
import math

import casadi as ca
import numpy as np
import pytest

from plantc.models import Model, load
from plantc.observability import Group, Undecided, rank_test
from plantc.observability.expansion import Expansion, Point
from plantc.observability.tape import record


@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("number", range(7))
def test_models_from_the_literature(build, shared, number, start):
    case = json.loads(shared("data/observability.json").read_text())[number]
    starts = dict.fromkeys([*case["derivatives"], *case["inputs"]], start)
    values = dict.fromkeys(case["unknowns"], 1.0)
    model = build(case["derivatives"], case["outputs"], values, case["inputs"], starts)
    assert set(rank_test(model, unknowns=case["unknowns"]).unobservable) == set(case["unobservable"])


def test_linear_models_have_the_rank_and_the_verdicts_of_kalmans_matrix(linear):
    for seed in range(80):
        system = linear(seed)
        result = rank_test(system.model)
        assert result.rank == system.rank(system.outputs), seed
        assert result.unobservable == system.hidden(system.outputs), seed
        assert sum(group.directions for group in result.groups) == system.n - result.rank


SMOOTH = ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"]
SMOOTH += ["asinh", "atanh", "erf", "erfinv", "log1p", "expm1", "fabs"]
OTHERS = ["acosh(1 + a*b)", "a^2.7", "a^b", "2^a", "a/b", "1/a", "a^-3", "hypot(a, b)", "atan2(a, -b)"]
OTHERS += ["atan2(b, a)", "fmin(a*a, b)", "fmax(a*a, b)", "if_else(a > b, a, b*b)", "fmod(5*a, b)"]
OTHERS += ["copysign(a, -b)", "floor(9*a)*b", "sign(a - b)*a", "remainder(5*a, b)", "sin(time)*a"]


@pytest.mark.parametrize("formula", [*(f"{name}(a*b)" for name in SMOOTH), *OTHERS])
def test_rows_are_the_gradients_of_symbolic_lie_derivatives(build, formula):
    system = build({"a": f"b + {formula}", "b": "-a*b"}, [f"a + {formula}"]).system()
    expansion = Expansion(record(system, ["y1"], 1000), Point([0.37, 0.81, 0.6], {}), 40)
    lie = system.expressions(["y1"])
    for order in range(4):
        gradient = ca.jacobian(lie, system.x)
        expected = ca.Function("row", [system.x, system.t], [gradient])([0.37, 0.81], 0.6).full().ravel()
        row = expansion.row("y1", order)
        np.testing.assert_allclose([float(row.get(k, 0)) for k in (0, 1)], expected, rtol=1e-9, atol=1e-12)
        lie = gradient @ system.rates + ca.jacobian(lie, system.t)


def test_groups_that_trade_off_are_told_apart(build):
    model = build({"x": "-a*b*x + c + d + e", "idle": "0"}, ["x"], dict.fromkeys("abcde", 2.0))
    groups = set(rank_test(model, unknowns=list("abcde")).groups)
    assert groups == {Group(("idle",), 1), Group(("a", "b"), 1), Group(("c", "d", "e"), 2)}


@pytest.mark.parametrize(
    ("rate", "hidden"),
    [
        ("-sqrt(a*x)*sqrt(b)", ("a", "b")),
        ("-exp(a)*exp(b*x)", ()),
        ("-exp(a + x)*exp(b)", ("a", "b")),
        ("log(a*x) + log(b)", ("a", "b")),
        ("-(a*x)^0.37*b", ("a", "b")),
        ("-a*x^b", ()),
        ("-(a + 3*b)*0.1*x - (0.1*a + 0.3*b)*x^2", ("a", "b")),
        ("-(a + pi*b)*x - (a/pi + b)*x^2", ("a", "b")),
        ("-(a + b)*x - (a + 1.000001*b)*x^2", ()),
        ("-(a + b)*x - 1e-40*b*x^2", ()),
    ],
)
def test_identities_and_rounding_are_told_from_small_effects(build, rate, hidden):
    model = build({"x": rate}, ["x"], {"a": 1.3, "b": 0.7})
    assert rank_test(model, unknowns=["a", "b"]).unobservable == hidden


def test_a_long_chain_that_defeats_double_precision(build):
    rates = {f"x{k}": f"x{k + 1} - {1 + k}*x{k}" for k in range(29)} | {"x29": "-30*x29"}
    A = np.eye(30, k=1) - np.diag(np.arange(1.0, 31))
    assert np.linalg.matrix_rank([np.linalg.matrix_power(A, k)[0] for k in range(30)]) < 30
    assert rank_test(build(rates, ["x0"])).observable


def test_twin_tanks_pass_for_one(build):
    rates = {"a": "-a", "b": "-b", "c": "a + b - c"}
    assert rank_test(build(rates, ["c"])).groups == (Group(("a", "b"), 1),)
    assert rank_test(build(rates | {"b": "-2*b"}, ["c"])).observable


@pytest.mark.parametrize(("start", "hidden"), [(9.999, ()), (10.001, ("x",)), (10, ())])
def test_min_takes_the_branch_of_the_start(build, start, hidden):
    result = rank_test(build({"x": "-x"}, ["fmin(x, 10)"], starts={"x": start}))
    assert result.unobservable == hidden and result.switches


def test_tanks_that_start_empty_or_level(build):
    rates = {"a": "u - k*sqrt(a - b)", "b": "k*sqrt(a - b) - sqrt(b)"}
    assert rank_test(build(rates, ["b"], {"k": 1}, ["u"], {"a": 0, "b": 0}), unknowns=["k"]).observable


def test_a_gain_and_an_offset_need_an_input_that_moves(build):
    model = build({"x": "gain*u + offset - x"}, ["x"], {"gain": 2, "offset": 1}, ["u"])
    assert rank_test(model, unknowns=["gain", "offset"]).observable
    assert rank_test(model, unknowns=["gain", "offset"], held=["u"]).unobservable == ("gain", "offset")


def test_an_implicit_equation_gives_the_verdict_of_its_solution():
    model = Model("valve")
    h, flow = model.state("h", 2.0, min=0), model.algebraic("flow", 1.0)
    a, b, area = (model.parameter(name, 1.5) for name in ("a", "b", "area"))
    model.equation(flow**2, a * b * h)
    model.der(h, -flow / area)
    unknowns = ["a", "b", "area"]
    assert rank_test(model, ["h"], unknowns).groups == (Group(("a", "b", "area"), 2),)
    assert rank_test(model, ["h", "flow"], unknowns).groups == (Group(("a", "b"), 1),)


def test_the_heater_board_has_three_directions_of_four(build):
    rates = {"TH": "(Ua*(21 - TH) + Ub*(TS - TH) + 0.032*Q)/CpH", "TS": "Ub*(TH - TS)/CpS"}
    values = {"Ua": 0.04, "Ub": 0.02, "CpH": 7, "CpS": 0.3}
    result = rank_test(build(rates, ["TS"], values, ["Q"]), unknowns=list(values))
    assert result.groups == (Group(("TH", "Ub", "CpH", "CpS"), 1),)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12, math.pi * 1e6])
def test_the_verdict_does_not_depend_on_units(build, unit):
    rates = {"x": f"-a*b*x + {unit}*c*sqrt(x/{unit})"}
    model = build(rates, ["x"], dict.fromkeys("abc", 0.3), starts={"x": unit})
    assert rank_test(model, unknowns=list("abc")).unobservable == ("a", "b")


def test_the_mill_reveals_both_of_the_papers_unknowns():
    assert rank_test(load("mill"), unknowns=["phi_f", "alpha_r"]).rank == 7
    assert rank_test(load("mill"), unknowns=["phi_r", "alpha_r"], held=["MFS"]).observable


def test_past_its_limits_it_says_why(build):
    with pytest.raises(Undecided, match="201 states and unknowns, and the limit is 200"):
        rank_test(build({f"x{k}": "0" for k in range(201)}, ["x0"]))
    with pytest.raises(Undecided, match="no finite value"):
        rank_test(build({"x": "sqrt(-1 - x^2)"}, ["x"]))
