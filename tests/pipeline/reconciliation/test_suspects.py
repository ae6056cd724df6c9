"""Gross errors, against brute force over every set of suspects."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, norm

from plantc.pipeline.case_studies import concentrator, concentrator_data
from plantc.pipeline.reconciliation import Contamination, reconcile
from plantc.pipeline.reconciliation.simulated import simulated_plant


def every_set(incidence, readings, sds):
    """Each set of gross errors, its posterior probability, and its least-squares corrections in sds."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(sds))))
    spread = incidence * (sds * np.where(sets, 25, 1))[:, None] ** 2
    covariance, imbalance = spread @ incidence.T, incidence @ readings
    multipliers = np.linalg.solve(covariance, imbalance)
    logs = sets.sum(axis=1) * np.log(1 / 9) - (multipliers @ imbalance + np.linalg.slogdet(covariance)[1]) / 2
    chances = np.exp(logs - logs.max())
    return sets, chances / chances.sum(), np.einsum("sn,snk->sk", multipliers, spread) / sds


def log_likelihood(corrections):
    return np.log(0.9 * norm.pdf(corrections) + 0.1 * norm.pdf(corrections, scale=25)).sum(axis=-1)


def test_the_mixture_is_the_papers():
    mixture, u = Contamination(), np.linspace(-40, 40, 161)
    sound, gross = 0.9 * norm.pdf(u), 0.1 * norm.pdf(u, scale=25)
    assert mixture.weight(u) == pytest.approx((sound + gross / 625) / (sound + gross))
    assert np.ptp(mixture.cost(u) + 2 * np.log(sound + gross)) < 1e-9
    assert 0.9 * norm.pdf(mixture.threshold) == pytest.approx(0.1 * norm.pdf(mixture.threshold, scale=25))


@given(st.integers(0, 10_000), st.integers(0, 2))
def test_the_search_and_probabilities_match_brute_force(matrices, field, seed, errors):
    sheet = simulated_plant(10, 0, errors, seed).sheet
    sheet.nonnegative = False
    sets, chances, corrections = every_set(*matrices(sheet))
    result = reconcile(sheet)
    ours = log_likelihood(field(result, "correction") / field(result, "measured_sd"))
    with np.errstate(divide="ignore"):
        assert ours > log_likelihood(corrections).max() - 0.05
    assert field(result, "probability") == pytest.approx(chances @ sets, abs=0.04)


def test_two_errors_that_look_like_two_others_are_not_certain():
    plant = simulated_plant(9, 0, 2, 56)
    result = reconcile(plant.sheet)
    assert {value.key for value in result.gross_errors}.isdisjoint(plant.gross_errors)
    assert max(value.probability for value in result.gross_errors) < 0.5
    assert {key for value in result.gross_errors for key in value.alternatives} >= set(plant.gross_errors)
    for key, size in plant.gross_errors.items():
        assert result[key].error_size == pytest.approx(size, abs=3 * result[key].error_sd)


def test_size_and_sd_of_an_error(network):
    flows = [100, 101, 130, 99]
    result = reconcile(
        network(*((k, k or None, k + 1 if k < 3 else None, f, 1) for k, f in enumerate(flows)))
    )
    (suspect,) = result.gross_errors
    assert suspect.stream == "2" and suspect.probability > 0.99 and not suspect.alternatives
    assert (suspect.error_size, suspect.error_sd) == pytest.approx((30, np.sqrt(4 / 3)), rel=0.01)
    assert (suspect.reconciled, suspect.sd) == pytest.approx((100, np.sqrt(1 / 3)), rel=0.01)


# Past 11 rivals the probabilities are approximate.
@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-6), (3, 1e-6), (11, 1e-6), (30, 0.15)])
def test_streams_at_one_node_cannot_be_told_apart(network, field, count, tolerance):
    products = [(f"p{k}", "N", None, 100, 1) for k in range(count - 1)]
    result = reconcile(network(("feed", None, "N", 100 * len(products) + 60, 1), *products))
    (suspect,) = result.gross_errors
    assert {suspect.key, *suspect.alternatives} == set(result.values)
    wrong = np.arange(count + 1)
    chances = binom.pmf(wrong, count, 0.1) * norm.pdf(60, scale=np.sqrt(count + 624 * wrong))
    exact = chances @ wrong / chances.sum() / count
    assert field(result, "probability") == pytest.approx(exact, abs=tolerance)


def test_a_bound_alone_can_expose_an_error(network):
    result = reconcile(network(("a", None, "N", 10, 1), ("b", "N", None, 30, 1), ("c", "N", None)))
    (suspect,) = result.gross_errors
    assert abs(suspect.error_size) == pytest.approx(20, abs=0.2) and len(suspect.alternatives) == 1
    assert not result.global_test.passed


def test_a_negative_reading_is_wrong_by_its_size(network):
    value = reconcile(network(("a", None, "N", -10, 1), ("b", "N", None)))["a"]
    assert value.gross_error and value.probability > 0.99 and value.error_size == pytest.approx(-10, abs=0.1)


@pytest.mark.parametrize("factor", [0, 0.1, 10, 1e3, 1e5])
@pytest.mark.parametrize(("row", "stream"), [(0, 3), (0, 15), (1, 1), (1, 11)])
def test_one_wild_reading_takes_all_the_blame(row, stream, factor):
    readings = concentrator.truth().copy()
    readings[row, stream - 1] *= factor
    result = reconcile(concentrator_data.flowsheet(readings))
    assert [v.key for v in result.gross_errors] == [(str(stream), concentrator_data.QUANTITIES[row])]
    assert concentrator_data.column(result) == pytest.approx(concentrator.truth(), abs=0.05)


def test_a_thousand_streams():
    plant = simulated_plant(1000, 3, 20, 0)
    result = reconcile(plant.sheet)
    named = {key for key, value in result.values.items() if value.gross_error or value.alternatives}
    assert len(named & set(plant.gross_errors)) >= 19 and len(result.gross_errors) <= 25
    assert result.closure < 1e-8
