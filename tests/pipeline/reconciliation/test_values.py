"""Values, sds and statuses against dense linear algebra, IPOPT and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

from plantc.pipeline.reconciliation import Flowsheet, classify, reconcile
from plantc.pipeline.reconciliation.equations import balances_only
from plantc.pipeline.reconciliation.problem import formulate
from plantc.pipeline.reconciliation.projection import Projection
from plantc.pipeline.reconciliation.reweighting import reweight
from plantc.pipeline.reconciliation.simulated import simulated_plant

seeds = st.integers(0, 10_000)


@given(seeds, st.sampled_from([5, 12, 30, 170]), st.sampled_from([0.0, 0.2, 0.5]))
def test_linear_least_squares_equals_the_null_space_solution(matrices, field, seed, size, unmeasured):
    sheet = simulated_plant(size, 0, 0, seed, unmeasured=unmeasured).sheet
    sheet.nonnegative = False
    incidence, readings, sds = matrices(sheet)
    read, basis = np.isfinite(readings), linalg.null_space(incidence)
    if not read.any():
        return
    design = basis[read] / sds[read, None]
    gain = basis @ np.linalg.pinv(design, rcond=1e-10)
    hidden = np.abs(basis @ linalg.null_space(design, 1e-10)).sum(axis=1) > 1e-7
    values, sd = gain @ (readings / sds)[read], np.linalg.norm(gain, axis=1)
    statuses = np.where(
        read,
        np.where(sd < sds * (1 - 1e-11), "redundant", "nonredundant"),
        np.where(hidden, "unobservable", "observable"),
    )
    result = reconcile(sheet, "ls")
    assert list(field(result, "status")) == list(classify(sheet).values()) == list(statuses)
    np.testing.assert_allclose(field(result), np.where(hidden, np.nan, values), atol=1e-5)
    np.testing.assert_allclose(field(result, "sd"), np.where(hidden, np.nan, sd), atol=1e-6)
    test, freedom = result.global_test, read.sum() - np.linalg.matrix_rank(design, 1e-10)
    assert test.degrees_of_freedom == freedom
    assert test.chi_square == pytest.approx(np.nansum(((values - readings) / sds) ** 2), abs=1e-6)
    assert not freedom or test.p_value == pytest.approx(stats.chi2.sf(test.chi_square, freedom))


@settings(max_examples=20)
@given(seeds, st.integers(0, 2), st.sampled_from([0.0, 0.15]), st.sampled_from(["ls", "robust"]))
def test_reweighting_agrees_with_ipopt(field, seed, grades, unmeasured, method):
    sheet = simulated_plant(14, grades, 1, seed, unmeasured=unmeasured).sheet
    fast, exact = (reconcile(sheet, method, solver=solver) for solver in ("reweighting", "ipopt"))
    np.testing.assert_allclose(field(fast), field(exact), rtol=1e-5, atol=1e-6)
    assert fast.closure < 1e-8 and exact.closure < 1e-8


@pytest.mark.parametrize(("size", "unmeasured"), [(16, 0.0), (16, 0.15), (120, 0.0), (120, 0.15)])
def test_reweighting_settles_without_ipopt(size, unmeasured):
    problem = formulate(simulated_plant(size, 2, 0, 1, unmeasured=unmeasured).sheet)
    x, found = reweight(problem, problem.guess, lambda _: 1.0 * problem.measured, damping=1e-2)
    assert found and np.abs(problem.equations(x)[0]).max() < 1e-8


def test_two_product_formula():
    sheet = Flowsheet(["Cu"])
    sheet.stream("feed", None, "cell", flow=(100, 0), Cu=(2.0, 0.1))
    sheet.stream("concentrate", "cell", None, Cu=(20.0, 0.5))
    sheet.stream("tails", "cell", None, Cu=(0.3, 0.02))
    f, c, t = 2.0, 20.0, 0.3
    slopes = 100 * np.array([c - t, t - f, f - c]) / (c - t) ** 2
    value = reconcile(sheet)["concentrate"]
    assert value.reconciled == pytest.approx(100 * (f - t) / (c - t))
    assert value.sd == pytest.approx(np.linalg.norm(slopes * [0.1, 0.5, 0.02]))

    del sheet.readings["feed", "flow"]
    assert all(np.isnan(reconcile(sheet)[name].reconciled) for name in sheet.streams)


def test_bilinear_sds_match_the_scatter(field):
    plant, random = simulated_plant(8, 1, 0, 2), np.random.default_rng(0)
    scores = []
    for _ in range(150):
        for key, true in plant.truth.items():
            plant.sheet.measure(key, true * (1 + 0.02 * random.normal()), 0.02 * true)
        values = reconcile(plant.sheet, "ls").values
        scores.append([(value.reconciled - plant.truth[key]) / value.sd for key, value in values.items()])
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(field, factor):
    sheet = simulated_plant(16, 1, 2, 3, unmeasured=0.1).sheet
    scaled = sheet.copy()
    for key, (value, sd) in sheet.readings.items():
        if key.quantity == "flow":
            scaled.measure(key, value * factor, sd * factor)
    plain, other = reconcile(sheet), reconcile(scaled)
    units = np.where(field(plain, "quantity") == "flow", factor, 1)
    for name in ("reconciled", "sd"):
        np.testing.assert_allclose(field(other, name) / units, field(plain, name), rtol=1e-6)


@pytest.mark.parametrize("solver", ["reweighting", "ipopt"])
def test_flows_stay_nonnegative(network, field, solver):
    rows = ("a", None, "N", 10, 1), ("b", "N", None, 12, 1), ("c", "N", None)
    held = reconcile(network(*rows), "ls", solver=solver)
    assert field(held) == pytest.approx([11, 11, 0], abs=1e-7) and held["c"].at_bound
    assert (held.global_test.chi_square, held.global_test.degrees_of_freedom) == pytest.approx((2, 1))
    assert field(reconcile(network(*rows, nonnegative=False), solver=solver)) == pytest.approx([10, 12, -2])


@pytest.mark.parametrize("sd", ["2%", 0.5])
def test_a_zero_flow_says_nothing_about_its_grade(sd):
    sheet = Flowsheet(["Cu"])
    sheet.stream("in", None, "N", flow=(10, 1), Cu=(2.0, 0.1))
    sheet.stream("out", "N", None, flow=(10.2, 1), Cu=(2.0, 0.1))
    sheet.stream("spare", "N", None, flow=(0, sd))
    result = reconcile(sheet)
    assert result["out"].reconciled == pytest.approx(10.1) and result["spare"].reconciled == 0
    assert result["spare", "Cu"].status == "unobservable" and np.isnan(result["spare", "Cu"].reconciled)


@given(seeds)
def test_sparse_projection_with_repeated_rows(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(-2, 3, (12, 30)) * (random.random((12, 30)) < 0.15)
    rows = np.vstack([rows, rows[0] - rows[1]]).astype(float)
    projection, dense = Projection(sparse.csr_array(rows)), np.linalg.pinv(rows, 1e-10) @ rows
    assert projection.rank == np.linalg.matrix_rank(rows)
    assert projection.diagonal == pytest.approx(dense.diagonal(), abs=1e-9)
    assert projection.rows([3, 7]) == pytest.approx(dense[[3, 7]], abs=1e-9)


def test_a_long_chain_keeps_its_factors_sparse(monkeypatch, field):
    from plantc.pipeline.reconciliation import saddle

    sizes, factorise = [], saddle.splu

    def counted(*arguments, **options):
        factor = factorise(*arguments, **options)
        sizes.append(factor.nnz)
        return factor

    monkeypatch.setattr(saddle, "splu", counted)
    balances_only.cache_clear()
    readings, sheet = 100 + np.random.default_rng(0).normal(size=(400, 2)), Flowsheet(["Cu"])
    for k, (flow, grade) in enumerate(readings):
        sheet.stream(k, k or None, k + 1 if k < 399 else None, flow=(flow, 1), Cu=(grade, 1))
    assert np.allclose(field(reconcile(sheet, "ls")).reshape(-1, 2), readings.mean(axis=0))
    assert max(sizes) < 30 * 1600
