import numpy as np
import pandas as pd
import pytest

MODEL = """
import casadi as ca
from plantc.models import Model

model = Model("tank")
h = model.state("h", 1.0, min=0, unit="m")
inflow = model.input("q", 0.4, unit="m3/s") + model.input("rain", 0.0)
model.der(h, inflow - model.parameter("pipe.k", 0.4) * ca.sqrt(h))
model.output("level", h, unit="m")
model.intermediate("level_setpoint", 7.0)
"""
STUDY = """
model = "tank.py"
[control]
step = 0.0166667
horizon = 20
moves = 3
stop = 3.0
manipulate.q = { min = 0, max = 2, move_weight = 0.1 }
track.level = { setpoint = 1.5, weight = 10, min = 0, max = 2 }
"""


@pytest.fixture
def study(tmp_path):
    def write(text):
        (tmp_path / "tank.py").write_text(MODEL)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def test_the_table_bears_out_the_summary(plantc, study):
    run = plantc("control", study(STUDY))
    summary, table = run.summary, pd.read_csv(run.out / "closed_loop.csv")
    assert (summary["failures"], summary["moves"], summary["method"], len(table)) == (0, 180, None, 181)
    cost = 10 * np.sum((table.level[1:] - 1.5) ** 2) + 0.1 * np.sum(np.diff(table.q, prepend=0.4) ** 2)
    assert summary["cost"] == pytest.approx(cost, rel=1e-6)
    assert table.q.between(0, 2).all() and table.level.iloc[-1] == pytest.approx(1.5, abs=1e-3)
    assert (table.level_setpoint[0], table.level_setpoint_[0]) == (7, 1.5)


def test_a_limit_out_of_reach_is_named(plantc, study):
    text = (
        STUDY.replace("min = 0, max = 2 }", "min = 30 }")
        + "plant.pipe.k = 0.5\n[sensors]\nlevel = { sd = 0.01 }"
    )
    run = plantc("control", study(text), "--stop", 0.5, "--seed", 3)
    assert (run.summary["unmet"], run.summary["method"]) == ({"level.min": 30}, "ekf")
    assert "level's min of 30 m was passed" in run.stdout
    assert pd.read_csv(run.out / "closed_loop.csv").q.to_numpy() == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('model = "tank.py"', ["--stop", 1], "no [control] table"),
        (STUDY.replace("track.level", "track.levle"), [], "study.toml: [control] track.levle"),
        (STUDY, ["--solver", "ipop"], 'Did you mean "ipopt"'),
    ],
)
def test_bad_input_writes_nothing(plantc, study, text, options, message):
    run = plantc("control", study(text), *options)
    assert run.code == 2 and message in run.stderr and not run.out.exists()
