import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantc.pipeline import Study
from plantc.pipeline.data.survey import noise_sd

MODEL = """
from plantc.models import Model
model = Model("tank")
h = model.state("tank.h", 1.0, min=0, unit="m", description="Two\\nlines")
q = model.input("q", 0.5, unit="m3/s", description="Feed")
model.der(h, q - model.parameter("k", 0.1) * h)
model.output("level", h, unit="m")
"""


@pytest.fixture
def new(plantc, tmp_path):
    def run(log, *options):
        (tmp_path / "tank.py").write_text(MODEL)
        (tmp_path / "log.csv").write_text(log)
        return plantc("new", tmp_path / "tank.py", tmp_path / "log.csv", *options)

    return run


def filling(names, rows=400):
    time = np.arange(rows) / 4
    level = 5 - 3 * np.exp(-0.1 * time) + np.random.default_rng(0).normal(0, 0.05, rows)
    return pd.DataFrame(dict(zip(names, (time, 0.5, level), strict=True))).to_csv(index=False)


@pytest.mark.parametrize("names", [("Time", "Q", "Level [m]"), ("t", "feed", "h")])
def test_the_study_runs_as_written(new, plantc, names):
    made = new(filling(names))
    assert made.summary["fill_in"] == []
    study = Study.load(made.out / "study.toml")
    (sensor,) = study.tables.sensors.values()
    assert (study.tables.inputs["q"].column, sensor.column) == names[1:]
    assert sensor.sd == pytest.approx(0.05, rel=0.15)
    done = plantc("estimate", made.out / "study.toml", out="estimated")
    assert done.summary["rows"] == 400
    estimates = pd.read_csv(done.out / "estimates.csv")
    assert np.std(estimates["tank.h"] - 5 + 3 * np.exp(-0.1 * estimates["time"])) < 0.03


def test_other_names_are_offered_or_given(new):
    odd = 'LT "1" \\ <script> #'
    made = new(filling(("time", "FT-1", odd)))
    assert [task[:9] for task in made.summary["fill_in"]] == ["[inputs]:", "[sensors]"]
    assert "<script>" not in (made.out / "report.html").read_text()
    text = (made.out / "study.toml").read_text()
    edited = text.replace('# NAME = { column = "LT', 'level = { column = "LT')
    assert tomllib.loads(edited)["sensors"]["level"]["column"] == odd
    (made.out / "study.toml").write_text(edited)
    made = new(filling(("time", "FT-1", odd)), "--column", "q=ft-1", "--column", f"level={odd}")
    assert (made.summary["inputs"], made.summary["fill_in"]) == ({"q": "FT-1"}, [])
    assert (made.out / "study.old1.toml").read_text() == edited


@pytest.mark.parametrize(
    ("log", "line"),
    [
        ("time,q,level\n01/02/2024 10:00,1,2\n01/02/2024 10:01,1,3\n", 'dates = "day-first"'),
        ("q,level\n1,2\n1,3\n", "step = 1.0"),
        ("time;q;level\n0;1;2,125\n1;1;2,250\n", 'decimal = ","'),
        ("time,q,level\n0,1,2\n1,1,2,5\n2,1,3\n", "skip_garbled = true"),
    ],
)
def test_an_open_question_stays_open_until_its_line_is_chosen(new, plantc, log, line):
    made = new(log)
    path = made.out / "study.toml"
    assert len(made.summary["fill_in"]) == 1
    assert plantc("check", path, out="checked").code == 2
    path.write_text(path.read_text().replace(f"\n# {line}\n", f"\n{line}\n"))
    assert plantc("check", path, out="checked").code == 0


def test_the_long_form_and_another_unit(new):
    made = new("tag,time,value\nq,0,1\nlevel [cm],0,200\nmode,0,auto\nlevel [cm],5,210\nother,5,1\n")
    assert (made.summary["rows"], made.summary["unused"]) == (2, ["other"])
    assert made.summary["fill_in"][0].startswith('level is in m, and the column "level [cm]" in cm')


@pytest.mark.parametrize(
    ("option", "message"),
    [("level", "expected a variable and its column"), ("levle=y", '"level"?'), ("level=z", 'no column "z"')],
)
def test_a_wrong_column_option(new, option, message):
    made = new("time,y\n0,1\n", "--column", option)
    assert (made.code, made.out.exists()) == (2, False)
    assert message in made.stderr


@given(st.integers(0, 2**32), st.floats(-6, 6))
def test_noise_is_found_under_a_trend_steps_spikes_and_gaps(seed, exponent):
    random, sd = np.random.default_rng(seed), 10**exponent
    time = np.cumsum(random.uniform(0.2, 3, 3000))
    values = 5 * time + 200 * (time // 500) + random.normal(size=3000) + 100 * (random.random(3000) < 0.01)
    values[random.random(3000) < 0.1] = np.nan
    assert noise_sd(sd * values, time) == pytest.approx(sd, rel=0.08)


def test_noise_is_at_least_the_rounding_error():
    assert noise_sd(np.round(np.linspace(0, 1, 5000), 1)) == pytest.approx(0.1 / np.sqrt(12))
    assert noise_sd(np.ones(100)) is None
