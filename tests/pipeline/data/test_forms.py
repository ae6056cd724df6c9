"""The same log, as different programs and people save it."""

import csv
import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from plantc.models.errors import InputError, PlantcWarning
from plantc.pipeline.data import decoding, opening, workbook
from plantc.pipeline.data.numerals import WORD, NumeralReader, numeral

nan = np.nan
CLEAN = "time,u,y\n0,1.5,20.25\n10,2,\n20,-3.5,1234.5\n30,4,0.001\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEAD, BODY = CLEAN.split("\n", 1)

FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.strip(),
    "dos end": CLEAN + "\x1a",
    "german": GERMAN,
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",\n", ",NaN\n").replace(",", "   "),
    "excel's hint": "sep=;\n" + GERMAN,
    "numpy's header": "# " + CLEAN,
    "title": "Tank 3, north line\nExported,2024-01-31\n\n" + CLEAN,
    "padded title": "Tank 3;;\n;;\n" + GERMAN + ";;\n;;\n",
    "comments": f"# one, two, three\n{HEAD}\n# a remark\n{BODY}# the end\n",
    "units": f"{HEAD}\ns,m3/h,°C\n{BODY}".encode("cp1252"),
    "units and descriptions": f"{HEAD}\nClock,Feed,Level\n[s],[-],[m]\n{BODY}",
    "units in the header": f"Time (sec), U [m3/h] , Y [m]\n{BODY}",
    "footer": CLEAN + "\nEnd of report\n",
    "totals": CLEAN + "Total,4,1254.751\nPrinted,2024-01-31\n",
    "a rule": f"{HEAD}\n---,---,---\n{BODY}",
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "an empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234,5", "1.234,5"),
    "french thousands": GERMAN.replace("1234,5", "1\u202f234,5"),
    "a true minus": CLEAN.replace("-", "\u2212"),
    "exponent": GERMAN.replace("0,001", "1,0E-03"),
    "newest first": "\n".join([HEAD, *reversed(BODY.splitlines())]),
    "two exports joined": CLEAN.replace("20,-3", f"{HEAD}\n10,2,\n20,-3"),
    "remarks": 'time,u,y,note\n0,1.5,20.25,"a, b"\n10,2,,5" pipe\n20,-3.5,1234.5,"two\nlines"\n30,4,0.001,\n',
}


