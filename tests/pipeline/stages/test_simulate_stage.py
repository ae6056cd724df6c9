"""`plantc simulate`, against closed forms."""

import numpy as np
import pandas as pd
import pytest

MODEL = """model Lag
  parameter Real a = 0.5;
  input Real u(start = 0);
  Real x(start = 1);
  output Real y;
equation
  der(x) = u - a * x;
  y = 2 * x;
end Lag;
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "Lag.mo").write_text(MODEL)
    return tmp_path / "Lag.mo"


@pytest.fixture
def study(model, tmp_path):
    """A dated log with uneven steps, whose readings are all 0.1 too high."""
    seconds = np.array([0, 1, 3, 4, 8])
    stamps = pd.Timestamp("2024-05-01 12:00") + pd.to_timedelta(seconds, "s")
    level = 2 * (4 - 3 * np.exp(-0.5 * seconds)) + 0.1
    pd.DataFrame({"when": stamps, "pump": 2, "level": level}).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'model = "Lag.mo"\ndata = { file = "log.csv", time = "when" }\n'
        'inputs.u = "pump"\nsensors.y = { column = "level", sd = 0.1 }\n'
    )
    return tmp_path / "study.toml"


def table(run):
    assert run.code == 0, run.stderr
    return pd.read_csv(run.out / "simulation.csv")


def test_a_model_with_its_parameter_input_and_start_set(plantc, model):
    options = ["--stop", 1, "--step", 0.3, "--set", "a=2", "--set", "u=4", "--set", "x=5"]
    frame = table(plantc("simulate", model, *options))
    assert frame.time.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert frame.y.to_numpy() == pytest.approx(2 * (2 + 3 * np.exp(-2 * frame.time.to_numpy())), rel=1e-7)
    assert {"u", "x"} <= set(frame)


def test_the_span_follows_the_time_scale(plantc, model):
    run = plantc("simulate", model, "--set", "a=0.001")
    assert run.summary["stop"] == 5000 and "It picked --stop 5000" in run.stdout
    assert run.summary["final"]["x"] == pytest.approx(np.exp(-5), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "seconds"), [((), [0, 1, 3, 4, 8]), (("--step", 2, "--stop", 4), [0, 2, 4])]
)
def test_a_log_gives_the_inputs_the_dates_and_the_error(plantc, study, options, seconds):
    run = plantc("simulate", study, *options)
    assert pd.to_datetime(table(run).time).tolist() == [pd.Timestamp(2024, 5, 1, 12, 0, s) for s in seconds]
    assert run.summary["rms"] == pytest.approx({"y": 0.1}, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--set", "a"), "NAME=NUMBER"),
        (("--set", "a=nan"), "NAME=NUMBER"),
        (("--set", "aa=1"), 'Did you mean "a"'),
        (("--set", "y=1"), "cannot be set"),
        (("--step", 0), "--step must be a positive"),
        (("--stop", -1), "--stop must be a positive"),
        (("--stop", 1e9, "--step", 1e-9), "rows"),
    ],
)
def test_bad_options_are_refused(plantc, model, options, message):
    run = plantc("simulate", model, *options)
    assert (run.code, run.out.exists()) == (2, False)
    assert message in run.stderr


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Modelica.Units.SI.Height h(start = 1); equation der(h) = -0.4;", "h at its min of 0 (by 3 s)"),
        (
            "input Real u(start = 2); Real h(start = 0, max = 3), z(start = 1);"
            "equation der(h) = z; z^3 + z = u + h;",
            "h at its max of 3 (by 3 s)",
        ),
        ("Real h(start = 1, min = 0); equation der(h) = -sqrt(h);", None),  # it empties by itself
        ("Real h(start = 0, min = 0); equation der(h) = 1;", None),
    ],
)
def test_it_says_when_a_bound_overrules_an_equation(plantc, tmp_path, text, said):
    (tmp_path / "M.mo").write_text(f"model M {text} end M;")
    warnings = plantc("simulate", tmp_path / "M.mo", "--stop", 5, "--step", 1).summary["warnings"]
    assert [said in warning for warning in warnings] == ([True] if said else [])
