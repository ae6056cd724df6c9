"""Models that call tables and other CasADi functions."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

from plantc.models import Model, PlantcWarning
from plantc.pipeline import Study
from plantc.pipeline.native import cache

GRID = np.linspace(-3, 4, 8)
LOG = pd.DataFrame({"time": [0, 1, 2, 3.0], "u": [1, 2, 0.5, 1], "x": [1.1, 0.9, 1.4, 1.0]})


def estimates(product):
    model = Model("called")
    x, y, u = model.state("x", 1.0), model.state("y"), model.input("u", 1.0)
    model.der(x, (u - x) / 2)
    model.der(y, model.output("flow", 1.5 * model.intermediate("head", product(x, u))) - y)
    estimator = Study(model, sensors={"x": {"sd": 0.1}}, integrator={"substeps": 4}).estimator()
    return estimator.native, estimator.run(LOG)


def test_tables_and_functions_are_compiled_and_give_what_their_formula_gives():
    line, spline = (
        ca.interpolant("table", kind, [GRID, GRID], np.outer(GRID, GRID).ravel())
        for kind in ("linear", "bspline")
    )
    v = ca.SX.sym("v", 2)
    kept = ca.Function("kept", [v], [2 * v, v[0] * v[1]], ["v*/"], ["twice", "both"], {"never_inline": True})

    def product(x, u):
        both = ca.vertcat(x, u)
        return line(both) + 2 * spline(both) - 2 * kept(both)[1]

    native, found = estimates(product)
    assert native
    np.testing.assert_allclose(found, estimates(lambda x, u: x * u)[1], atol=1e-9)


def test_a_function_with_no_c_form_runs_on_the_virtual_machine(monkeypatch):
    monkeypatch.setattr(cache, "_reasons_given", set())
    z, p = ca.SX.sym("z"), ca.SX.sym("p")
    root = ca.rootfinder("root", "newton", ca.Function("cubic", [z, p], [z**3 + z - p**3 - p]))
    with pytest.warns(PlantcWarning, match="no C form"):
        native, found = estimates(lambda x, u: root(1, x * u))
    assert not native
    np.testing.assert_allclose(found, estimates(lambda x, u: x * u)[1], atol=1e-8)
