import pandas as pd
import pytest

from plantc.pipeline.case_studies.circuit_study import circuit_study
from plantc.pipeline.case_studies.fault_table import faulty_run, table_faults
from plantc.pipeline.case_studies.fault_table_pages import runs_table


def test_the_table_covers_every_actuator_and_sensor():
    study = circuit_study()
    wanted = {("stuck", name) for name in study.plant.names("input")}
    wanted |= {(kind, name) for kind in ("bias", "failed", "drift") for name in study.tables.sensors}
    assert {(fault.kind, fault.target) for fault in table_faults(study)} == wanted and len(wanted) == 21


def test_a_right_run_and_a_wrong_one_are_counted_as_such():
    study = circuit_study()
    right = faulty_run(study, 0, 0, "ekf")
    assert right["is_right"] and right["size"] == pytest.approx(10, abs=0.4)
    wrong = faulty_run(study.replace(diagnosis={"kinds": []}), 0, 0, "ekf")
    runs = pd.DataFrame([right, wrong]).assign(case=0)
    (row,) = runs_table(study.plant, table_faults(study)[:1], runs).rows
    assert (row[0], row[3], row[-1]) == ("stuck MIW", "1 of 2", "nothing")
