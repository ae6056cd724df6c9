"""These use 100 simulated runs or fewer. `plantc run concentrator --full` uses 10,000."""

import numpy as np

from plantc.pipeline.case_studies import concentrator
from plantc.pipeline.case_studies import concentrator_data as paper
from plantc.pipeline.study.campaign import campaign_defaults


def test_detection_rates():
    with campaign_defaults(1, None, None):
        rates = concentrator.detection_rates(paper.ERRORS, 100)
    assert np.all(np.array(concentrator.found(rates.robust, paper.ERRORS)) >= [99, 99.9, 97])
    assert concentrator.false_alarms(rates.robust, paper.ERRORS) < 0.2
    assert concentrator.found(rates.ls_by_threshold, paper.ERRORS)[2] < 70


def test_the_study_reproduces_table_1(plantc, monkeypatch):
    monkeypatch.setattr(concentrator, "QUICK_RUNS", (3, 1))
    done = plantc("run", "concentrator", "--workers", 1)
    figures = done.summary["concentrator"]["table_1"]
    assert figures["named"] == 8 and figures["closure"] < 1e-8
    assert figures["robust_gap"] < 0.02 and figures["ls_gap"] < 0.01
    page = (done.out / "concentrator/report.html").read_text()
    assert all(title in page for title in ["Figure 1.", *(f"Table {k}." for k in range(1, 6))])
