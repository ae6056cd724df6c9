"""Matching, sorting and solving, and the starts."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantc.models import NumericalError, PlantcWarning
from plantc.pipeline.simulation import Simulator


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("x = 3*y + 1", 1),
        ("0 = x/y - 8", 0.5),
        ("x*y + y = 10 - 5*y", 1),
        ("exp(2*y) = x", math.log(2)),
        ("x = 2*sqrt(y)", 4),
        ("log10(y - 1) = x", 10001),
        ("2^y = x", 2),
        ("y^0.5 = x", 16),
        ("if x > 1 then 2*y = x; else y + 1 = 0; end if", 2),
    ],
)
def test_an_equation_is_solved_in_closed_form(read, equation, expected):
    system = read(f"model M Real x(start = 4), y; equation der(x) = y; {equation}; end M;").system()
    assert system.algebraics == ()
    assert system.evaluate()["y"] == pytest.approx(expected)


@pytest.mark.parametrize("root", ["sqrt(y)", "y^0.5"])
def test_an_undone_root_has_a_slope_at_zero_and_no_false_solution(read, root):
    system = read(f"model M Real x(start = 0), y; equation der(x) = y; {root} = x; end M;").system()
    assert float(ca.Function("slope", [system.x], [ca.jacobian(system.rates, system.x)])(0)) == 0
    assert math.isnan(system.evaluate({"x": -1})["y"])


@pytest.mark.parametrize("guess", [-1, 1])
def test_the_start_chooses_among_roots(values, guess):
    assert values(f"model M Real y(start = {guess}); equation y^2 = 9; end M;")["y"] == pytest.approx(
        3 * guess
    )


@given(st.integers(2, 8), st.integers(0, 2**32))
def test_a_shuffled_linear_system_equals_numpys_solution(values, size, seed):
    random = np.random.default_rng(seed)
    A = random.integers(-3, 4, (size, size)) * (random.random((size, size)) < 0.5) + 25 * np.eye(size)
    A, b = A[random.permutation(size)], random.integers(-9, 9, size)
    rows = [" + ".join(f"({a})*y[{j + 1}]" for j, a in enumerate(row)) for row in A]
    equations = "".join(f"{row} = {c} + time;" for row, c in zip(rows, b, strict=True))
    found = values(f"model M Real y[{size}]; equation {equations} end M;")
    assert [found[f"y[{j + 1}]"] for j in range(size)] == pytest.approx(np.linalg.solve(A, b), abs=1e-9)


@pytest.mark.parametrize(
    "expression",
    [
        *(f"{f}(x)" for f in ["sqrt", "exp", "log", "log10", "abs", "sin", "cos", "tan", "asin", "acos"]),
        *(f"{f}(x)" for f in ["atan", "sinh", "cosh", "tanh", "Modelica.Math.Special.erf"]),
        *[
            "x^3*time",
            "2^x",
            "x^x/(1 + x)",
            "atan2(x, time)",
            "max(x, 0.1) + min(x, time)",
            "rem(8*x, x + 1)",
        ],
    ],
)
def test_der_of_an_expression_equals_a_difference_quotient(read, expression):
    system = read(
        f"""model M Real x(start = 0.4), y = {expression}, slope = der({expression});
        equation der(x) = 3; end M;"""
    ).system()
    before, after = (system.evaluate({"x": 0.4 + 3 * dt}, time=1 + dt)["y"] for dt in (-1e-6, 1e-6))
    assert system.evaluate(time=1)["slope"] == pytest.approx((after - before) / 2e-6, rel=1e-6)


def test_a_nonlinear_loop_simulates_to_its_closed_form(read):
    """With x = a + a^3 and der(x) = -a, log(a) + 1.5 a^2 falls at the rate 1."""
    model = read(
        "model M Real x(start = 10), a(start = 1), b; equation a + b^3 = x; a = b; der(x) = -a; end M;"
    )
    assert model.names("algebraic") == ["a"]
    time = np.linspace(0, 5, 11)
    a = Simulator(model).run(time)["a"]
    assert np.log(a) + 1.5 * a**2 == pytest.approx(math.log(2) + 6 - time, abs=1e-4)


STEADY = """model M parameter Real k = 0.5, h0 = 3; input Real u(start = 1); Real h(start = 1, min = 0), g, q;
initial equation der(h) = 0; g = 2*h0;
equation q = k*sqrt(h); der(h) = u - q; der(g) = h; end M;"""


def test_initial_equations_follow_parameters_and_inputs(values):
    for changes, expected in [({}, (4, 6)), ({"k": 0.25, "h0": 1}, (16, 2)), ({"u": 2, "g": 7}, (16, 7))]:
        found = values(STEADY, **changes)
        assert (found["h"], found["g"]) == pytest.approx(expected)


def test_a_fixed_variable_that_is_no_state_sets_one(values):
    text = "model M Real m, h(start = 2, fixed = true); equation m = 500*h; der(m) = 1; end M;"
    assert values(text)["m"] == pytest.approx(1000)


def test_a_free_parameter_is_fixed_by_an_initial_equation(values):
    text = """model M parameter Real k(fixed = false, start = 1); Real h(start = 4, fixed = true);
    initial equation der(h) = 0; equation der(h) = 3 - k*sqrt(h); end M;"""
    assert values(text)["k"] == pytest.approx(1.5)


@pytest.mark.parametrize(("guess", "inflow"), [("1e-30", 1), ("1", 0), ("0", 2)])
def test_a_steady_state_is_found_beside_an_infinite_slope(values, guess, inflow):
    text = STEADY.replace("h(start = 1,", f"h(nominal = 1, start = {guess},")
    assert values(text, u=inflow)["h"] == pytest.approx((inflow / 0.5) ** 2, abs=1e-9)


def test_a_steady_state_that_does_not_exist_is_an_error(values):
    with pytest.raises(NumericalError, match="initial equations for g and h"):
        values(STEADY, u=-1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Real x(min = 2); equation der(x) = 1;", "default is used: x = 2"),
        ("input Real u;", "no start is given, so u = 0"),
        ("parameter Real k(start = 2);", "k has no value, so its start is used"),
        ('Real y = 1; equation assert(cardinality(y) < 2, "shared");', "not run during simulation"),
        ('equation assert(time < 5, "late");', "not run during simulation"),
        ("Real x(start = 1, fixed = true); initial equation x = 1; equation der(x) = 1;", "over-determined"),
        (
            "Real a(start = 1), b(start = 5); equation der(a) + der(b) = 1; a = b;",
            "b is tied to the states, so it starts at 1, not 5",
        ),
        (
            "model A outer parameter Real g = 1; end A; inner parameter Real g = 9; A a;",
            "a.g is outer, so its inner declaration overrides this",
        ),
    ],
)
def test_nothing_is_dropped_or_defaulted_in_silence(read, body, message):
    with pytest.warns(PlantcWarning, match=f"M.mo:2: .*{message}"):
        read(f"model M\n{body}\nend M;")


def test_a_long_chain_needs_no_recursion(values):
    found = values(
        """model M parameter Integer n = 1200; Real y[n], total = sum(y);
        equation y[n] = time + 1; for i in 2:n loop y[i - 1] = y[i] + 1; end for; end M;"""
    )
    assert found["total"] == 1200 * 1201 / 2
