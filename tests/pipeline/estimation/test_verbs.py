"""step, run, save and restore, and late samples."""

import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantc.models import InputError, Model
from plantc.pipeline import Study

METHODS = ["ekf", "ukf", "pf", "dual-pf"]
DEMO = Path(__file__).parents[3] / "examples" / "demo" / "study.toml"
pytestmark = pytest.mark.filterwarnings("ignore:The states are too tight")


@pytest.fixture(scope="module")
def study(circuit):
    return circuit.study.replace(unknowns={"phi_f": {"drift": 1.0}}, estimator={"particles": 100})


@pytest.mark.parametrize("method", METHODS)
def test_step_by_step_equals_run(study, circuit, method):
    frame, estimator = study.estimator(method).run(circuit.table), study.estimator(method)
    for k, row in circuit.table.iterrows():
        estimate = estimator.step(row.time, {"MFS": row.MFS}, {name: row[name] for name in circuit.noise})
        assert dict(estimate) == frame.loc[k, list(estimate)].to_dict()
        assert estimate.sd["phi_f"] == frame.phi_f_sd[k]


@pytest.mark.parametrize("method", METHODS)
def test_compiled_code_and_the_virtual_machine_agree(study, circuit, method, monkeypatch):
    compiled = study.estimator(method)
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    virtual = study.estimator(method)
    assert compiled.native and not virtual.native
    table = circuit.table[:20]
    pd.testing.assert_frame_equal(compiled.run(table), virtual.run(table), rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_estimator_goes_on_with_the_same_numbers(study, circuit, method, tmp_path):
    unbroken, first, second = (study.estimator(method) for _ in range(3))
    first.run(circuit.table[:30])
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    assert np.array_equal(second.run(circuit.table[30:]), unbroken.run(circuit.table)[30:])


def test_a_state_outlives_its_process_with_its_dates_and_draws(tmp_path):
    script = (
        "import sys, pandas as pd; from plantc.pipeline import Study\n"
        "estimator = Study.load(sys.argv[1]).estimator('pf', particles=100)\n"
        "estimator.run(pd.read_csv(sys.argv[2])[:20]); estimator.save(sys.argv[3])"
    )
    log = DEMO.with_name("simulated_log.csv")
    subprocess.run([sys.executable, "-c", script, DEMO, log, tmp_path / "state.npz"], check=True)
    unbroken, restored = (Study.load(DEMO).estimator("pf", particles=100) for _ in range(2))
    restored.restore(tmp_path / "state.npz")
    table = pd.read_csv(log)[:40]
    pd.testing.assert_frame_equal(restored.run(table[20:]), unbroken.run(table)[20:].reset_index(drop=True))


def decay(rate):
    model = Model("decay")
    x = model.state("x", 1.0)
    model.der(x, rate(x))
    return Study(model, sensors={"x": {"sd": 0.1}})


def test_a_state_from_anything_else_is_refused(linear, tmp_path):
    path = tmp_path / "state.npz"
    decay(lambda x: -x).estimator().save(path)
    for other, cause in [
        (linear.study.estimator(), "model decay, not linear"),
        (decay(lambda x: -2 * x).estimator(), "other equations"),
        (decay(lambda x: -x).estimator("ukf"), "method ekf, not ukf"),
    ]:
        with pytest.raises(InputError, match=cause):
            other.restore(path)


@pytest.mark.parametrize("damage", ["cut", "text", "pickle", "newer", "absent"])
def test_a_bad_state_file_is_refused_and_changes_nothing(linear, tmp_path, damage):
    estimator, path = linear.study.estimator(), tmp_path / "state.npz"
    estimator.save(path)
    estimator.step(3.0)
    arrays = dict(np.load(path))
    {
        "cut": lambda: path.write_bytes(path.read_bytes()[:300]),
        "text": lambda: path.write_text("time,x\n"),
        "pickle": lambda: np.savez(path, **arrays | {"state_w": np.array([{}], dtype=object)}),
        "newer": lambda: np.savez(path, **arrays | {"format_version": 99}),
        "absent": path.unlink,
    }[damage]()
    with pytest.raises(InputError, match=r"state\.npz"):
        estimator.restore(path)
    assert estimator.time == 3.0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2.0, None, {"pp": 1.0}), 'no sensor "pp".*"p"'),
        ((2.0, {"v": 1.0}), 'no input "v"'),
        ((2.0, None, [1.0]), "2 numbers, not an array of shape"),
        ((2.0, None, {"p": [1.0, 2.0]}), '"p" must be one number'),
        ((2.0, None, {"p": np.ones(1)}), '"p" must be one number'),
        ((2.0, None, {"p": "1.0"}), '"p" must be one number'),
        ((2.0, None, {"q": np.inf}), "q is infinite"),
        ((0.5,), "before the last row"),
        ((np.nan,), "finite"),
        (("noon",), "number or a date"),
    ],
)
def test_a_bad_row_is_refused_by_name_and_changes_nothing(linear, arguments, message):
    estimator, untouched = linear.study.estimator(), linear.study.estimator()
    for each in (estimator, untouched):
        each.step(1.0, {"u": 1.0}, {"p": 0.2})
    with pytest.raises(InputError, match=message):
        estimator.step(*arguments)
    assert dict(estimator.step(3.0)) == dict(untouched.step(3.0))


def test_dates_count_in_the_models_time_unit(circuit):
    dated, numbered = circuit.study.estimator(), circuit.study.estimator()
    for minutes in (0, 1, 3):
        by_date = dated.step(datetime(2026, 1, 1) + timedelta(minutes=minutes), readings={"SVOL": 6.2})
        assert dict(by_date) == pytest.approx(dict(numbered.step(minutes / 60, readings={"SVOL": 6.2})))


@pytest.mark.parametrize("method", METHODS[:3])
@settings(max_examples=8)
@given(lag=st.integers(1, 6), seed=st.integers(0, 99))
def test_a_late_sample_gives_the_estimate_of_a_timely_one(linear, method, lag, seed):
    table = linear.table(30, seed).assign(time=0.5 * np.arange(30))
    taken = np.arange(30) % 8 == 2
    table["q"] = np.where(taken, table.c, np.nan)
    timely = linear.study.estimator(method).run(table)
    late = linear.study.replace(sensors={"q": {"delay": 0.5 * lag}}).estimator(method)
    found = late.run(table.assign(q=table.q.shift(lag)))
    waiting = np.convolve(taken, np.ones(lag))[:30] > 0
    np.testing.assert_allclose(linear.moments(found[~waiting]), linear.moments(timely[~waiting]), rtol=1e-9)
    assert not np.allclose(found.c[waiting], timely.c[waiting])


def test_a_sample_taken_between_rows_and_awaited_across_a_restart(linear, tmp_path):
    study = linear.study.replace(sensors={"q": {"delay": 1.25}})
    late, restarted, timely = study.estimator(), study.estimator(), linear.study.estimator()
    for time in (0.0, 1.0):
        late.step(time, {"u": time}, {"p": 0.3})
    late.save(tmp_path / "state.npz")
    restarted.restore(tmp_path / "state.npz")
    timely.step(0.0, {"u": 0.0}, {"p": 0.3})
    timely.step(0.75, None, {"q": 1.0})
    timely.step(1.0, {"u": 1.0}, {"p": 0.3})
    assert dict(restarted.step(2.0, None, {"q": 1.0})) == pytest.approx(dict(timely.step(2.0)))
