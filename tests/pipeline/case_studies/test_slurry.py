import numpy as np
import pytest

from plantc.pipeline.case_studies import slurry


def test_the_indices_by_hand():
    found = slurry.indices(np.array([1.0, 3.0]), np.array([2.0, 3.0]))
    assert found == pytest.approx((0.1**0.5, 0.5**0.5, 1 - 1 / (1 + 4)))


def test_the_estimated_input_beats_the_papers_draws_and_those_the_linear_observer(monkeypatch):
    monkeypatch.setattr(slurry, "QUICK_RUNS", 1)
    result = slurry.run(False)
    rms = result.figures["density_rms"]
    assert max(rms[f"estimated_{horizon}"] for horizon in (5, 7, 10)) < 0.0005
    assert rms["estimated_5"] < rms["random_5"] < min(0.004, rms["lightest"], rms["heaviest"])
    assert rms["uio"] > 8 * rms["random_5"]
    assert result.figures["in_envelope"]["estimate"] == 1
    assert sum(len(picture.content) for picture in result.pictures.values()) < 600_000
