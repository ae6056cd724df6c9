import json

import networkx as nx
import numpy as np
import pytest

TANKS = """
import casadi as ca
from plantc.models import Model

model = Model("tanks")
x1, x2, u = model.state("x1", 4, min=0), model.state("x2", 5, min=0), model.input("u", 3)
k1, k2, k3, k4 = (model.parameter(f"k{k}", 0.05) for k in (1, 2, 3, 4))
model.der(x1, k4 * u - k1 * ca.sqrt(x1))
model.der(x2, k2 * ca.sqrt(x1) - k3 * ca.sqrt(x2))
model.intermediate("<between>", k1 * ca.sqrt(x1))
model.output("level", x2)
"""
ALL = [word for k in (1, 2, 3, 4) for word in ("--unknown", f"k{k}")]


@pytest.fixture
def tanks(tmp_path):
    (tmp_path / "tanks.py").write_text(TANKS)
    return tmp_path / "tanks.py"


def test_an_observable_plant_and_its_files(plantc):
    run = plantc("observe", "electrowinning", "--unknown", "eta", "--unknown", "pb_CuSO4:ramp", "--json")
    summary = json.loads(run.stdout)
    assert summary == run.summary
    assert [summary[key] for key in ("structural", "observable", "unobservable", "add_sensors")] == [
        True,
        True,
        [],
        [],
    ]
    assert summary["rank"] == summary["size"] == 11
    assert ("pb_CuSO4", "pb_CuSO4_rate") in nx.read_graphml(run.out / "digraph.graphml").edges
    assert {path.suffix for path in run.out.glob("digraph.*")} == {".svg", ".png", ".dot", ".graphml"}


def test_the_sensors_that_it_asks_for_do_fix_it(plantc, tanks):
    before = plantc("observe", tanks, *ALL)
    assert before.summary["unobservable"] == ["x1", "k1", "k2", "k4"]
    assert before.stdout.startswith("Not observable: x1, k1, k2 and k4 can change together")
    (added,) = before.summary["add_sensors"]
    assert plantc("observe", tanks, *ALL, "--measure", "level", "--measure", added).summary["observable"]


def test_candidates_have_costs_and_names_stay_text(plantc, tanks):
    run = plantc(
        "observe", tanks, *ALL, "--candidate", "x1:5", "--candidate", "<between>:2", "--candidate", "k3"
    )
    assert (run.summary["add_sensors"], run.summary["placement"]["cost"]) == (["<between>"], 2)
    assert "<between>" not in (run.out / "report.html").read_text()


def test_a_study_with_a_log_gets_the_sd_within_reach(plantc, tmp_path):
    (tmp_path / "ramp.py").write_text(
        "from plantc.models import Model\nmodel = Model('ramp')\n"
        "model.der(model.state('x', 1), model.parameter('k', 2) * model.input('u', 1))"
    )
    (tmp_path / "log.csv").write_text("t,u,x\n" + "".join(f"{t},3,{1 + 6 * t}\n" for t in range(10)))
    (tmp_path / "study.toml").write_text(
        'model = "ramp.py"\ndata = {file = "log.csv", time = "t"}\n'
        'inputs.u = "u"\nsensors.x.sd = 0.5\nunknowns.k = {}'
    )
    summary = plantc("observe", tmp_path / "study.toml").summary
    assert summary["reachable_sd"]["k"] == pytest.approx(0.5 / 3 / np.sqrt(10 * np.var(range(10))), rel=1e-5)


def test_with_no_effort_only_the_structural_test_runs(plantc, tanks):
    summary = plantc("observe", tanks, "--measure", "x1", "--effort", 0).summary
    assert (summary["rank"], summary["unobservable"], summary["add_sensors"]) == (None, ["x2"], ["x2"])
    assert "Only the structural test ran" in summary["verdict"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--measure", "levle"], 'Did you mean "level"'),
        (["--unknown", "x1"], "only a parameter or an input"),
        (["--unknown", "k1:wobble"], "--unknown k1:wobble"),
        (["--candidate", "x1:dear"], "must be a number"),
        (["--candidate", "x1:-2"], "above 0"),
        (["--step", "1"], "with --stop"),
        (["--stop", "-1"], "above 0"),
        (["--stop", "1", "--step", "1e-9"], "longer step"),
        (["--effort", "nan"], "effort"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(plantc, tanks, options, message):
    run = plantc("observe", tanks, *options)
    assert run.code == 2 and message in run.stderr and not run.out.exists()
