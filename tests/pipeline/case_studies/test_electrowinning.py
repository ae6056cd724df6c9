import numpy as np

from plantc.pipeline.case_studies import electrowinning_estimation as estimation


def test_the_study_gives_its_verdicts_and_converges(plantc, monkeypatch):
    monkeypatch.setattr(estimation, "SEEDS", 2)
    run = plantc("run", "electrowinning", "--workers", 1)
    summary = run.summary["electrowinning"]
    cases = summary["observability"]
    assert cases["paper_cacti_span"]
    for name, size in (("paper", 12), ("constant", 12), ("ramp", 13)):
        assert (cases[name]["structural"], cases[name]["rank"], cases[name]["size"]) == (True, size, size)
    assert not cases["five_constants"]["structural"]
    assert {"eta", "pb_CuSO4", "pb_H2SO4"} <= set(cases["five_constants"]["lost_if_inputs_held"])
    assert not cases["upstream"]["observable"] and set(cases["observable_part"]) == set(estimation.NAMES)
    errors = summary["estimation"]["worst_relative_rms"]
    assert list(errors) == ["EKF", "fading EKF", "UKF"]
    assert all(len(row) == 12 and max(row.values()) < 0.01 for row in errors.values())
    assert sum(path.stat().st_size for path in run.out.glob("*/*.png")) < 600_000


def test_the_filters_start_wrong_and_differ():
    frames, true = estimation.estimate(5), estimation.truth()
    unmeasured = ["ed_CuSO4", "em_H2SO4", *estimation.UNKNOWNS]
    for frame in frames.values():
        np.testing.assert_allclose(abs(frame.loc[0, unmeasured] / true.loc[0, unmeasured] - 1).tolist(), 0.1)
    assert len({frame["eta_sd"].iloc[-1] for frame in frames.values()}) == 3
