import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from plantc.models import InputError, Model, PlantcWarning
from plantc.pipeline import Study
from plantc.pipeline.estimation import Flag
from plantc.pipeline.estimation.cloud import systematic_parents
from plantc.pipeline.estimation.draws import normals, stream_key

WEIGHTS = st.lists(st.just(0.0) | st.floats(1e-12, 1.0), min_size=2, max_size=40).filter(any)


@given(WEIGHTS, st.floats(0, 1, exclude_max=True))
def test_a_particle_is_copied_the_floor_or_ceiling_of_its_share(weights, u):
    share = len(weights) * np.array(weights) / sum(weights)
    copies = np.bincount(systematic_parents(np.array(weights), u), minlength=len(weights))
    assert copies.sum() == len(weights)
    assert (np.floor(share - 1e-9) <= copies).all() and (copies <= np.ceil(share + 1e-9)).all()


@given(WEIGHTS)
def test_on_average_a_particle_is_copied_its_share(weights):
    parents = [systematic_parents(np.array(weights), u) for u in (np.arange(200) + 0.5) / 200]
    copies = np.bincount(np.concatenate(parents), minlength=len(weights)) / 200
    np.testing.assert_allclose(copies, len(weights) * np.array(weights) / sum(weights), atol=0.011)


def test_the_draws_are_normal_and_independent():
    draws = np.vstack(
        [normals(stream_key(seed, row, 0), 3, 50_000) for seed, row in [(0, 0), (0, 1), (1, 0)]]
    )
    assert min(stats.kstest(row, "norm").pvalue for row in draws) > 1e-3
    for values in (draws, draws**2, np.vstack([draws[0, 1:], draws[0, :-1]])):
        assert np.abs(np.corrcoef(values) - np.eye(len(values))).max() < 0.02


def test_the_seed_decides_the_result_and_the_threads_do_not(linear):
    def run(**options):
        return linear.study.estimator("pf", particles=20_000, **options).run(linear.table(10))

    alone = run(threads=1)
    assert alone.equals(run(threads=3))
    assert not alone.equals(run(threads=1, seed=1))


def squared(**options):
    model = Model("squared")
    x = model.state("x", 0.0)
    model.der(x, 0)
    model.output("y", x**2)
    study = Study(model, sensors={"y": {"sd": 0.2}}, states={"x": {"sd": 1.0}})
    return study.estimator("pf", particles=40_000, quantiles=(0.25, 0.75), **options)


@pytest.mark.parametrize("tails", [None, 3.0])
def test_a_posterior_with_two_modes_matches_quadrature(tails):
    grid = np.linspace(-6, 6, 20_001)
    density = stats.norm.pdf(grid) * (stats.t(tails, scale=0.2) if tails else stats.norm(0, 0.2)).pdf(
        2 - grid**2
    )
    weights = density / density.sum()
    estimate = squared(tails=tails).step(0, readings={"y": 2.0})
    assert estimate.sd["x"] == pytest.approx(np.sqrt(weights @ grid**2), rel=0.01)
    assert estimate.quantiles[0.75]["x"] == pytest.approx(
        grid[np.searchsorted(weights.cumsum(), 0.75)], abs=0.03
    )
    assert estimate.log_likelihood == pytest.approx(np.log(np.trapezoid(density, grid)), abs=0.05)


def test_the_rescue_keeps_track_where_plain_weights_collapse(linear):
    sharp = linear.study.replace(sensors={"p": {"sd": 0.003}, "q": {"sd": 0.003}})
    table = linear.table(30)
    table[["p", "q"]] = table[list(linear.states)].to_numpy() @ linear.C.T
    plain, rescued = (sharp.estimator("pf", rescue=rescue).run(table) for rescue in (False, True))
    assert (plain["flags"] & Flag.COLLAPSE).all()
    assert np.abs(rescued.p - table.p).max() < 0.003 < np.abs(plain.p - table.p).max()


def lag(drift, **tables):
    model = Model("lag")
    x = model.state("x", 1.0)
    model.der(x, model.parameter("gain", 1.0) * (2 + ca.sin(model.time)) - 2 * x)
    return Study(
        model, data={"step": 0.1}, sensors={"x": {"sd": 0.02}}, states={"x": {"drift": drift}}, **tables
    )


def test_the_dual_filter_learns_a_parameter():
    estimator = lag(0.06, unknowns={"gain": {"sd": 0.3, "drift": 0.02}}).estimator("dual-pf")
    time = 0.1 * np.arange(200)
    truth = 1.3 * (1 + (2 * np.sin(time) - np.cos(time)) / 5) - 0.04 * np.exp(-2 * time)
    found = estimator.run_rows(estimator.rows(time, readings={"x": truth}))
    assert found["gain"][-50:] == pytest.approx(1.3, abs=0.03)


def test_the_dual_filter_says_when_it_cannot_work():
    with pytest.warns(PlantcWarning, match="too tight"):
        lag(1e-4, unknowns={"gain": {}}).estimator("dual-pf")
    with pytest.raises(InputError, match=r"needs \[unknowns]"):
        lag(0.1).estimator("dual-pf")
    with pytest.raises(InputError, match="drift"):
        lag(0.0, unknowns={"gain": {}}).estimator("dual-pf")