def assert_is_clean(log):
    assert_array_equal(log.time, [0, 10, 20, 30])
    assert_array_equal(log.inputs["u"], [1.5, 2, -3.5, 4])
    assert_array_equal(log.readings["y"], [20.25, nan, 1234.5, 0.001])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("piece", [7, 2**20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_log(read, monkeypatch, form, piece):
    monkeypatch.setattr(opening, "PIECE_BYTES", piece)
    assert_is_clean(read(FORMS[form], inputs=["u"]))


def test_gzip(read, tmp_path):
    (tmp_path / "log.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_is_clean(read(inputs=["u"], file="log.csv.gz"))


@pytest.mark.parametrize(("name", "encoding"), [("Höhe", "cp850"), ("Уровень", "cp1251"), ("水位", "cp932")])
def test_the_study_s_names_tell_the_code_page(read, name, encoding):
    log = read(CLEAN.replace("y", name).encode(encoding), {"y": {"column": name}}, ["u"])
    assert_is_clean(log)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=12),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    st.sampled_from(["utf-8", "utf-16"]),
    st.text("ab ,;\"'=é", max_size=6),
)
@pytest.mark.filterwarnings("ignore::plantc.models.errors.PlantcWarning")
def test_what_python_s_csv_writes_reads_back_exactly(
    read, values, delimiter, mark, quoting, encoding, remark
):
    text = io.StringIO()
    rows = [
        [f"{k}{mark}5", "x" + remark, "" if v is None else repr(v).replace(".", mark)]
        for k, v in enumerate(values)
    ]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([["time", "remark", "y"], *rows])
    log = read(text.getvalue().encode(encoding))
    assert_array_equal(log.readings["y"], np.array(values, float))
    assert_array_equal(log.time, np.arange(len(values)) + 0.5)


def test_status_words_and_sentinels_are_counted(read):
    cells = ["1", "Bad Input", "I/O Timeout", "#N/A", "None", "-9999", "888,8", "Stale", "bad input", "2,5"]
    text = "time;y\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    log = read(text, {"y": {"missing": [888.8], "scale": 2, "offset": 1}}, missing=[-9999, "Stale"])
    assert_array_equal(log.readings["y"], [3, *[nan] * 8, 6])
    assert '"y" has no reading in 8 of its cells' in log.notes[0]


def test_an_undeclared_sentinel_is_pointed_out(read):
    with pytest.warns(PlantcWarning, match=r"missing = \[-9999\]"):
        read("time,y\n0,1\n1,-9999\n")


def test_an_input_holds_its_last_value(read):
    log = read("time,u,y\n0,,1\n1,5,1\n2,Bad,1\n3,,1\n4,ON,1\n", inputs=["u"])
    assert_array_equal(log.inputs["u"], [5, 5, 5, 5, 1])
    assert any("no value until 1" in note for note in log.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,y\n0,1\n\n1,high\n2,3\n", r'log.csv: line 4, column "y": "high" is not a number'),
        ("time,y\n0,high\n1,2\n2,3\n", r'line 2, column "y": "high" is not'),
        ("time,y\n0,1\n1,inf\n", '"inf" is not a number'),
        ("time,y\n0,1\n1,1.2.3\n", '"1.2.3" is not a number'),
        ("time,y\n0,1\n1,<0.01\n", '"<0.01" is not a number'),
        ("time,y\n0,45%\n", "percentage or a fraction.*scale"),
        ("time;y\n0;1,234\n1;2,345\n", r'line 2.*"1,234" may be 1234 or 1.234.*decimal'),
        ("time;y\n0;987\n1;1.234\n", r'line 3.*"1.234" may be.*decimal'),
        ('time,y\n0,"1,234"\n', "may be 1234 or 1.234"),
        ("time;y\n0,5;1.234\n1,5;2.5\n", "the column also has"),
        ("time,y\n0,1\n1,2,5\n2,3\n", "line 3 has 3 cells, and the header has 2"),
        ("time,u,y\n0,1,2\n1,2,3\n2,3", "line 4 has 2 cells.*ragged"),
        ('time,y\n0,1\n1,"2\n2,3\n3,4"\n4,5\n', "line 3: a quote is not closed"),
        ("time,y\n0,1\n1,2\0\0\n2,3\n", "line 3.*the cell has control characters"),
        ("time,y\n0,1\nrestarted\n2,3\n", 'line 3: "restarted" is not a row'),
        ("time,y\n0,1\n,2\n3,4\n", "line 3.*values but no time"),
        ("time,y,y\n0,1,2\n", "could be any of the columns 2 .* and 3"),
        ("time,yy\n0,1\n", r'\[sensors\] y: there is no column or tag "y".*Did you mean "yy"'),
        ("n,y\n0,1\n", r"no column is called time.*\[data\] step"),
        ("0,1\n1,2\n2,3\n", "there is no header"),
        ("y,2024-01-31 12:00,5\ny,2024-01-31 12:01,6\n", "there is no header"),
        ('"time,y"\n"0,1"\n', "each whole line is in quotes"),
        ("Date,Time,y\n31/01/2024,23:00,1\n31/01/2024,,2\n", "line 3: the time .* is not a date"),
        ("time,y\n", "no rows of data"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or password-protected Excel"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        pytest.param("time,y\n" + "1" * 3_000_000, "line 2: a line holds at most 1 MB", id="long line"),
        pytest.param("time," + "y," * 20_001 + "\n" + "1," * 20_002, "at most 20,000 columns", id="wide"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_keys_and_other_cells_settle_the_decimal_mark(read):
    assert read("time;y\n0;1,234\n", decimal=",").readings["y"] == [1.234]
    assert read("time;y\n0;1,234\n", decimal=".").readings["y"] == [1234]
    late = "time;y\n" + "".join(f"{k};1,234\n" for k in range(20_000)) + "20000;0,5\n"
    assert read(late).readings["y"][0] == 1.234
    with pytest.warns(PlantcWarning, match="read as 1234, going by the decimal mark of the other columns"):
        assert read('time,y\n"0,5",1.234\n"1,5",987\n').readings["y"][0] == 1234
    assert read("time;y\n0.5;1,234\n1.5;2,5\n").readings["y"][0] == 1.234


def test_letter_case_never_takes_another_variable_s_column(read):
    assert read("t,T\n0,5\n", ["T"]).readings["T"] == [5]
    with pytest.raises(InputError, match='no column or tag "T"'):
        read("t,y\n0,5\n", ["T"])
    with pytest.raises(InputError, match='no column or tag "x"'):
        read("time,x[1]\n0,5\n", ["x"])


def test_short_lines_are_whole_where_that_is_the_file_s_habit(read):
    assert_array_equal(read("time,u,y\n0,1\n1,2,3\n2,3\n").readings["y"], [nan, 3, nan])
    assert_array_equal(read("time,u,y\n0,1,2\n1,2\n", ragged=True).readings["y"], [2, nan])


def test_with_a_step_empty_and_garbled_rows_keep_their_turn(read):
    assert_array_equal(read("y\n1\n\n3\n\n\n", step=2.0).readings["y"], [1, nan, 3])
    with pytest.warns(PlantcWarning, match="skipped as garbled: lines 3 and 5"):
        log = read("u,y\n0,1\n1,2,3\n,\n0,x\n0,5\n,\n", step=2.0, skip_garbled=True)
    assert_array_equal(log.time, [0, 4, 8])
    assert_array_equal(log.readings["y"], [1, nan, 5])


def test_files_past_the_limits_are_refused_unread(read, tmp_path, monkeypatch):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(decoding.MOST_BYTES + 1)
    with pytest.raises(InputError, match="at most 20 GB"):
        read()
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "log.csv", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2000)
    with pytest.raises(InputError, match="unpacked"):
        read()


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook_with_a_cover_dates_and_typed_text(read):
    start = dt.datetime(2024, 1, 31, 23, 59, 50)
    cells = [(1.5, "20,25"), (2, "#N/A"), (-3.5, 1234.5), (4, 0.001)]
    rows = [[start + dt.timedelta(seconds=10 * k), *pair] for k, pair in enumerate(cells)]
    log = read(book(Cover=[["Plant 3"]], Log=[["Export"], [], ["Timestamp", "u", "y"], *rows]), inputs=["u"])
    assert_is_clean(log)
    assert log.origin == start


def test_a_workbook_s_doubts_are_named(read):
    two = book(May=[["time", "y"], [0, 1.234]], June=[["time", "y"], [0, 2]])
    with pytest.raises(InputError, match=r'"May" or "June".*sheet ='):
        read(two)
    assert read(two, sheet="may").readings["y"] == [1.234]
    with pytest.raises(InputError, match="cell B2 has a formula with no value"):
        read(book(Log=[["time", "y"], [0, "=1+1"]]))
    with pytest.raises(InputError, match=r'row 3, column "y": "1,234" may be'):
        read(book(Log=[["time", "y"], [0, 2.5], [1, "1,234"]]))


def test_a_rare_spare_separator_is_pointed_out(read):
    with pytest.warns(PlantcWarning, match="spare separator in line 2"):
        read("time,y,note\n0,1,5,\n" + "".join(f"{k},1.5,\n" for k in range(1, 20)))


def test_another_header_is_never_skipped(read):
    with pytest.raises(InputError, match="line 4 is another header"):
        read("time,u,y\n0,1,2\n1,1,2\ntime,y,u\n2,2,1\n", skip_garbled=True)


@given(st.lists(st.text("0123456789" * 3 + ".,-+eE ", max_size=20), min_size=1, max_size=40))
def test_the_fast_number_parsers_agree_with_the_plain_one(texts):
    texts = [text.strip() for text in texts if text.strip()] + ["1,234", "-0.123", "1234.567", "1.5e-320"]
    reader = NumeralReader()
    reader.add(np.array(texts, "S"))
    column = reader.result()
    for text, value, kind in zip(texts, column.values, column.kinds, strict=True):
        assert numeral(text) == (None if kind == WORD else (value, kind))
