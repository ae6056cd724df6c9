"""Noise by maximum likelihood, against a scalar Kalman filter written out here."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

from plantc.models import Model
from plantc.pipeline import Study

ROWS = 1500


def walk_study(drift, sd, **state):
    model = Model("walk")
    model.der(model.state("x"), 0)
    return Study(model, sensors={"x": {"sd": sd}}, states={"x": {"drift": drift, **state}})


def walk_log(drift, sd):
    random = np.random.default_rng(3)
    steps = np.append(0, random.uniform(0.5, 4, ROWS - 1))
    x = np.cumsum(drift * np.sqrt(steps) * random.standard_normal(ROWS))
    return pd.DataFrame({"time": np.cumsum(steps), "x": x + sd * random.standard_normal(ROWS)})


def log_likelihood(log, drift, sd):
    mean = variance = total = 0.0
    for dt, reading in zip(np.diff(log.time, prepend=0).tolist(), log.x.tolist(), strict=True):
        variance += drift**2 * dt
        spread, missed = variance + sd**2, reading - mean
        total -= (np.log(2 * np.pi * spread) + missed**2 / spread) / 2
        mean, variance = mean + variance / spread * missed, variance * sd**2 / spread
    return total


@pytest.fixture(scope="module")
def best():
    log = walk_log(0.1, 0.5)
    return minimize(lambda p: -log_likelihood(log, *np.exp(p)), np.log([0.1, 0.5]), method="Nelder-Mead")


@pytest.mark.parametrize(("drift", "sd"), [(0.1, 0.5), (1e-5, 20.0), (30.0, 1e-3)])
def test_the_maximum_is_found_from_any_guess(best, drift, sd):
    study = walk_study(drift, sd).replace(states={"x": {"sd": 0}})
    noise = study.fit(walk_log(0.1, 0.5), noise=True).noise
    levels = [noise.drifts["x"], noise.sensors["x"]]
    assert [level.value for level in levels] == pytest.approx(np.exp(best.x), rel=5e-3)
    assert noise.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    for level, truth in zip(levels, (0.1, 0.5), strict=True):
        assert abs(np.log(level.value / truth)) < 3 * np.log(level.factor) < 0.25


def test_a_start_that_the_fit_moves_does_not_spoil_the_noise():
    study, log = walk_study(1.0, 1.0, start=0.0), walk_log(0.5, 0.1)
    fit = study.replace(states={"x": {"sd": 0.1}}).fit(log, noise=True)
    assert abs(fit.states["x"].value) > 5
    assert fit.noise.drifts["x"].value == pytest.approx(0.5, rel=0.06)
    again = study.with_fit(fit).estimator().filter(study.log(log))
    assert again.log_likelihood.sum() == pytest.approx(fit.noise.log_likelihood, abs=0.01)


def test_a_drift_that_is_not_there_becomes_zero():
    noise = walk_study(0.1, 1.0).fit(walk_log(0.0, 0.5), noise=True).noise
    assert (noise.drifts["x"].value, noise.drifts["x"].factor) == (0, np.inf)
    assert noise.sensors["x"].value == pytest.approx(0.5, rel=0.05)


def test_a_saturated_sensor_keeps_its_noise():
    model = Model("clipped")
    x = model.state("x")
    model.der(x, model.input("u") - x)
    model.output("y", ca.fmin(x, 2))
    random, u = np.random.default_rng(0), np.tile(np.repeat([0.0, 1, 8], 20), 10)
    level = lfilter([0, 1], [1, -np.exp(-1)], (1 - np.exp(-1)) * u + 0.1 * random.standard_normal(len(u)))
    readings = np.minimum(level + 0.1 * random.standard_normal(len(u)), 2)
    study = Study(model, data={"step": 1.0}, inputs={"u": "u"}, sensors={"y": {"sd": 0.5}})
    noise = study.fit(pd.DataFrame({"u": u, "y": readings}), noise=True, starts=1).noise
    assert noise.saturated == {"y": np.sum(readings == 2)}
    assert noise.sensors["y"].value == pytest.approx(0.1, rel=0.15)
    assert noise.drifts["x"].value == pytest.approx(0.1, rel=0.15)
