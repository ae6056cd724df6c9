from pathlib import Path

import pandas as pd
import pytest

from plantc.pipeline import Study

EXAMPLES = Path(__file__).parents[3] / "examples"
DEMO = EXAMPLES / "demo" / "study.toml"


def test_a_sound_log_has_no_faults(plantc):
    run = plantc("diagnose", DEMO)
    assert run.summary["faults"] == run.summary["alarms"] == []
    assert run.stdout.startswith("No fault was found")


def test_a_bias_in_a_dated_log(plantc, tmp_path):
    log = pd.read_csv(DEMO.parent / "simulated_log.csv")
    true = log["Throughput"][400:].mean()
    log.loc[400:, "Throughput"] += 2
    log.to_csv(tmp_path / "log.csv", index=False)
    run = plantc("diagnose", DEMO, "--data", tmp_path / "log.csv")
    (fault,) = run.summary["faults"]
    assert (fault["kind"], fault["target"], fault["ambiguous"]) == ("bias", "THP", False)
    assert fault["size"] == pytest.approx(2, abs=0.1)
    assert pd.Timestamp(fault["onset_date"]) == pd.Timestamp(log["Timestamp"][400])
    assert fault["onset"] <= fault["detected"] <= fault["onset"] + 0.05
    assert pd.read_csv(run.out / "estimates.csv")["THP"][400:].mean() == pytest.approx(true, abs=0.1)
    assert "too high" in (run.out / "report.html").read_text()


def test_a_study_with_no_sensors_is_refused(plantc, tmp_path):
    (tmp_path / "study.toml").write_text(DEMO.read_text().split("[sensors]")[0])
    run = plantc("diagnose", tmp_path / "study.toml", "--data", DEMO.parent / "simulated_log.csv")
    assert run.code == 2 and "[sensors]" in run.stderr and not run.out.exists()


def test_a_bias_added_to_a_measured_log_is_found_and_sized(shared):
    table = pd.read_csv(shared("data/tclab/dowling_sine_5min.csv"))
    study = Study.load(EXAMPLES / "tclab" / "sine.toml")
    study = study.replace(states={"TH": {"sd": 0.5, "drift": 0.05}, "TS": {"sd": 0.5}}, unknowns={"Ub": None})
    study = study.with_fit(study.fit(table, noise=True, starts=1))
    assert study.diagnose(table).faults == ()
    (fault,) = study.diagnose(table.assign(T1=table.T1 + 2.0 * (table.Time >= 450))).faults
    assert (fault.kind, fault.target, fault.onset) == ("bias", "T1", pytest.approx(450, abs=1.1))
    assert fault.size == pytest.approx(2, abs=0.2)
