"""The long form, several files, DataFrames and real loggers' files."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plantc.models.errors import InputError, PlantcWarning
from plantc.pipeline.data import read_log
from plantc.pipeline.data.settings import Column, DataSettings

nan = np.nan
LONG = """TagName,DateTime,Value,Quality
FT-1,2024-01-31 11:59:00,5,{good}
FT-1,2024-01-31 12:01:00,0,{bad}
FT-1,2024-01-31 12:02:00,7,{good}
MODE,2024-01-31 12:00:30,Cascade,{good}
LT-1,2024-01-31 12:00:00,1.5,{good}
LT-1,2024-01-31 12:01:00,Garbage,{bad}
LT-1,2024-01-31 12:03:00,2.5,{good}
"""
TAGS = {"sensors": {"y": {"column": "lt-1"}}, "inputs": {"u": {"column": "FT-1"}}, "unit": "min"}


@pytest.mark.parametrize(
    ("good", "bad", "keys"),
    [
        ("Good", "Bad_CommFailure", {}),
        (192, 0, {}),
        (0, 2147483648, {}),
        ("0x0", "0x40000000", {}),
        (1, 0, {"good": 1}),
    ],
)
def test_the_long_form(read, good, bad, keys):
    log = read(LONG.format(good=good, bad=bad), **TAGS, **keys)
    assert_array_equal(log.time, [0, 1, 2, 3, 4])
    assert_array_equal(log.inputs["u"], [5, 5, 5, 7, 7])
    assert_array_equal(log.readings["y"], [nan, 1.5, nan, nan, 2.5])
    assert any(f"quality {bad} (1)" in note for note in log.notes)


def test_the_long_form_s_doubts(read):
    with pytest.raises(InputError, match=r'is the quality "\d" good.*\[data\] good'):
        read(LONG.format(good=1, bad=0), **TAGS)
    with pytest.raises(InputError, match=r'no column or tag "LT-2".*Did you mean "LT-1"'):
        read(LONG.format(good="OK", bad="Bad"), ["LT-2"])
    assert read("a,b,c\ny,3,4\n", tag="a", time="b", value="c").readings["y"] == [4]


def test_a_log_and_a_lab_sheet(read, tmp_path):
    lab = "Sampled;Cu\n30.01.2024 08:00;9,9\n31.01.2024 12:30;1,5\n31.01.2024 13:00;1,6\n"
    (tmp_path / "lab.csv").write_text(lab)
    text = "time,u,y\n2024-01-31 12:00,1,5\n2024-01-31 13:00,2,6\n"
    for keys in ({"more": ["lab.csv"]}, {"file": ["log.csv", "lab.csv"]}):
        log = read(text, ["y", "Cu"], ["u"], unit="h", **keys)
        assert_array_equal(log.time, [0, 0.5, 1])
        assert_array_equal(log.inputs["u"], [1, 1, 2])
        assert_array_equal(log.readings["y"], [5, nan, 6])
        assert_array_equal(log.readings["Cu"], [nan, 1.5, 1.6])
    assert read(text, ["y"], ["Cu"], more=["lab.csv"]).inputs["Cu"][0] == 9.9
    with pytest.raises(InputError, match="same kind of time"):
        read("time,y\n0,1\n", ["y", "Cu"], more=["lab.csv"])


def test_files_continue_a_column_but_may_not_contradict_it(read, tmp_path):
    (tmp_path / "log2.csv").write_text("time,y\n1,2\n2,3\n")
    assert_array_equal(read("time,y\n0,1\n1,2\n", file="log*.csv").readings["y"], [1, 2, 3])
    with pytest.raises(InputError, match=r'different values over the same time.*file = "log2.csv"'):
        read("time,y\n0,1\n1,9\n", file="log*.csv")
    chosen = read(
        None, {"y": {"file": "log.csv"}, "z": {"column": "y", "file": "log2.csv"}}, more=["log2.csv"]
    )
    assert_array_equal(chosen.readings["z"], [nan, 2])


def test_a_frame_by_column_or_by_variable(read):
    frame = pd.DataFrame({"time": [5, 6], "LT": [1.0, nan], "u": [2, 3], "other": ["a", "b"]})
    log = read(None, {"y": {"column": "LT", "scale": 10}}, {"u": {"column": "FT", "scale": 10}}, table=frame)
    assert_array_equal(log.time, [5, 6])
    assert_array_equal(log.readings["y"], [10, nan])
    assert_array_equal(log.inputs["u"], [2, 3])
    assert frame["LT"][0] == 1
    with pytest.raises(InputError, match='no column "y"'):
        read(table=frame)
    with pytest.raises(InputError, match='row 1, column "y": "x" is not a number'):
        read(table=frame.assign(y=[1, "x"]))
    with pytest.raises(InputError, match="has no time"):
        read(table=pd.DataFrame({"y": [1.0]}))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-27 02:59:30+02:00", periods=3, freq="30s").tz_convert("Europe/Berlin"),
        pd.to_timedelta([0, 30, 60], "s"),
        pd.Index([0, 0.5, 1.0]),
        pd.Index(["2024-01-01 00:00", "2024-01-01 00:00:30", "2024-01-01 00:01"], name="time"),
    ],
)
def test_a_frame_s_index_may_be_its_time(read, index):
    frame = pd.DataFrame({"y": pd.array([1, None, 3], "Int64")}, index)
    for table in (frame, frame.reset_index(names="time")):
        log = read(table=table, unit="min")
        assert_array_equal(log.time, [0, 0.5, 1])
        assert_array_equal(log.readings["y"], [1, nan, 3])


def test_a_later_frame_continues_the_clock_and_the_inputs(tmp_path):
    frame = pd.DataFrame({"u": [1, 2, nan, 4]}, pd.date_range("2024-01-01", periods=4, freq="h"))
    arguments = (DataSettings(), {"u": Column()}, {}, "h", tmp_path)
    first = read_log(*arguments, frame[:2])
    later = read_log(*arguments, frame[2:], first.origin.to_pydatetime(), {"u": 2.0})
    assert_array_equal(later.time, [2, 3])
    assert_array_equal(later.inputs["u"], [2, 4])


SOLAR = {"T1": {"column": "Temperatur Sensor 1 [ °C]"}, "T5": {"column": "temperatur sensor 5"}}


@pytest.mark.filterwarnings("ignore:The log has no reading")
def test_the_solar_logger(read, shared):
    path = shared("data/loggers/solar_thermal_20170615.csv")
    log = read(None, SOLAR, file=path, missing=[888.8], unit="min")
    peer = pd.read_csv(path, sep="\t", decimal=",", encoding="latin-1", index_col=False)
    assert (log.stamps == pd.to_datetime(peer.iloc[:, 0], dayfirst=True)).all()
    assert_array_equal(log.readings["T1"], peer.iloc[:, 1])
    assert np.isnan(log.readings["T5"]).all()
    path = shared("data/loggers/solar_thermal_20171026_corrupt.csv")
    with pytest.raises(InputError, match=r"line 1124.*Also garbled: line 1125.*skip_garbled"):
        read(None, SOLAR, file=path)
    with pytest.warns(PlantcWarning, match="lines 1124 and 1125"):
        assert len(read(None, SOLAR, file=path, skip_garbled=True)) == len(path.read_bytes().splitlines()) - 3


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("loggers/skab_valve1_0.csv", {}),
        ("tclab/apm_two_heater_random_3s_a.txt", {}),
        ("tclab/apm_two_heater_steps_1s.txt", {}),
        ("tclab/dowling_sine_5min.csv", {}),
        ("cascaded-tanks/dataBenchmark.csv", {"step": 4.0}),
    ],
)
def test_measured_files_read_as_pandas_reads_them_when_told_how(read, shared, name, keys):
    path = shared(f"data/{name}")
    peer = pd.read_csv(path, sep=";" if "skab" in name else ",", skipinitialspace=True)
    log = read(None, list(peer.columns[1:4]), file=path, **keys)
    for column, values in log.readings.items():
        np.testing.assert_allclose(values, peer[column], rtol=1e-15)


def test_quality_columns_of_a_wide_table(read):
    text = "time,y,y.Quality,u,u status\n0,1,Good,5,on\n1,0,Bad,6,off\n"
    for log in (read(text, inputs=["u"]), read(None, inputs=["u"], table=pd.read_csv(io.StringIO(text)))):
        assert_array_equal(log.readings["y"], [1, nan])
        assert_array_equal(log.inputs["u"], [5, 6])
    assert_array_equal(read("time,y,Quality\n0,1,192\n1,0,24\n").readings["y"], [1, nan])
    assert_array_equal(read("time,y,Quality\n0,1,0.9\n1,0,0.8\n").readings["y"], [1, 0])
    assert_array_equal(read("time,y,q\n0,1,A\n1,0,B\n", quality="q", good="B").readings["y"], [nan, 0])


def test_a_frame_with_date_and_time_apart(read):
    frame = pd.DataFrame({"Date": ["2024-01-01", "2024-01-03"], "Time": ["23:00", "01:00"], "y": [1, 2]})
    assert_array_equal(read(table=frame, unit="h").time, [0, 26])


def test_a_further_file_has_the_logs_time_unit(tmp_path):
    (tmp_path / "log.csv").write_text("time,x\n0,1\n2,2\n")
    (tmp_path / "lab.csv").write_text("time,y\n1,5\n")
    keys = DataSettings(file="log.csv", time_unit="min", more=["lab.csv"])
    log = read_log(keys, {}, {"x": Column(), "y": Column()}, "s", tmp_path)
    assert log.time.tolist() == [0, 60, 120] and log.readings["y"][1] == 5
