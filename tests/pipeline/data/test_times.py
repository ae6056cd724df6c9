import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from plantc.models.errors import InputError, PlantcWarning

SPELLINGS = [
    "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M:%S", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S",
    "%d.%m.%Y %H:%M:%S,000", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S",
    "%d.%m.%y %H.%M.%S", "%Y-%m-%d_%H-%M-%S", "%Y年%m月%d日 %H:%M:%S",
    "%b %d, %Y %I:%M:%S\u202f%p", "%A, %d %B %Y %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%d%b%Y:%H:%M:%S",
]  # fmt: skip


def log_of(times, head="time"):
    return f"{head};y\n" + "".join(f"{time};{k}\n" for k, time in enumerate(times))


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=6)
@given(st.sets(st.integers(0, 1_500_000_000), max_size=5))
def test_dates_read_as_strftime_wrote_them(read, spelling, seconds):
    dates = [dt.datetime(1999, 12, 31) + dt.timedelta(seconds=s) for s in sorted({0, *seconds})]
    log = read(log_of(date.strftime(spelling) for date in dates), unit="h")
    assert log.stamps.tolist() == dates
    assert_allclose(log.time, np.array(sorted({0, *seconds})) / 3600)
    assert log.origin == dates[0]


@pytest.mark.parametrize(
    "times",
    [
        ["1/31/2024 23:30", "2/1/2024", "2/1/2024 1:00"],
        ["31. Jänner 2024 23:30", "31 Jan 2024 24:00", "1 févr. 2024 01:00"],
        ["2024-01-31T23:30Z", "2024-02-01T01:00+01:00", "2024-01-31 20:00:00 -0500"],
        ["2024-10-27 02:30 CEST", "2024-10-27 02:00 CET", "2024-10-27 03:00 CET"],
        ["23:30", "0:00", "1:00:00"],
        ["11:30 PM", "12:00 AM", "1:00 AM"],
        ["0 days 23:30:00", "1 days 00:00:00", "1 days 01:00:00"],
        ["23:30:00", "24:00:00", "25:00:00"],
    ],
)
def test_mixed_spellings_offsets_and_midnight(read, times):
    assert_array_equal(read(log_of(times), unit="min").time, [0, 30, 90])
    backward = read(log_of(times[::-1]), unit="min")
    assert_array_equal(backward.time, [0, 30, 90])
    assert_array_equal(backward.readings["y"], [2, 1, 0])


def test_date_and_time_in_two_columns(read):
    text = "Date,Time,y\n31/01/2024,23:00,1\n02/02/2024,01:00,2\n"
    for keys in ({}, {"time": "Time"}, {"time": "Date"}, {"time": ["Date", "Time"]}):
        assert_array_equal(read(text, unit="h", **keys).time, [0, 26])


