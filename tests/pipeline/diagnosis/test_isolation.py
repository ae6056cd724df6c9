from itertools import product

import numpy as np
import pytest

from plantc.models import Model
from plantc.pipeline import Study

STUCK, BIAS = ("stuck", "q", 200, 0.3), ("bias", "B", 200, 0.2)
EACH_KIND = [STUCK, BIAS, ("failed", "A", 200, 1.2), ("drift", "B", 200, 0.003)]


def check(found, *faults):
    assert [(each.kind, each.target) for each in found.faults] == [fault[:2] for fault in faults]
    for each, (kind, _, onset, size) in zip(found.faults, faults, strict=True):
        assert each.onset == pytest.approx(onset, abs=12 if kind == "drift" else 2)
        assert each.size == pytest.approx(size, rel=0.08, abs=0.01 * (kind != "drift"))
        assert each.onset <= each.detected <= each.isolated


@pytest.mark.parametrize(
    ("fault", "method"), [*product(EACH_KIND, ["ekf", "pf"]), (STUCK, "ukf"), (BIAS, "mhe")], ids=str
)
def test_each_kind_is_isolated_and_corrected_for(tanks, fault, method):
    table = tanks.table(fault)
    found = tanks.study.diagnose(table, method=method)
    check(found, fault)
    assert not found.faults[0].ambiguous
    assert np.abs(found.estimates["b"] - table.b)[20:].max() < 0.03
    assert found.after.nis < 1.2 < found.before.nis


@pytest.mark.parametrize(
    "fault",
    [("bias", "A", 200, -1e4), ("failed", "B", 200, 0), ("stuck", "q", 200, 0), ("stuck", "q", 200, 5)],
    ids=str,
)
def test_gross_faults(tanks, fault):
    check(tanks.study.diagnose(tanks.table(fault)), fault)


@pytest.mark.parametrize("onset", [0, 392])
def test_a_fault_at_either_end_of_the_log(tanks, onset):
    fault = ("bias", "B", onset, 0.3)
    check(tanks.study.diagnose(tanks.table(fault)), fault)


@pytest.mark.parametrize(
    "second", [("stuck", "q", 300, 0.3), ("bias", "A", 108, -0.2), ("bias", "B", 250, -0.2)]
)
def test_a_second_fault_is_found(tanks, second):
    first = ("bias", "B", 100, 0.2)
    check(tanks.study.diagnose(tanks.table(first, second)), first, second)


def test_a_sound_plant_raises_nothing(tanks):
    found = tanks.study.diagnose(tanks.table(rows=5000))
    assert found.faults == found.events == ()


def test_a_drift_that_the_filter_follows_is_found(tanks):
    fault = ("drift", "B", 500, 0.0001)
    (found,) = tanks.study.diagnose(tanks.table(fault, rows=1000)).faults
    assert (found.kind, found.target, found.size) == ("drift", "B", pytest.approx(0.0001, rel=0.25))


def test_a_long_drift_stays_one_fault(tanks):
    found = tanks.study.diagnose(tanks.table(("drift", "B", 200, 0.001), rows=15_000))
    check(found, ("drift", "B", 200, 0.001))
    assert found.faults[0].size == pytest.approx(0.001, rel=0.003)


def test_spikes_are_no_fault_and_hide_none(tanks):
    table = tanks.table(BIAS)
    table.loc[[0, 50, 120, 121, 122, 205], "A"] += 3
    found = tanks.study.diagnose(table)
    check(found, BIAS)
    assert found.times_of("outlier") == [0, 50, 120, 121, 122, 205]
    assert np.abs(found.estimates["a"] - table.a)[20:].max() < 0.03


def test_understated_noise_is_no_fault_and_hides_none(tanks):
    quiet = tanks.study.diagnose(tanks.table(sd=0.06))
    assert (len(quiet.faults), len(quiet.unexplained), len(quiet.times_of("outlier"))) == (0, 1, 0)
    check(tanks.study.diagnose(tanks.table(("bias", "B", 200, 0.5), sd=0.06)), ("bias", "B", 200, 0.5))


def test_a_gate_hides_no_fault(tanks):
    study = tanks.study.replace(estimator={"gate": 4})
    for method in ("ekf", "pf"):
        check(study.diagnose(tanks.table(BIAS), method=method), BIAS)


def test_a_late_sensor(tanks):
    table = tanks.table(("bias", "A", 100, 0.3), rows=160)
    table["A"] = table.A.shift(3).where(table.index % 4 == 0)
    (found,) = tanks.study.replace(sensors={"A": {"delay": 3}}).diagnose(table).faults
    assert (found.kind, found.target, found.onset) == ("bias", "A", 104)
    assert found.size == pytest.approx(0.3, abs=0.03)


def test_bias_and_failure_are_rivals_until_the_plant_moves():
    model = Model("lag")
    x = model.state("x", 1.0)
    model.der(x, model.input("u", 1.0) - x)
    monitor = Study(
        model, sensors={"x": {"sd": 0.1}}, data={"step": 1.0}, diagnosis={"trusted": ["u"]}
    ).monitor()
    noise = np.random.default_rng(0).normal(0, 0.1, 300)
    for t in range(200):
        monitor.step(t, None, {"x": 1 + (t >= 50) + noise[t]})
    (found,) = monitor.faults
    assert [found.kind, *(rival.kind for rival in found.rivals)] == ["bias", "failed"]
    for t in range(200, 300):
        monitor.step(t, {"u": 3.0}, {"x": 2 + noise[t]})
    (found,) = monitor.faults
    assert (found.kind, found.onset, found.ambiguous) == ("failed", 50, False)


def test_only_the_listed_kinds_are_tried(tanks):
    found = tanks.study.replace(diagnosis={"kinds": []}).diagnose(tanks.table(STUCK))
    assert not found.faults and found.unexplained


@pytest.mark.parametrize("fault", EACH_KIND, ids=lambda fault: fault[0])
def test_units_do_not_matter(tanks, tanks_in, fault):
    large = tanks_in(1e6)
    (usual,), (scaled,) = (case.study.diagnose(case.table(fault)).faults for case in (tanks, large))
    assert (scaled.kind, scaled.onset, scaled.isolated) == (usual.kind, usual.onset, usual.isolated)
    assert scaled.size == pytest.approx(1e6 * usual.size, rel=1e-6)


def test_without_a_compiler(tanks, monkeypatch):
    study, table = tanks.study.replace(diagnosis={"window": 8}), tanks.table(("bias", "B", 10, 0.5), rows=14)
    (native,) = study.diagnose(table).faults
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    assert not study.monitor().native
    (virtual,) = study.diagnose(table).faults
    assert (virtual.kind, virtual.onset, virtual.size) == (native.kind, 10, pytest.approx(native.size))


def test_a_log_loses_no_outlier_to_the_limit_on_a_monitors_events(tanks, monkeypatch):
    monkeypatch.setattr("plantc.pipeline.diagnosis.watch._MOST_EVENTS", 2)
    table = tanks.table()
    table.loc[[50, 150, 250], "A"] += 3
    found = tanks.study.diagnose(table)
    assert found.times_of("outlier") == [50, 150, 250]
    assert np.abs(found.estimates["a"] - table.a)[20:].max() < 0.03
