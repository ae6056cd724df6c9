import numpy as np
import pytest

from plantc.models import InputError, PlantcWarning
from plantc.pipeline.diagnosis import Monitor

STUCK = ("stuck", "q", 100, 0.3)


def follow(estimator, table, held=False):
    """The estimates of b. With `held`, each input is given as a controller would, after the readings."""
    means = []
    for row in table.itertuples():
        means.append(estimator.step(row.t, None if held else {"q": row.q}, {"A": row.A, "B": row.B})["b"])
        if held:
            estimator.hold({"q": row.q})
    return means


@pytest.mark.parametrize("method", ["ekf", "pf", "mhe"])
def test_with_no_fault_it_is_its_estimator(tanks, method):
    table = tanks.table(rows=130)
    assert follow(tanks.study.monitor(method), table, True) == follow(
        tanks.study.estimator(method), table, True
    )


@pytest.mark.parametrize("method", ["ekf", "pf"])
def test_steps_equal_a_run(tanks, method):
    table = tanks.table(STUCK, ("bias", "A", 200, 0.2), rows=300)
    table.loc[50, "B"] = 9
    stepped, whole = tanks.study.monitor(method), tanks.study.monitor(method)
    assert follow(stepped, table) == [*whole.run(table[:107]).b, *whole.run(table[107:]).b]
    assert len(whole.faults) == 2
    assert (stepped.faults, stepped.events) == (whole.faults, whole.events)


@pytest.mark.parametrize(("method", "held"), [("ekf", False), ("ekf", True), ("pf", True), ("mhe", True)])
def test_the_correction_is_as_if_known_from_the_onset(tanks, method, held):
    table, monitor = tanks.table(STUCK, rows=250), tanks.study.monitor(method)
    last = follow(monitor, table, held)[-1]
    (found,) = monitor.faults
    assert monitor.stuck == {"q": pytest.approx(0.3, abs=0.01)}
    estimator = tanks.study.estimator(method)
    follow(estimator, table[table.t < found.onset], held)
    assert last == pytest.approx(follow(estimator, table[table.t >= found.onset].assign(q=found.size))[-1])


def test_a_told_fault_is_taken_as_it_is(tanks):
    table, late, early = tanks.table(STUCK), tanks.study.monitor(), tanks.study.monitor()
    early.tell(tanks.fault(*STUCK))
    assert early.stuck == {}
    follow(late, table[:150])
    late.tell(tanks.fault(*STUCK))
    assert follow(late, table[150:]) == follow(early, table)[150:]
    assert late.stuck == early.stuck == {"q": 0.3}
    assert len(late.faults) == 1 and [event.what for event in early.events] == ["told"]


def test_telling_of_a_fault_before_the_kept_rows_warns(tanks):
    monitor = tanks.study.replace(diagnosis={"window": 4}).monitor()
    monitor.run(tanks.table())
    with pytest.warns(PlantcWarning, match="no earlier rows are kept"):
        monitor.tell(tanks.fault("bias", "A", 10, 0.001))


def test_a_repaired_input_is_followed_again(tanks):
    monitor = tanks.study.monitor()
    table = tanks.table(STUCK, ("stuck", "q", 200, 0.5)).assign(q=lambda f: f.q.where(f.t < 200, 0.5))
    follow(monitor, table[:201])
    monitor.repair("q")
    means = follow(monitor, table[201:])
    assert monitor.faults == () and monitor.events[-1].what == "repaired"
    assert np.abs(means - table.b[201:]).max() < 0.03


@pytest.mark.parametrize(
    ("method", "cut"), [("ekf", 0), ("ekf", 60), ("pf", 110), ("mhe", 110), ("ekf", 160)]
)
def test_a_restored_monitor_goes_on_with_the_same_numbers(tanks, tmp_path, method, cut):
    table, unbroken, restored = tanks.table(STUCK, rows=200), *(tanks.study.monitor(method) for _ in "12")
    follow(unbroken, table[:cut], True)
    assert unbroken.alarm == (cut == 110)
    unbroken.save(tmp_path / "state.npz")
    restored.restore(tmp_path / "state.npz")
    assert follow(restored, table[cut:], True) == follow(unbroken, table[cut:], True)
    assert (restored.faults, restored.events) == (unbroken.faults, unbroken.events) != ((), ())


def test_other_files_are_refused_and_change_nothing(tanks, tmp_path):
    study, path = tanks.study, tmp_path / "state.npz"
    monitor = study.monitor("pf")
    monitor.run(tanks.table(STUCK, rows=150))
    others = {
        "with the method pf": study.estimator("pf"),
        "with the method monitored ekf": study.monitor(),
        "other particles": study.monitor("pf", particles=64),
        "the window 20": study.replace(diagnosis={"window": 20}).monitor("pf"),
    }
    for complaint, other in others.items():
        other.save(path)
        with pytest.raises(InputError, match=complaint):
            monitor.restore(path)
    monitor.save(path)
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    edits = {"Upgrade": {"state_monitor_version": 99}, "damaged": {"state_notes": arrays["state_notes"][:9]}}
    for complaint, edit in edits.items():
        np.savez(path, **arrays | edit)
        with pytest.raises(InputError, match=complaint):
            monitor.restore(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        monitor.restore(path)
    assert monitor.time == 149 and list(monitor.stuck) == ["q"]


def test_a_refused_row_changes_nothing(tanks):
    table, monitor = tanks.table(STUCK, rows=200), tanks.study.monitor()
    means = follow(monitor, table[:120])
    for complaint, arguments in {
        "before the last": (3,),
        "infinite": (120, {"q": np.inf}),
        'no sensor "C"': (120, None, {"C": 1}),
    }.items():
        with pytest.raises(InputError, match=complaint):
            monitor.step(*arguments)
    with pytest.raises(InputError, match="before the last"):
        monitor.run_rows(monitor.rows([*range(120, 300), 5]))
    assert means + follow(monitor, table[120:]) == follow(tanks.study.monitor(), table)


def test_bad_requests_are_explained(tanks):
    study, used = tanks.study, tanks.study.estimator()
    used.step(0)
    for complaint, request in {
        "reset": lambda: Monitor(used),
        r"no \[sensors\]": lambda: study.replace(sensors=None).monitor(),
        'Did you mean "q"': lambda: study.replace(diagnosis={"trusted": ["Q"]}).monitor(),
        "needs one of the inputs": lambda: study.monitor().tell(tanks.fault("stuck", "A", 0, 1)),
        "takes a Fault": lambda: study.monitor().tell("q"),
        "No fault is known": lambda: study.monitor().repair("q"),
    }.items():
        with pytest.raises(InputError, match=complaint):
            request()
