import json

import pandas as pd
import pytest

FLOWS = "stream,from,to,flow,flow_sd\n"
GRADES = "stream,from,to,flow,flow_sd,Cu,Cu_sd\n"
LINE = FLOWS + "a,,N,100,1\nb,N,M,130,1\nc,M,P,101,1%\nd,P,,99,1\n"


@pytest.fixture
def run(plantc, tmp_path):
    def reconcile(text, *options, encoding="utf-8"):
        (tmp_path / "streams.csv").write_text(text, encoding)
        return plantc("reconcile", tmp_path / "streams.csv", *options)

    return reconcile


def table(done):
    assert done.code == 0, done.stderr
    return pd.read_csv(done.out / "reconciled.csv", dtype={"gross_error": str})


def test_files_and_summary(run):
    done = run(LINE, "--json")
    rows = table(done)
    assert list(rows)[:7] == ["stream", "quantity", "measured", "reconciled", "sd", "status", "gross_error"]
    assert list(rows.gross_error) == ["false", "true", "false", "false"]
    assert list(rows.reconciled) == pytest.approx([100] * 4, abs=0.05)
    assert rows.measured_sd[2] == pytest.approx(1.01)
    assert json.loads(done.stdout) == done.summary
    (error,) = done.summary["gross_errors"]
    assert error["stream"] == "b" and error["size"] == pytest.approx(30, abs=0.2)
    assert not done.summary["global_test"]["passed"]
    assert (done.out / "report.html").read_text().count("data:image/png") == 3


def test_least_squares_spreads_the_error(run):
    done = run(LINE.replace("1%", "1"), "--method", "ls")
    assert list(table(done).reconciled) == pytest.approx([107.5] * 4) and "--method robust" in done.stdout


def test_unobservable_values_are_empty(run):
    rows = table(run(FLOWS + "a,,N,100,1\nb,N,M,,\nc,N,M,,\nd,M,,99,1\n"))
    assert list(rows.status) == ["redundant", "unobservable", "unobservable", "redundant"]
    assert rows.loc[1:2, ["reconciled", "sd"]].isna().all(axis=None)


def test_both_of_two_like_suspects_are_named_as_text(run):
    done = run(FLOWS + "<b>$x^$,,<script>,10,1\nout,<script>,,30,1\n")
    (line,) = (line for line in done.stdout.splitlines() if "cannot tell" in line)
    assert "<b>$x^$" in line and "stream out" in line
    assert "<b>$" not in (done.out / "report.html").read_text()


def test_a_dead_meter_is_pointed_out(run):
    assert "exactly zero: flow of stream b" in run(LINE.replace("130,1", "0,2%")).stdout


def test_a_plant_at_rest(run):
    assert list(table(run(GRADES + "a,,N,0,1,2,0.1\nb,N,,0,2%,3,0.1\n")).reconciled) == [0, 2, 0, 3]


def test_a_retyped_header(run):
    rows = table(
        run("Stream,From,To,Flow [t/h],Flow SD,Cu Pct,Cu Pct Sd\na,,N,10,1,2.0,0.1\nb,N,,10,1,2.1,0.1\n")
    )
    assert list(rows.reconciled[rows.quantity == "Cu Pct"]) == pytest.approx([2.05, 2.05])


def test_a_european_export(run):
    text = "Stream;From;To;Flow [t/h];Flow_sd\nzulauf;;Mühle;10,5;2,0%\nablauf;Mühle;;10,1;0,21\n"
    assert list(table(run(text, encoding="latin-1")).reconciled) == pytest.approx([10.3, 10.3], abs=1e-3)


def test_a_workbook_with_percent_cells(plantc, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (FLOWS.strip().split(","), [1, None, "N", 100, 0.02], [2, "N", None, 102, 2]):
        book.active.append(row)
    book.active["E2"].number_format = "0%"
    book.save(tmp_path / "streams.xlsx")
    rows = table(plantc("reconcile", tmp_path / "streams.xlsx"))
    assert list(rows.reconciled) == pytest.approx([101, 101], abs=1e-3)


def test_periods(run):
    rows = [f"{period},{row}\n" for period in ("Mon", "Tue", "Wed") for row in LINE.splitlines()[1:]]
    done = run("period," + FLOWS + "".join(rows), "--tune")
    assert list(table(done).period.unique()) == ["Mon", "Tue", "Wed"]
    assert [record["stream"] for record in done.summary["recurring"]] == ["b"]
    assert "again and again: flow of stream b (3 of 3" in done.stdout and done.summary["w"] < 0.9


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (FLOWS + "a,,N,10,1\na,N,,10,1", ["line 3", "used twice", "line 2"]),
        (FLOWS + "a,,Mill,9,1\nb,Mill,Sump,9,1\nc,Sumpp,,9,1", ["line 4", "no inlet", 'Did you mean "Sump"']),
        (FLOWS + "a,,Mill,9,1\nb,Mill,,9,1\nc,,Mil,1,1", ["line 4", "no outlet", 'Did you mean "Mill"']),
        (FLOWS + "a,,N,10,\nb,N,,10,1", ["line 2", "no sd"]),
        ("stream,from,to,flow,flow_sd,Cu\na,,N,10,1,2\nb,N,,10,1,2", ["line 2", "Cu_sd"]),
        (FLOWS + "a,,N,10,0\nb,N,M,,\nc,M,,12,0", ["line 2", "line 4", "contradict"]),
        (GRADES + "a,,N,10,1,2,0\nb,N,,10,1,3,0", ["line 2", "line 3", "contradict"]),
        (FLOWS + "a,,N,-1,0\nb,N,,10,1", ["line 2", "outside its bounds"]),
        (FLOWS + "a,,N,10,-1\nb,N,,10,1", ["line 2", "flow_sd"]),
        (FLOWS + "a,,N,1O,1\nb,N,,10,1", ["line 2", "1O"]),
        (FLOWS + "a,,N,10,1\nb,N,,3.4e38,1", ["line 3", "leave it empty"]),
        (FLOWS + "a,N,N,10,1", ["line 2", "starts and ends"]),
        (FLOWS + "a,,N,10,1\n,N,,10,1", ["line 3", "empty"]),
        ("stream,from,too,flow,flow_sd\na,,N,10,1", ['"to"']),
        (FLOWS, []),
        ("", []),
    ],
)
def test_bad_tables(run, text, parts):
    done = run(text + "\n")
    assert done.code == 2 and not done.out.exists()
    assert all(part in done.stderr for part in ["streams.csv", *parts]), done.stderr


@pytest.mark.parametrize("options", [("--method", "l1"), ("--w", "1.5"), ("--tune", "--ratio", "9")])
def test_bad_options(run, options):
    assert run(LINE, *options).code == 2
