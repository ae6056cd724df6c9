import numpy as np
import pandas as pd
import pytest

from plantc.models import InputError, NumericalError
from plantc.pipeline.diagnosis import Fault

SENSED = {"sensors": {"level": {"sd": 0.005}}, "states": {"h": {"sd": 0.05, "drift": 0.001}}}
STUCK = {"kind": "stuck", "target": "q", "onset": 10, "size": 0.2}
TWO_INPUTS = {"manipulate": {"rain": {"min": 0, "max": 1, "move_weight": 0.5}}, "sample": 0.1}


def late_error(loop):
    return abs(loop.values["level"][-len(loop.time) // 5 :].mean() - 1.5)


@pytest.mark.parametrize("method", ["ekf", "pf", "mhe"])
def test_an_unknown_takes_up_the_models_error(tank, method):
    study = tank(**SENSED, estimator={"method": method}, control={"plant": {"k": [[0, 0.45], [15, 0.5]]}})
    loop = study.replace(unknowns={"k": {"sd": 0.05, "drift": 0.01}}).closed_loop()
    assert late_error(loop) < 0.005
    assert loop.estimates["k"][-10:].mean() == pytest.approx(0.5, abs=0.01)
    assert loop.values["k"][[0, 29, 30]].tolist() == [0.45, 0.45, 0.5]


def test_without_an_unknown_the_offset_stays(tank):
    assert late_error(tank(**SENSED, control={"plant": {"k": 0.5}}).closed_loop()) > 0.1


def test_an_unknowns_true_value_is_the_one_under_parameters(tank):
    loop = tank(**SENSED, parameters={"k": 0.5}, unknowns={"k": {"start": 0.3, "sd": 0.2}}).closed_loop()
    assert loop.estimates["k"][[0, -1]] == pytest.approx([0.3, 0.5], abs=0.01)


@pytest.mark.parametrize(("preview", "seen"), [(True, 5), (False, 5.5)])
def test_the_cost_is_the_objective_along_the_true_run(tank, preview, seen):
    aim = {"setpoint": [[0, 1.5], [5, 1.2]], "linear_weight": 0.3}
    loop = tank(**SENSED, control={"sample": 0.1, "stop": 10, "track": {"level": aim}}).closed_loop(
        preview=preview
    )
    t, level = loop.time[5::5], loop.values["level"][5::5]
    moves = np.diff([0.4, *(move["q"] for move in loop.moves)])
    expected = np.sum(10 * (level - np.where(t < seen, 1.5, 1.2)) ** 2 + 0.3 * level + 0.1 * moves**2)
    assert loop.cost == pytest.approx(expected, rel=1e-12)


def test_sampling_may_be_faster_or_slower_than_control(tank):
    fast, slow = (tank(**SENSED, control={"stop": 6}).closed_loop(sample=sample) for sample in (0.125, 2.0))
    assert [len(fast.time), len(fast.moves), len(slow.time), len(slow.moves)] == [49, 12, 13, 12]
    assert set(np.flatnonzero(np.diff(fast.asked["q"])) % 4) == {3}
    assert slow.time[np.isfinite(slow.readings["level"])].tolist() == [0, 2, 4, 6]


def test_noise_has_its_stated_size_and_follows_the_seed(tank):
    study = tank(**SENSED, control={"sample": 0.05})
    loop = study.closed_loop()
    assert np.std(loop.readings["level"] - loop.values["level"]) == pytest.approx(0.005, rel=0.1)
    assert loop.cost == study.closed_loop().cost != study.closed_loop(seed=1).cost
    shaken = study.closed_loop(sensor_noise=False, process_noise=True)
    assert np.array_equal(shaken.readings["level"], shaken.values["level"])
    assert np.std(np.diff(shaken.values["h"][200:])) == pytest.approx(0.001 * 0.05**0.5, rel=0.15)


def test_a_delayed_sensor_reads_the_past(tank):
    loop = tank(sensors={"level": {"sd": 0.01, "delay": 1.0}}).closed_loop(sensor_noise=False)
    assert loop.readings["level"] == pytest.approx([np.nan, np.nan, *loop.values["level"][:-2]], nan_ok=True)


def test_a_known_input_is_met_at_once_and_an_unseen_one_is_not(tank, tmp_path):
    rain = [[0, 0.0], [20, 0.3]]
    known, unseen = (tank().closed_loop(**{key: {"rain": rain}}) for key in ("inputs", "plant"))
    assert np.array_equal(known.values["rain"], unseen.values["rain"])
    assert late_error(known) < 1e-6 < 0.05 < late_error(unseen)
    pd.DataFrame({"t": [100, 120, 140], "R": [0, 0.3, 0.3], "Q": 1}).to_csv(tmp_path / "log.csv", index=False)
    logged = tank(data={"file": str(tmp_path / "log.csv"), "time": "t"}, inputs={"rain": "R", "q": "Q"})
    assert logged.closed_loop().cost == pytest.approx(known.cost)


def test_the_plant_may_be_another_model(tank, tmp_path):
    (tmp_path / "Wide.mo").write_text(
        "model Wide input Real q(start=0); input Real rain(start=0); Real h(start=1); output Real level;"
        "equation 2*der(h) = q + rain - 0.4*sqrt(h); level = h; end Wide;"
    )
    wide, same = tank().closed_loop(plant_model=str(tmp_path / "Wide.mo")), tank().closed_loop()
    assert wide.values["h"][1] - 1 == pytest.approx((same.values["h"][1] - 1) / 2, rel=0.03)


def test_a_stuck_input_is_pinned_once_told_or_diagnosed(tank):
    study = tank(**SENSED, control=TWO_INPUTS)
    never = study.closed_loop(faults=[Fault(**STUCK)])
    told = study.closed_loop(faults=[STUCK | {"told": 25}])
    blind = tank(control=TWO_INPUTS).closed_loop(faults=[STUCK | {"told": 25}])
    diagnosed = study.replace(diagnosis={"trusted": ["rain", "level"]}).closed_loop(
        faults=[STUCK], diagnose=True
    )
    assert set(never.values["q"][100:]) == {0.2} and late_error(never) > 0.1
    assert np.array_equal(told.asked["q"][:250], never.asked["q"][:250])
    assert set(told.asked["q"][250:]) == set(blind.asked["q"][250:]) == {0.2}
    assert max(late_error(told), late_error(blind), late_error(diagnosed)) < 0.01
    [found] = diagnosed.faults
    assert (found.kind, found.target, found.size) == ("stuck", "q", pytest.approx(0.2, abs=0.01))
    assert diagnosed.cost < told.cost < never.cost


def test_a_biased_sensor_is_compensated(tank):
    study = tank(**SENSED, control={"sample": 0.1}).replace(states={"h": {"drift": 0.005}})
    bias = [{"kind": "bias", "target": "level", "onset": 10, "size": 0.2}]
    assert late_error(study.closed_loop(faults=bias)) > 0.05
    assert late_error(study.closed_loop(faults=bias, diagnose=True)) < 0.02


def test_a_plant_that_breaks_down_says_so(tank):
    with pytest.raises(NumericalError, match="simulated plant"):
        tank().closed_loop(plant={"k": [[1, -1e200]]})


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"sample": 0.3}, "whole multiple"),
        ({"stop": 0.2}, "before the end of the first step"),
        ({"stop": 1e12}, "rows"),
        ({"diagnose": True}, r"\[sensors\]"),
        ({"plant": {"q": 1}}, '"stuck" fault'),
        ({"plant": {"level": 1}}, "computed"),
        ({"plant": {"h": [[3, 1]]}}, "one number"),
        ({"plant": {"kk": 1}}, 'plant.kk.*Did you mean "k"'),
        ({"inputs": {"q": 1}}, "neither manipulated"),
        ({"faults": [STUCK | {"target": "h"}]}, "faults, number 1"),
        ({"faults": [STUCK | {"told": 2}]}, "before the onset"),
    ],
)
def test_a_bad_loop_is_refused(tank, control, message):
    with pytest.raises(InputError, match=message):
        tank().closed_loop(**control)
