import pytest

TANK = """
model Tank
  parameter Real k = 0.5;
  input Real q(start = 3);
  Real h(start = 4, unit = "m") "<b>level</b>";
  output Real outflow = k * sqrt(h);
equation
  der(h) = q - outflow;
end Tank;
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "Tank.mo").write_text(TANK)

    def write(text):
        (tmp_path / "tank.toml").write_text(f'model = "Tank.mo"\n{text}\n')
        return tmp_path / "tank.toml"

    return write


def test_a_model_is_shown_at_its_start(plantc, study):
    run = plantc("check", study("").with_name("Tank.mo"))
    keys = ("states", "inputs", "parameters", "outputs", "derivatives")
    assert [run.summary[key] for key in keys] == [{"h": 4}, {"q": 3}, {"k": 0.5}, {"outflow": 1}, {"h": 2}]
    assert "1 state, 1 input, 1 output, 1 parameter" in run.stdout
    assert "&lt;b&gt;level" in (run.out / "report.html").read_text()


def test_a_studys_values_replace_the_models(plantc, study):
    run = plantc("check", study("inputs.q = 10\nstates.h.start = 9\nunknowns.k.start = 2"))
    assert run.summary["derivatives"] == {"h": 4}


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("states.h.start = -1", 1, "outflow gives NaN at time 0"),
        ('data.file = "absent.csv"', 2, "absent.csv"),
        ('unknowns.k.kind = "ramp"\nstates.k_rate = { start = 3, min = 5 }', 2, "k_rate = 3 lies outside"),
    ],
)
def test_what_would_stop_a_run_stops_the_check(plantc, study, text, code, words):
    run = plantc("check", study(text))
    assert (run.code, words in run.stderr, run.out.exists()) == (code, True, False)
