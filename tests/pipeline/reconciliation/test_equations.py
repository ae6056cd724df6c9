"""Extra equations, models, correlated readings, and mistakes in Python."""

import casadi as ca
import numpy as np
import pytest

from plantc.models import Model, load
from plantc.models.errors import InputError, NumericalError
from plantc.pipeline.reconciliation import Contamination, Flowsheet, reconcile

PIPE = ("in", None, "N", 10, 1), ("out", "N", None, 12, 1)


@pytest.mark.parametrize("solver", ["reweighting", "ipopt"])
def test_an_unknown_parameter(network, solver):
    sheet = network(*PIPE)
    drop, k = sheet.variable("drop", min=0), sheet.variable("k")
    sheet.measure("drop", 4.0, 0.2)
    sheet.equation(sheet.symbol("out"), k * ca.sqrt(drop))
    value = reconcile(sheet, "ls", solver=solver)["k"]
    assert value.reconciled == pytest.approx(5.5) and value.status == "observable"
    assert value.sd == pytest.approx(5.5 * np.hypot(np.sqrt(0.5) / 11, 0.1 / 4))


def test_a_parameter_shared_by_many_equations():
    sheet, readings = Flowsheet(), 5 + 0.1 * np.random.default_rng(0).normal(size=200)
    mean = sheet.variable("mean")
    for k, reading in enumerate(readings):
        sheet.equation(sheet.variable(f"x{k}"), mean)
        sheet.measure(f"x{k}", reading, 0.1)
    value = reconcile(sheet, "ls")["mean"]
    assert (value.reconciled, value.sd) == pytest.approx((readings.mean(), 0.1 / np.sqrt(200)))


def test_the_steady_state_of_a_tank():
    model = Model("tank")
    h, q, k = model.state("h", 1.0, min=0), model.input("q", 0.5), model.parameter("k", 0.4)
    model.der(h, q - k * ca.sqrt(h))
    model.output("level", 100 * h)
    sheet = Flowsheet()
    sheet.steady_state(model, unknowns=["k"])
    sheet.measure("level", 400, 5)
    assert reconcile(sheet)["k"].status == "unobservable"
    sheet.measure("q", 0.6, 0.01)
    assert reconcile(sheet)["k"].reconciled == pytest.approx(0.3)


def test_the_grinding_circuit_finds_its_wrong_sensor():
    sheet = Flowsheet()
    sheet.steady_state(load("circuit"))
    inputs = {"MIW": 5.00472, "MFS": 65.2, "MFB": 5.6594, "speed": 0.712, "SFW": 142.0989, "CFF": 374}
    outputs = {"LOAD": 0.34, "SVOL": 5.99, "PSE": 0.668409, "THP": 1.3 * 20.3749, "Pmill": 1182.63}
    for name, reading in (inputs | outputs).items():
        sheet.measure(name, reading, "1%")
    result = reconcile(sheet)
    assert [value.stream for value in result.gross_errors] == ["THP"]
    assert result["THP"].reconciled == pytest.approx(20.3749, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_correlated_readings_give_generalised_least_squares(network, matrices, field, seed):
    sheet = network(
        ("a", None, "N", 10, 1), ("b", "N", "M", 6, 0.5), ("c", "N", None, 5, 0.3), ("d", "M", None, 7, 2)
    )
    incidence, readings, sds = matrices(sheet)
    correlation = np.corrcoef(np.random.default_rng(seed).normal(size=(4, 7)))
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        sheet.correlate("abcd"[i], "abcd"[j], correlation[i, j])
    covariance = correlation * np.outer(sds, sds)
    gain = covariance @ incidence.T @ np.linalg.solve(incidence @ covariance @ incidence.T, incidence)
    result = reconcile(sheet, "ls")
    assert field(result) == pytest.approx(readings - gain @ readings)
    assert field(result, "sd") == pytest.approx(np.sqrt(np.diag(covariance - gain @ covariance)))


def test_impossible_equations_are_named(network):
    sheet = network(*PIPE)
    sheet.equation(sheet.symbol("in") ** 2, -1, name="the square")
    with pytest.raises(NumericalError, match="the square"):
        reconcile(sheet)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: s.measure("ouut", 1, 1), 'Did you mean "out"'),
        (lambda s: s.measure("in", 1, -1), "sd -1"),
        (lambda s: s.measure("in", float("nan"), 1), "finite reading"),
        (lambda s: s.stream("x", "N", None, flow=3.0), "has no sd"),
        (lambda s: s.stream("x", "N", None, Cu=(1, 1)), 'no quantity "Cu"'),
        (lambda s: s.variable("in"), "used twice"),
        (lambda s: s.equation(ca.SX.sym("z")), "not this sheet's"),
        (lambda s: s.equation(s.symbol("in") == 1), "comparison"),
        (lambda s: s.correlate("in", "out", 1.0), "between -1 and 1"),
        (lambda s: reconcile(s, "robus"), 'Did you mean "robust"'),
        (lambda s: reconcile(s, contamination=Contamination(0.02)), "share of sound"),
        (lambda s: Contamination(ratio=1), "above 1"),
        (lambda s: reconcile(Flowsheet()), "empty"),
    ],
)
def test_mistakes(network, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(network(*PIPE))
