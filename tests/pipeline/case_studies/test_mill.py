import numpy as np
import pytest

from plantc.pipeline.case_studies import mill, mill_filters, mill_pages
from plantc.pipeline.case_studies.mill_plant import operating_point, simulate
from plantc.pipeline.study.campaign import campaign_defaults


def test_the_loops_hold_the_circuit_through_the_three_steps():
    true, usual = simulate(0), operating_point()
    for name, hour, after in (("phi_f", 2, 22.4), ("alpha_r", 8, 0.08), ("alpha_f", 14, 0.12)):
        assert true[name][true.time <= hour].to_numpy() == pytest.approx(usual[name])
        assert true[name][true.time > hour + 1e-3].to_numpy() == pytest.approx(after)
    for name in ("LOAD", "SVOL", "PSE"):
        assert abs(true[name] / usual[name] - 1).max() < 0.1
        assert true[name][-360:].mean() == pytest.approx(usual[name], rel=0.01)
    assert (true.Pmill_read - true.Pmill).std() == pytest.approx(20, rel=0.05)


def test_the_study(plantc, monkeypatch):
    monkeypatch.setattr(mill, "SEEDS", 3)
    run = plantc("run", "mill", "--workers", 1)
    summary = run.summary["mill"]
    best = summary["relative_rms"][summary["best"]]
    assert best["phi_f"] < 0.02 and best["alpha_r"] < 0.04
    assert all(errors["phi_f"] < 0.03 for errors in summary["relative_rms"].values())
    assert summary["output_rank"] == 4 and not run.summary["warnings"]
    assert sum(path.stat().st_size for path in run.out.glob("*/*.png")) < 600_000


def test_the_verdict_follows_the_sign_test():
    # Of 20 fair tosses, 15 heads or more has a two-sided p of 0.041, and 14 or more of 0.115.
    dual = 2.0 * (np.arange(20)[:, None] >= [15, 14, 5])
    duel = mill.compare(np.ones((20, 3)), dual)
    assert duel == [(15, "dual"), (14, "neither"), (5, "joint")]
    mean = dict.fromkeys(["joint", "dual"], np.array([0.02, 0.05]))
    for pair, words in (((1, 0), "holds for alpha_r, but not for phi_f"), ((1, 2), "does not hold")):
        assert words in mill_pages.verdict({"phi_f": duel[pair[0]], "alpha_r": duel[pair[1]]}, mean, "dual")


def bowl(_, seed, name, drifts):
    miss = np.log(np.array(list(vars(drifts).values())) / [0.002, 0.03, 0.008, 0.1, 0.03])
    return np.full(7, 1 + miss @ miss)


def test_the_search_finds_the_bottom_of_a_bowl(monkeypatch):
    monkeypatch.setattr(mill_filters, "errors", bowl)
    with campaign_defaults(1, None, None):
        assert bowl(None, 0, "", mill_filters.tune("joint"))[0] < 1.05
