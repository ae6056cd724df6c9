import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DEMO = Path(__file__).parents[3] / "examples" / "demo"

LAG = """
model Lag
  parameter Real gain = 1;
  input Real u;
  Real x(start = 0, unit = "m");
equation
  der(x) = gain * u - x;
end Lag;
"""
STUDY = """
model = "Lag.mo"
[data]
file = "log.csv"
time = "t"
[inputs]
u = "u"
[sensors]
x = { column = "level", sd = 0.1 }
[states]
x = { sd = 0.1, drift = 0.05 }
"""


@pytest.fixture
def study(tmp_path):
    """A study whose noise settings are those of its simulated log."""
    random, x, rows = np.random.default_rng(0), 0.0, []
    for k in range(600):
        u = float(k // 40 % 2)
        rows.append((k / 4, u, round(x + random.normal(0, 0.1), 4)))
        x = u + (x - u) * np.exp(-0.25) + random.normal(0, 0.05 * 0.5)
    pd.DataFrame(rows, columns=["t", "u", "level"]).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "Lag.mo").write_text(LAG)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_demo_finds_the_simulated_changes_in_the_ore(plantc):
    run = plantc("estimate", DEMO / "study.toml")
    assert (run.summary["method"], run.summary["rows"], run.summary["native"]) == ("ekf", 961, True)
    assert run.summary["consistent"] and run.summary["missing"]["PSE"] == 61
    assert str(run.out / "report.html") in run.stdout
    hardness = pd.read_csv(run.out / "estimates.csv", index_col="time", parse_dates=True).phi_f / 29.57
    assert hardness.between_time("09:00", "11:00").mean() == pytest.approx(0.88, abs=0.01)
    assert hardness.between_time("12:00", "14:00").mean() == pytest.approx(1.08, abs=0.01)


def test_json_is_all_that_the_module_prints(study, tmp_path):
    command = [
        sys.executable,
        "-m",
        "plantc.pipeline.stages.estimate",
        study,
        "--json",
        "--out",
        tmp_path / "o",
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert json.loads(printed) == json.loads((tmp_path / "o" / "summary.json").read_text())
    assert list(pd.read_csv(tmp_path / "o" / "estimates.csv"))[:3] == ["time", "x", "x_sd"]
    assert json.loads(printed)["consistent"]


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("sd = 0.1 }", "sd = 0.03 }", "larger than expected"),
        ("sd = 0.1 }", "sd = 0.5 }", "smaller than expected"),
        ("drift = 0.05", "drift = 1.0", "chases the noise"),
        ("[data]", "[parameters]\ngain = 1.4\n[data]", "to one side"),
        ("[data]", "[parameters]\ngain = 1.4\n[data]", "lags behind"),
    ],
)
def test_wrong_settings_get_the_matching_advice(plantc, study, old, new, advice):
    edit(study, old, new)
    run = plantc("estimate", study)
    assert not run.summary["consistent"] and advice in run.stdout


def test_all_methods_are_compared(plantc, study):
    summary = plantc("estimate", study, "--method", "all").summary
    assert {"ekf", "ukf", "pf", "mhe"} <= set(summary["methods"]) and "dual-pf" in summary["refused"]
    assert summary["method"] == "ekf"  # the model is linear, so nothing can do better
    assert summary["methods"]["mhe"]["error"] == pytest.approx(summary["methods"]["ekf"]["error"], rel=1e-5)


@pytest.mark.parametrize("method", ["ekf", "pf"])
def test_a_log_too_long_for_memory_gives_the_same_files(plantc, monkeypatch, method):
    whole = plantc("estimate", DEMO / "study.toml", "--method", method, out="whole")
    monkeypatch.setattr("plantc.pipeline.estimation.spool.MOST_IN_MEMORY", 0)
    monkeypatch.setattr("plantc.pipeline.estimation.spool._AT_ONCE", 10_000)
    parts = plantc("estimate", DEMO / "study.toml", "--method", method, out="parts")
    assert (parts.out / "estimates.csv").read_bytes() == (whole.out / "estimates.csv").read_bytes()
    assert parts.summary["prediction_rms"] == pytest.approx(whole.summary["prediction_rms"], rel=1e-12)


def test_data_replaces_the_log(plantc, study, tmp_path):
    pd.read_csv(tmp_path / "log.csv")[:1].to_csv(tmp_path / "short.csv", index=False)
    (tmp_path / "log.csv").unlink()
    assert plantc("estimate", study, "--data", tmp_path / "short.csv").summary["rows"] == 1


def test_an_unobservable_unknown_is_named(plantc, study):
    edit(study.with_name("Lag.mo"), "input Real u;", "input Real u; parameter Real idle = 1;")
    edit(study, "[states]", "[unknowns]\nidle = {}\n[states]")
    assert "Not observable: the sensors cannot determine idle" in plantc("estimate", study).stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "code", "words"),
    [
        ("study.toml", "log.csv", "gone.csv", 2, ["gone.csv"]),
        ("study.toml", "Lag.mo", "Gone.mo", 2, ["Gone.mo"]),
        ("study.toml", '"level"', '"levl"', 2, ["log.csv", "levl", '"level"']),
        ("study.toml", "x = { column", "xx = { column", 2, ["study.toml", "[sensors] xx", '"x"']),
        ("study.toml", "sd = 0.1 }", "sd = -0.1 }", 2, ["study.toml", "[sensors] x", "sd"]),
        ("study.toml", "drift", "drfit", 2, ["study.toml", "drfit", '"drift"']),
        ("study.toml", "[states]", "[estimator]\nmethod = 'efk'\n[states]", 2, ["method", "ekf"]),
        ("log.csv", "\n2.0,0.0,", "\n2.0,0.O5x,", 2, ["log.csv", "10", "0.O5x"]),
        ("Lag.mo", "gain * u", "log(0.5 - u)", 1, ["der(x)", "time 10"]),
    ],
)
def test_bad_input_gets_a_short_error_and_leaves_old_results(plantc, study, file, old, new, code, words):
    out = study.parent / "out"
    out.mkdir()
    shutil.copy(study, out / "estimates.csv")
    edit(study.with_name(file), old, new)
    run = plantc("estimate", study)
    assert run.code == code and all(word in run.stderr for word in words), run.stderr
    assert "Traceback" not in run.stderr and len(run.stderr.splitlines()) <= 5
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [("estimates.csv", STUDY)]
