"""The test and the ratio against their mathematics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, norm

from plantc.pipeline.diagnosis import Fault
from plantc.pipeline.diagnosis.correction import corrected
from plantc.pipeline.diagnosis.detection import InnovationTest
from plantc.pipeline.diagnosis.faults import distort_readings
from plantc.pipeline.diagnosis.settings import DiagnosisSettings
from plantc.pipeline.diagnosis.sizing import climb


def textbook_ratio(linear, table, kind, target, onset, size):
    """By a plain Kalman filter on the table with the fault undone."""
    undone, late = table.copy(), table.time >= onset
    own = 0.0
    if kind == "stuck":
        undone.loc[late, target] = size
    elif kind == "failed":
        own = np.nansum(norm.logpdf(table[target][late], size, linear.noise[linear.sensors.index(target)]))
        undone.loc[late, target] = np.nan
    else:
        undone.loc[late, target] -= size * (table.time[late] - onset if kind == "drift" else 1)
    return linear.kalman(undone)[2] + own - linear.kalman(table)[2]


@pytest.fixture(scope="module")
def biased(linear):
    table = linear.table(60, seed=3)
    table.loc[35:, "p"] += 3
    return table


def test_every_hypothesis_has_the_textbook_ratio_at_its_best_size(linear, biased):
    study = linear.study.replace(integrator={"substeps": 8})
    (found,) = study.diagnose(biased).faults
    assert len(found.ranking) == 7
    level = textbook_ratio(linear, biased, "bias", "p", found.onset, found.size) / found.ranking[0].log_ratio
    assert 1 - 1e-5 < level < 1.5  # ratios are scaled down by any excess of noise
    for each in found.ranking:

        def ratio(size, each=each):
            return textbook_ratio(linear, biased, each.kind, each.target, each.onset, size)

        top = ratio(each.size)
        assert each.log_ratio * level == pytest.approx(top, abs=1e-3)
        assert top - ratio(each.size + each.size_sd) == pytest.approx(level / 2, abs=1e-3)


def test_the_onset_and_size_are_those_of_a_brute_force_search(linear, biased):
    (found,) = linear.study.diagnose(biased).faults
    sizes, fits = [0.0, 2.0, 4.0], {}
    for onset in biased.time[32:39]:  # on a linear model the ratio is a parabola in the size
        a, b, _ = np.polyfit(sizes, [textbook_ratio(linear, biased, "bias", "p", onset, s) for s in sizes], 2)
        fits[onset] = -(b**2) / (4 * a), -b / (2 * a)
    onset = max(fits, key=fits.get)
    assert (found.kind, found.target, found.onset) == ("bias", "p", onset)
    assert found.size == pytest.approx(fits[onset][1], rel=1e-4)


def test_the_particle_bank_agrees_with_the_kalman_bank(linear, biased):
    kalman, particles = (linear.study.diagnose(biased, method=m).faults[0].ranking[0] for m in ("ekf", "pf"))
    assert particles.label == kalman.label
    assert particles.log_ratio != kalman.log_ratio
    assert particles.log_ratio == pytest.approx(kalman.log_ratio, rel=0.15)


def test_leaning_is_judged_by_the_false_alarm_rate_and_by_the_past():
    test, time = InnovationTest(DiagnosisSettings(window=20, false_alarm_rate=2e-3)), np.arange(200.0)
    white = np.random.default_rng(0).normal(size=(2000, 200, 2))
    assert 0.003 < np.mean([test.leans(time, errors) for errors in white]) < 0.012  # 20 rows of 2e-3 / 4
    assert test.leans(time, white[0] + (time >= 160)[:, None])
    assert not test.leans(time, white[0] + np.sign(np.sin(np.pi * (time + 0.5) / 40))[:, None])


def test_the_threshold_is_the_chi_square_quantile():
    test = InnovationTest(DiagnosisSettings(window=16, false_alarm_rate=1e-3))
    time, limit = 0.5 * np.arange(40), chi2.isf(1e-3 * 0.5 / 4, 32)
    for factor in (0.999, 1.001):
        pairs = np.tile([factor * limit / 16, 2], (40, 1))
        assert test.exceeded(time, pairs, 1.0, 1)[0] == (factor > 1)
        assert test.share(time, pairs)[-1] == pytest.approx(factor)


def test_false_alarms_come_no_more_often_than_asked():
    rows, rate = 200_000, 1e-3
    pairs = np.column_stack([np.random.default_rng(0).chisquare(3, rows), np.full(rows, 3)])
    test = InnovationTest(DiagnosisSettings(false_alarm_rate=rate))
    raised = test.exceeded(np.arange(rows), pairs, 1.0, rows)
    assert 0.2 * rate * rows < np.count_nonzero(raised[1:] & ~raised[:-1]) < rate * rows


@given(st.floats(-50, 50), st.floats(1e-3, 10), st.floats(0.01, 5), st.sampled_from([-np.inf, 0.0]))
def test_climbing_finds_the_top_of_a_parabola_within_bounds(top, sd, stride, low):
    peak = climb(lambda size: 7 - (size - top) ** 2 / (2 * sd**2), 1.0, stride, low, np.inf, 8)
    assert peak.size == pytest.approx(max(top, low), abs=1e-3 * sd)
    assert peak.sd == pytest.approx(sd, rel=1e-3)


@given(st.lists(st.tuples(st.sampled_from(["bias", "drift"]), st.floats(0, 9), st.floats(-5, 5)), max_size=4))
def test_correction_undoes_any_biases_and_drifts(tanks, entries):
    faults = [Fault(kind=kind, target="B", onset=onset, size=size) for kind, onset, size in entries]
    layout, time = tanks.study.problem().layout("ekf"), np.arange(10.0)
    rows = np.column_stack([time, time, time, distort_readings(faults, time, {"B": time})["B"]])
    assert corrected(rows, faults, layout) == pytest.approx(np.tile(time, (4, 1)).T)
