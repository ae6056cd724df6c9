import math
from datetime import UTC, datetime, timedelta

from plantc.pipeline.data.settings import Column
from plantc.pipeline.live.samples import Sample, Sampler


def at(seconds):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def values(sampler, *seconds):
    found = [sampler.row(at(second))["x"] for second in seconds]
    return [None if math.isnan(value) else value for value in found]


def test_a_row_takes_the_newest_sample_up_to_its_time_and_only_once():
    sampler = Sampler({"x": Column(scale=2, offset=1)}, {"x": 10}, None)
    for second in (0.2, 0.9, 1.5):
        sampler.add("x", Sample(second, at(second)))
    assert values(sampler, 1, 2, 3) == [2.8, 4.0, None]
    sampler.add("x", Sample(1.5, at(1.5)))  # as after a new subscription
    assert values(sampler, 4) == [None]


def test_bad_old_and_future_readings_are_missing_and_counted():
    sampler, found = Sampler({"x": Column(missing=[-9999])}, {"x": 10}, since=at(99.5)), []
    for value, taken in [(math.nan, 100), (-9999, 100), (1, 80), (1, 200), (1, 99), (1, 100)]:
        sampler.add("x", Sample(value, at(taken)))
        found += values(sampler, 100)
    assert found == [None] * 5 + [1] and (sampler.bad["x"], sampler.stale["x"]) == (2, 3)


def test_samples_of_a_fast_clock_wait_for_their_own_row():
    for oldest in ({"x": 10}, {}):
        sampler = Sampler({"x": Column()}, oldest, None)
        sampler.add("x", Sample(1.0, at(0)))
        sampler.add("x", Sample(2.0, at(600)))
        assert [sampler.row(at(0), ahead=600), sampler.row(at(600))] == [{"x": 1.0}, {"x": 2.0}]


def test_an_input_may_be_days_old():
    sampler = Sampler({"x": Column()}, {}, None)
    sampler.add("x", Sample(3.0, at(0)))
    assert values(sampler, 1e6) == [3.0]
