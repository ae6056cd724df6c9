"""The example studies, on the measured logs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plantc.pipeline import Study

EXAMPLES = Path(__file__).parents[1] / "examples"
METHODS = ["ekf", "ukf", "pf", "mhe"]

pytestmark = pytest.mark.filterwarnings("ignore::plantc.models.PlantcWarning")


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture
def tanks_log(shared):
    return shared("data/cascaded-tanks/dataBenchmark.csv")


def assert_holds_the_fit(written, fitted, names):
    """The numbers in a committed study are those that its fit gives."""
    for name in names:
        assert written.tables.parameters[name] == pytest.approx(fitted.tables.parameters[name], rel=0.02)
    for table, key in (("states", "drift"), ("sensors", "sd")):
        for name, entry in getattr(written.tables, table).items():
            found = getattr(getattr(fitted.tables, table)[name], key)
            assert getattr(entry, key) == pytest.approx(found, rel=0.05)


def test_tanks_fitted_on_one_record_simulate_the_other(tanks_log):
    study = Study.load(EXAMPLES / "cascaded_tanks/fit.toml", data=tanks_log)
    fit = study.fit(noise=True, starts=1)
    fitted = study.with_fit(fit)
    assert fitted.replace(inputs={"u": "uVal"}, sensors={"y": {"column": "yVal"}}).simulate().rms["y"] < 0.2
    written = Study.load(EXAMPLES / "cascaded_tanks/validate.toml", data=tanks_log)
    assert_holds_the_fit(written, fitted, fit.parameters)
    assert written.simulate().rms["y"] < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_every_method_predicts_the_tanks_next_reading(tanks_log, method):
    study = Study.load(EXAMPLES / "cascaded_tanks/validate.toml", data=tanks_log)
    estimates = study.estimator(method).filter(study.log())
    assert rms(estimates.predicted["y"] - study.log().readings["y"]) < 0.07
    assert 0 <= estimates["x1"].min() < estimates["x1"].max() < 12
    assert np.median(estimates.sd["x1"]) < 0.5


def test_the_sine_run_names_what_it_cannot_separate(plantc, shared):
    log = shared("data/tclab/dowling_sine_5min.csv")
    run = plantc("fit", EXAMPLES / "tclab/sine.toml", "--data", log, "--starts", 2)
    assert run.summary["rms"]["T1"] < 0.27
    assert run.summary["parameters"]["Ua"] == pytest.approx(0.0417, abs=1e-4)
    assert run.summary["inseparable"] == [["Ub", "CpH", "CpS"]]
    assert "Ub, CpH and CpS cannot be separated" in run.stdout
    assert "cannot determine Ub, CpH, CpS" in run.stderr


def test_the_soft_sensor_has_the_values_fitted_on_the_other_run(shared):
    log = shared("data/tclab/apm_two_heater_steps_1s.txt")
    study = Study.load(EXAMPLES / "tclab/two_heaters.toml", data=log)
    fit = study.fit(noise=True, starts=1)
    written = Study.load(EXAMPLES / "tclab/withheld.toml")
    assert_holds_the_fit(written, study.with_fit(fit), [*fit.parameters, "offset"])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_estimates_the_withheld_thermistor(shared, method):
    log = shared("data/tclab/apm_two_heater_random_3s_a.txt")
    study = Study.load(EXAMPLES / "tclab/withheld.toml", data=log)
    estimates = study.estimator(method).filter(study.log())
    errors = estimates["T2"] - pd.read_csv(log, skipinitialspace=True)["Temperature 2"]
    assert "T2" not in study.tables.sensors
    assert rms(errors) < 0.7
    assert np.mean(np.abs(errors) < 2 * estimates.sd["T2"]) > 0.9
