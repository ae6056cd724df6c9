"""`plantc fit`, and the study that it writes."""

import tomllib

import numpy as np
import pandas as pd
import pytest

MODEL = """model Lag
  parameter Real a = 0.3;
  parameter Real b = 1;
  input Real u(start = 0);
  Real x(start = 1);
equation
  der(x) = b * u - a * x;
end Lag;
"""
STUDY = """# My tank
model = "Lag.mo"

[data]
file = "log.csv"

[inputs]
u = "u"

[sensors]
x = { sd = 0.01 }  # by the door

[unknowns]
a = {}  # the leak
b = {}
"""


@pytest.fixture
def study(tmp_path):
    """A log of a = 0.5 and b = 2 from x = 3, in closed form."""
    time = np.linspace(0, 20, 200)
    x = 4 - np.exp(-0.5 * time) - 4 * (1 - np.exp(-0.5 * np.maximum(time - time[100], 0)))
    x += 0.01 * np.random.default_rng(0).standard_normal(200)
    pd.DataFrame({"time": time, "u": 1.0 * (time < time[100]), "x": x}).to_csv(
        tmp_path / "log.csv", index=False
    )
    (tmp_path / "Lag.mo").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_the_fitted_study_works_from_where_it_lies(plantc, study):
    run = plantc("fit", study, out="deep/fit")
    assert run.summary["parameters"] == pytest.approx({"a": 0.5, "b": 2}, rel=0.005)
    assert run.summary["states"] == pytest.approx({"x": 3}, rel=0.005)
    text = (run.out / "fitted.toml").read_text()
    keys = tomllib.loads(text)
    assert (keys["model"], keys["data"]["file"]) == ("../../Lag.mo", "../../log.csv")
    assert keys["parameters"] == run.summary["parameters"] and "unknowns" not in keys
    assert "# My tank" in text and "# the leak; fitted, sd" in text
    again = plantc("simulate", run.out / "fitted.toml")
    assert again.summary["rms"] == pytest.approx(run.summary["rms"], rel=1e-6)


def test_tuned_noise_is_written_and_comments_stay(plantc, study):
    study.write_text(STUDY.replace("0.01", "0.5"))
    run = plantc("fit", study, "--noise")
    text = (run.out / "fitted.toml").read_text()
    assert run.summary["noise"]["sd"]["x"] == pytest.approx(0.01, rel=0.15)
    assert tomllib.loads(text)["sensors"]["x"]["sd"] == pytest.approx(
        run.summary["noise"]["sd"]["x"], rel=1e-3
    )
    assert "# by the door" in text and not run.summary["warnings"]


@pytest.mark.parametrize(
    "unknowns",
    [
        "[unknowns.a]\nmin = 0\n[unknowns.b]\ndrift = 0.1\n",
        "[unknowns]\na.min = 0\nb.drift = 0.1\n",
        "[unknowns]\na = { min = 0 }\nb = { drift = 0.1 }\n[parameters]\na = 1\n",
    ],
)
def test_any_way_of_writing_the_tables_is_kept(plantc, study, unknowns):
    study.write_text(STUDY[: STUDY.index("[unknowns]")] + unknowns)
    run = plantc("fit", study)
    text = (run.out / "fitted.toml").read_text()
    keys, found = tomllib.loads(text), run.summary["parameters"]
    assert keys["parameters"] == {"a": found["a"]}
    assert keys["unknowns"] == {"b": {"drift": 0.1, "start": found["b"]}}
    assert "# My tank" in text


def test_a_fit_that_explains_little_says_so(plantc, study):
    study.write_text(STUDY.replace('u = "u"', 'u = "time"').replace("a = {}", ""))
    assert "do not rely on the fitted values" in plantc("fit", study, "--starts", 1).stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('file = "log.csv"', "", "--data"),
        ("x = { sd = 0.01 }", "", "needs readings"),
        ("b = {}", "x = {}", "[unknowns] x"),
        ("b = {}", "b = { start = 5, max = 2 }", "b"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(plantc, study, old, new, message):
    study.write_text(STUDY.replace(old, new))
    run = plantc("fit", study)
    assert (run.code, run.out.exists()) == (2, False)
    assert message in run.stderr and "study.toml" in run.stderr


def test_an_algebraic_loop_with_no_compiler(plantc, study, monkeypatch):
    monkeypatch.setenv("CC", str(study.parent / "no-such-compiler"))
    loop = MODEL.replace("equation", "  Real z(start = 1);\nequation\n  z + z^3 = x + x^3;")
    (study.parent / "Lag.mo").write_text(loop.replace("a * x", "a * z"))
    run = plantc("fit", study)
    assert run.summary["native"] is False
    assert run.summary["parameters"] == pytest.approx({"a": 0.5, "b": 2}, rel=0.005)
