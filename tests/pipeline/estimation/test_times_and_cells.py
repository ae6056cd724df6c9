"""What NumPy and pandas hand to an estimator."""

import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from plantc.models import InputError, Model
from plantc.pipeline import Study


@pytest.mark.parametrize(
    "times",
    [
        np.array(["2024-01-01T00:00:00", "2024-01-01T00:00:02"], "datetime64[ns]"),
        np.array([0, 2 * 10**9], "timedelta64[ns]"),
        [timedelta(0), pd.Timedelta(seconds=2)],
        np.array([0, 2], np.int32),
    ],
)
def test_every_kind_of_time_counts_in_the_models_unit(linear, times):
    estimator = linear.study.estimator()
    assert [estimator.step(t).time for t in times] == [0, 2]


def test_pandas_empty_cell_is_no_reading(linear):
    assert linear.study.estimator().step(0, None, {"p": pd.NA, "q": 1.0}).used == 1


def test_errors_show_dates_as_dates_and_start_no_clock(linear):
    estimator = linear.study.estimator()
    with pytest.raises(InputError, match="no sensor"):
        estimator.step(datetime(2020, 1, 1), None, {"r": 1.0})
    assert estimator.step(datetime(2024, 1, 2)).time == 0
    with pytest.raises(InputError, match="2024-01-01 00:00:00 is before the last row's, 2024-01-02"):
        estimator.step(datetime(2024, 1, 1))


def test_a_table_of_dates_cannot_follow_numbers(linear):
    estimator = linear.study.estimator()
    estimator.step(0.0)
    with pytest.raises(InputError, match="cannot take a date"):
        estimator.run(linear.table(3).assign(time=pd.date_range("2024-01-01", periods=3)))


def test_chunks_of_a_dated_log_with_two_late_sensors_equal_the_whole(linear):
    study = linear.study.replace(sensors={"p": {"delay": 3.0}, "q": {"delay": 4.5}})
    table = linear.table(20).assign(time=pd.date_range("2024-03-31 01:59:50", periods=20, freq="s", tz="CET"))
    estimator = study.estimator()
    chunks = pd.concat([estimator.run(table[a:b]) for a, b in [(0, 1), (1, 7), (7, 20)]], ignore_index=True)
    pd.testing.assert_frame_equal(chunks, study.estimator().run(table))


@pytest.mark.parametrize("name", ["flags", "x_sd"])
def test_a_name_that_clashes_with_a_column_is_refused_before_any_row(name, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    model = Model("clash")
    model.der(model.state("x"), model.output(name, 1.0))
    estimator = Study(model).estimator()
    with pytest.raises(InputError, match=f'called "{name}"'):
        estimator.run(pd.DataFrame({"time": [0.0, 1.0]}))
    assert estimator.time is None


def test_threads_build_and_run_their_own_estimators(linear):
    def last(seed):
        return linear.study.estimator().run(linear.table(seed=seed)).iloc[-1].tolist()

    alone, streams = list(map(last, range(8))), (sys.stdout, sys.stderr)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(last, range(8))) == alone
    assert (sys.stdout, sys.stderr) == streams
