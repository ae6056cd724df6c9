import numpy as np
import pytest

from plantc.models.errors import InputError, PlantcWarning
from plantc.pipeline.reconciliation import estimate_contamination, reconcile_periods


@pytest.fixture
def line(network):
    """Meters in series on a flow of 1000, with these errors."""

    def build(errors):
        last = len(errors) - 1
        return network(
            *((k, k or None, k + 1 if k < last else None, 1000 + e, 1) for k, e in enumerate(errors))
        )

    return build


def test_a_biased_meter_is_persistent_and_a_slip_is_not(line):
    errors = np.random.default_rng(0).normal(size=(12, 8))
    errors[3:, 2] += 10
    errors[5, 6] -= 15
    periods = reconcile_periods({f"shift {k}": line(row) for k, row in enumerate(errors)})
    biased, slip = periods.records
    assert (biased.stream, biased.suspected, biased.checked, biased.persistent) == ("2", 9, 12, True)
    assert biased.mean_size == pytest.approx(10, abs=1)
    assert (slip.stream, slip.periods, slip.persistent) == ("6", ("shift 5",), False)
    assert periods.global_test.degrees_of_freedom == 12 * 7 and len(periods.table()) == 12 * 8


@pytest.mark.parametrize(("w", "ratio"), [(0.95, 50), (0.8, 10)])
def test_the_contamination_is_recovered(line, w, ratio):
    random = np.random.default_rng(1)
    gross = random.random((30, 20)) > w
    errors = random.normal(size=gross.shape) * np.where(gross, ratio, 1)
    estimate = estimate_contamination(line(row) for row in errors)
    assert 1 - estimate.w == pytest.approx(gross.mean(), rel=0.2)
    assert estimate.ratio == pytest.approx(np.sqrt(np.mean(errors[gross] ** 2)), rel=0.2)


def test_too_little_data_is_said_so(line, network):
    with pytest.warns(PlantcWarning, match="Add periods"):
        estimate_contamination([line([0, 1, -1])])
    with pytest.raises(InputError, match="No reading is redundant"):
        estimate_contamination([network(("a", None, "N", 1, 1), ("b", "N", None))])


def test_an_error_names_its_period(line, network):
    with pytest.raises(InputError, match=r'period "night".*no outlet'):
        reconcile_periods({"day": line([0, 0]), "night": network(("a", None, "N", 1, 1))})