def test_day_or_month_is_never_guessed(read):
    text = log_of(["01/02/2024 00:00", "01/03/2024 00:00"])
    with pytest.raises(InputError, match=r"line 2.*01/02/2024 may have the day or the month first.*dates ="):
        read(text)
    assert read(text, unit="d", dates="day-first").time[1] == 29
    assert read(text, unit="d", dates="month-first").time[1] == 1
    with pytest.raises(InputError, match=r"line 2.* day first.*line 3.* month first"):
        read(log_of(["13/02/2024", "02/14/2024"]))
    with pytest.raises(InputError, match=r'line 3.*"30/02/2024" is not a date'):
        read(log_of(["13/02/2024", "30/02/2024"]))
    short = log_of(["24-01-30 10:00", "24-01-31 10:00"])
    with pytest.raises(InputError, match="year in 24-01-30 may come first or last"):
        read(short)
    assert read(short, dates="year-first").origin == dt.datetime(2024, 1, 30, 10)


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("zone", "night"),
    [
        ("Europe/Berlin", "2024-03-30 22:00"),
        ("Europe/Berlin", "2024-10-26 22:00"),
        ("America/Chicago", "2024-11-03 04:00"),
    ],
)
def test_clock_changes_need_the_zone_and_then_leave_even_steps(read, zone, night, order, minutes):
    true = pd.date_range(night, periods=360 // minutes, freq=f"{minutes}min", tz="UTC")
    text = log_of(true.tz_convert(zone).strftime("%Y-%m-%d %H:%M")[::order])
    with pytest.raises(InputError, match=r"an hour, as when summer time.*timezone"):
        read(text)
    log = read(text, timezone=zone)
    assert (log.stamps == true).all()
    assert log.stamps.tz == ZoneInfo(zone)
    assert_array_equal(log.readings["y"], np.arange(len(true))[::order])


def test_a_time_that_the_zone_skipped(read):
    with pytest.raises(InputError, match=r"line 2.*skipped 2024-03-31 02:30"):
        read(log_of(["2024-03-31 02:30"]), timezone="Europe/Berlin")


def test_excel_and_unix_serials(read):
    serials = [f"{45322.5 + k * 10 / 86400:.6f}" for k in range(5)]
    with pytest.warns(PlantcWarning, match="Excel dates"):
        log = read(log_of(serials))
    assert_array_equal(log.time, [0, 10, 20, 30, 40])
    assert log.origin == dt.datetime(2024, 1, 31, 12)
    with pytest.raises(InputError, match=r'may be an Excel date.*dates = "excel"'):
        read(log_of([45322, 45323], "Date"))
    assert_array_equal(read(log_of([45322, 45323], "Date"), dates="excel").time, [0, 86400])
    with pytest.warns(PlantcWarning, match="was read in s, but has 45322.1"):
        assert_array_equal(read(log_of([45322.1, 45322.2])).time, [45322.1, 45322.2])
    with pytest.raises(InputError, match="may be a Unix time"):
        read(log_of([1706702400, 1706706000]), unit="h")
    log = read(log_of([1706702400, 1706706000]), unit="h", dates="unix")
    assert (log.time[1], log.origin) == (1, dt.datetime(2024, 1, 31, 12, tzinfo=dt.UTC))


def test_a_header_s_time_unit_must_agree_with_the_model(read):
    text = log_of([60, 120], "Time (min)")
    with pytest.raises(InputError, match=r'is in min, and the model.* in h.*time_unit = "min"'):
        read(text, unit="h")
    assert_array_equal(read(text, unit="h", time_unit="min").time, [1, 2])


def test_repeated_and_shuffled_rows(read):
    text = "time,y\n0,1\n1,2\n1,4\n1,\n2,5\n"
    with pytest.warns(PlantcWarning, match="share a time, first at lines 3 and 4"):
        assert_array_equal(read(text).readings["y"], [1, 4, 5])
    assert_array_equal(read(text, repeats="first").readings["y"], [1, 2, 5])
    assert_array_equal(read(text, repeats="mean").readings["y"], [1, 3, 5])
    with pytest.warns(PlantcWarning, match="time goes back at line 5"):
        assert_array_equal(read("time,y\n0,1\n\n2,3\n1,2\n3,4\n").readings["y"], [1, 2, 3, 4])
    with pytest.raises(InputError, match=r"dropped the seconds.*repeats"):
        read(log_of(k // 6 for k in range(60)))


def test_two_runs_in_one_file_are_not_woven_together(read):
    with pytest.raises(InputError, match="line 52: time starts again"):
        read(log_of([*range(50), *np.arange(50) + 0.1]))


def test_gaps_are_noted(read):
    assert "The longest is 100 s, after 19" in read(log_of([*range(20), 119])).notes[0]


def test_a_step_takes_no_time_unit(read):
    with pytest.raises(InputError, match="does not convert a step"):
        read("y\n1\n2\n", unit="h", step=10, time_unit="s")


def test_a_tag_that_starts_after_midnight_needs_a_date(read):
    text = "Time,Tag,Value\n23:58:00,x,1\n{},y,2\n00:02:00,x,3\n00:03:00,y,4\n"
    assert read(text.format("23:59:00"), "xy").time.tolist() == [0, 60, 240, 300]
    with pytest.raises(InputError, match="may start after midnight"):
        read(text.format("00:01:00"), "xy")
