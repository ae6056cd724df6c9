import runpy
from pathlib import Path

import pytest

from plantc.pipeline.case_studies import circuit, circuit_pages
from plantc.pipeline.case_studies.circuit_study import circuit_study


def test_the_stuck_valve_is_isolated_and_the_load_held_better():
    study = circuit_study().replace(estimator={"method": "ekf"}, control={"stop": 1.6})
    loops = {way: circuit.three_hours(study, 1, way) for way in circuit.WAYS}
    never, _, diagnosed = loops.values()
    [found] = diagnosed.faults
    assert (found.kind, found.target) == ("stuck", "MIW") and 0.8 < found.isolated <= 1.0
    assert found.size == pytest.approx(10, abs=0.4) and diagnosed.asked["MIW"][-1] == pytest.approx(
        10, abs=0.4
    )
    assert circuit.figures_of(diagnosed)["is_isolated"] and not circuit.figures_of(never)["is_isolated"]
    assert diagnosed.rms["LOAD"] < never.rms["LOAD"] and diagnosed.failures == 0
    assert sum(len(picture.content) for picture in circuit_pages.pictures(loops).values()) < 600_000


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_closed_loop_cost_is_do_mpcs():
    pytest.importorskip("do_mpc")
    benchmark = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "nmpc.py"))
    study = benchmark["problem"](moves=3, steps=9)
    controller = study.controller()
    ours, theirs = (
        benchmark["closed_loop"](study, c, 9)[0]
        for c in (controller, benchmark["DoMpc"](controller, degree=3))
    )
    assert ours == pytest.approx(theirs, rel=0.002)
