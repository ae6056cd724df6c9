import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from plantc.models.errors import InputError
from plantc.pipeline.data import read_sheet, write_csv


def test_a_sheet_keeps_text_and_traces_cells(tmp_path):
    path = tmp_path / "streams.csv"
    path.write_text(
        "Balance, May\n\nStream;From;Flow [t/h];flow_sd\nF1;N0;;\n007;NA;1.234,5;2,5%\nF3;N1;lots\n"
    )
    sheet = read_sheet(path, ["stream", "flow"])
    assert (sheet.find("flow"), sheet.find("grade")) == ("Flow [t/h]", None)
    assert (sheet.text("stream"), sheet.text("from")) == (["F1", "007", "F3"], ["N0", "NA", "N1"])
    assert sheet.number(1, "flow") == 1234.5
    assert sheet.number(1, "flow_sd", sheet.text("flow_sd")[1].removesuffix("%")) == 2.5
    with pytest.raises(InputError, match=r'streams.csv: line 6, column "flow": "lots" is not a number'):
        sheet.numbers("flow")


def test_an_unmeasured_first_stream_is_no_row_of_units(tmp_path):
    (path := tmp_path / "streams.csv").write_text("stream,to,flow\nFeed,N1,\n2,N2,5\n3,N3,6\n")
    assert read_sheet(path).text("stream") == ["Feed", "2", "3"]
    path.write_text("stream,to,flow\n,,t/h\nFeed,N\xa01,\n2,N2,5\nTotal,,5\n", encoding="utf-8")
    assert read_sheet(path).text("to") == ["N 1", "N2"]


def test_a_percentage_in_a_workbook_stays_one(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["stream", "sd"])
    book.active.append(["F1", 0.07])
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "streams.xlsx")
    assert read_sheet(tmp_path / "streams.xlsx").text("sd") == ["7%"]


@given(st.lists(st.floats(), min_size=1))
def test_written_numbers_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    write_csv(pd.DataFrame({"x": values}), path)
    assert_array_equal(
        [float(cell or "nan") for (cell,) in list(csv.reader(path.read_text().splitlines()))[1:]], values
    )


def test_written_text_stays_text(tmp_path):
    frame = pd.DataFrame({
        "time": pd.date_range("2024-10-27 02:30+02:00", periods=2, freq="1h").tz_convert("Europe/Berlin"),
        "=name": ['=1+1,"a"', None],
        "x": [-1.5, np.nan],
        "n": [-2, 3],
        "flag": [True, False],
    })  # fmt: skip
    write_csv(frame, tmp_path / "out.csv")
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines())) == [
        ["time", "'=name", "x", "n", "flag"],
        ["2024-10-27T02:30:00+02:00", '\'=1+1,"a"', "-1.5", "-2", "true"],
        ["2024-10-27T02:30:00+01:00", "", "", "3", "false"],
    ]
    assert read_sheet(tmp_path / "out.csv").text("=name") == ['=1+1,"a"', ""]
