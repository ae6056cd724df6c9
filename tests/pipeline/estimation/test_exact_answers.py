"""Each filter against closed forms, the textbook Kalman filter and filterpy."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import ExtendedKalmanFilter, JulierSigmaPoints, MerweScaledSigmaPoints
from filterpy.kalman import UnscentedKalmanFilter as PeerUkf
from scipy.stats import chi2

from plantc.models import Model
from plantc.pipeline import Study

KALMAN = [("ekf", {}), ("ukf", {}), ("ukf", {"points": "scaled", "alpha": 0.1})]
WITH_PARTICLES = [("ekf", 1e-12), ("ukf", 1e-12), ("pf", 0.03)]


def constants(*names, **prior):
    model = Model("constants")
    for name in names:
        model.der(model.state(name, 0.0), 0)
    return Study(model, sensors={n: {"sd": 1} for n in names}, states={n: {"sd": 1, **prior} for n in names})


@pytest.mark.parametrize(("method", "tolerance"), WITH_PARTICLES)
def test_a_walk_read_once_gives_two_thirds(method, tolerance):
    estimator = constants("x", "y", drift=1).estimator(method, particles=20_000)
    estimator.step(0.0)
    estimate = estimator.step(1.0, readings={"x": 1.0})
    assert [estimate["x"], estimate.sd["x"] ** 2] == pytest.approx([2 / 3, 2 / 3], abs=tolerance)


@pytest.mark.parametrize(("method", "tolerance"), WITH_PARTICLES)
@pytest.mark.parametrize("absent", [{}, {"y": None}, {"y": np.nan}])
def test_a_missing_reading_leaves_the_other_in_use(method, tolerance, absent):
    estimate = constants("x", "y").estimator(method, particles=20_000).step(0, readings={"x": 1, **absent})
    found = [estimate["x"], estimate["y"], estimate.sd["x"] ** 2, estimate.sd["y"] ** 2]
    assert found == pytest.approx([0.5, 0, 0.5, 1], abs=tolerance)


@pytest.mark.parametrize("fading", [1.0, 1.1])
@pytest.mark.parametrize(("method", "options"), KALMAN)
def test_on_a_linear_model_it_is_the_kalman_filter(linear, method, options, fading):
    table = linear.table()
    means, sds, likelihood = linear.kalman(table, fading)
    estimator = linear.study.estimator(method, fading=fading, **options)
    np.testing.assert_allclose(linear.moments(estimator.run(table)), (means, sds), atol=1e-6)
    estimator.reset()
    assert estimator.filter(linear.study.log(table)).log_likelihood.sum() == pytest.approx(
        likelihood, abs=1e-5
    )


def test_particles_approach_the_kalman_filter(linear):
    table = linear.table()
    means, sds, _ = linear.kalman(table)
    frame = linear.study.estimator("pf", particles=20_000).run(table)
    found, spread = linear.moments(frame)
    assert np.abs((found - means) / sds).max() < 0.15
    np.testing.assert_allclose(spread, sds, rtol=0.08)
    assert np.abs((frame.a_q95 - means[:, 0]) / sds[:, 0] - 1.645).max() < 0.25


def test_an_output_has_the_sd_of_its_states(linear):
    estimate = linear.study.estimator().step(0.0)
    assert estimate["p"] == pytest.approx(linear.C[0] @ linear.start)
    assert estimate.sd["p"] == pytest.approx(np.linalg.norm(linear.C[0] * linear.sd))


@pytest.mark.parametrize("native", ["1", "0"])
def test_the_smoother_is_batch_least_squares(linear, monkeypatch, native):
    monkeypatch.setenv("PLANTC_NATIVE", native)
    table = linear.table(12)
    at = np.eye(3 * len(table)).reshape(len(table), 3, -1)
    rows, sides = [at[0] / linear.sd[:, None]], [linear.start / linear.sd]
    for k, y in enumerate(table[list(linear.sensors)].to_numpy()):
        seen = ~np.isnan(y)
        rows.append((linear.C @ at[k] / linear.noise[:, None])[seen])
        sides.append((y / linear.noise)[seen])
        if k:
            dt = table.time[k] - table.time[k - 1]
            (f, g), sd = linear.transition(dt), linear.drift * np.sqrt(dt)
            rows.append((at[k] - f @ at[k - 1]) / sd[:, None])
            sides.append(g * table.u[k - 1] / sd)
    a = np.vstack(rows)
    means = np.linalg.lstsq(a, np.concatenate(sides))[0].reshape(-1, 3)
    sds = np.sqrt(np.diag(np.linalg.inv(a.T @ a))).reshape(-1, 3)
    found = linear.moments(linear.study.estimator(smooth=True).run(table))
    np.testing.assert_allclose(found, (means, sds), atol=1e-6)


@pytest.mark.parametrize(("method", "options"), [*KALMAN[:2], ("pf", {})])
def test_the_sds_are_honest_over_many_runs(linear, method, options):
    estimator, errors = linear.study.estimator(method, **options), []
    for seed in range(150):
        table = linear.table(8, seed)
        estimator.reset()
        means, sds = linear.moments(estimator.run(table))
        errors.append((means[-1] - table[list(linear.states)].to_numpy()[-1]) / sds[-1])
    squares = np.sum(np.square(errors), axis=0)
    assert (chi2.ppf(0.002, 150) < squares).all() and (squares < chi2.ppf(0.998, 150)).all()


@pytest.fixture(scope="module")
def discrete(circuit):
    """One RK4 step of the circuit and its outputs, written out again, each with its Jacobian."""
    system = circuit.study.plant.system()
    feed = system.u[system.inputs.index("MFS")]
    fixed = [system.p, *(u for u in ca.vertsplit(system.u) if not ca.is_equal(u, feed))]
    values = [system.starts(system.parameters), *(system.start[n] for n in system.inputs if n != "MFS")]
    rates, outputs = ca.substitute(
        [system.rates, system.expressions(list(circuit.noise))], fixed, [ca.SX(ca.DM(v)) for v in values]
    )
    x, h, f = system.x, 1 / 360, ca.Function("f", [system.x, feed], [rates])
    k1 = f(x, feed)
    k2 = f(x + h / 2 * k1, feed)
    k3 = f(x + h / 2 * k2, feed)
    moved = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3, feed))

    def numeric(expression):
        function = ca.Function("g", [x, feed], [expression])
        return lambda x, feed: function(x, feed).full().squeeze()

    return [numeric(e) for e in (moved, ca.jacobian(moved, x), outputs, ca.jacobian(outputs, x))]


def follow(peer, circuit, predict, update, method, **options):
    study = circuit.study.replace(integrator={"substeps": 1})
    problem, table = study.problem(), circuit.table
    peer.x, peer.P = problem.start.copy(), np.diag(problem.sd**2)
    peer.Q, peer.R = np.diag(problem.drift**2 / 360), np.diag(problem.sensor_sd**2)
    frame, states = study.estimator(method, **options).run(table), list(problem.system.states)
    for k, y in enumerate(table[list(circuit.noise)].to_numpy()):
        if k:
            predict(table.MFS[k - 1])
        update(y, table.MFS[k])
        np.testing.assert_allclose(frame.loc[k, states].to_numpy(float), peer.x, rtol=1e-8)
        sds = frame.loc[k, [f"{name}_sd" for name in states]].to_numpy(float)
        np.testing.assert_allclose(sds, np.sqrt(np.diag(peer.P)), rtol=1e-8)


def test_the_ekf_equals_filterpys(circuit, discrete):
    step, step_slopes, output, output_slopes = discrete
    peer = ExtendedKalmanFilter(8, 5)

    def predict(feed):
        peer.F, moved = step_slopes(peer.x, feed), step(peer.x, feed)
        peer.predict()
        peer.x = moved

    def update(y, feed):
        peer.update(y, output_slopes, output, args=feed, hx_args=feed)

    follow(peer, circuit, predict, update, "ekf")


@pytest.mark.parametrize("scaled", [False, True])
def test_the_ukf_equals_filterpys(circuit, discrete, scaled):
    step, _, output, _ = discrete
    points = MerweScaledSigmaPoints(8, 0.5, 2.0, 1.0) if scaled else JulierSigmaPoints(8, 0.0)
    peer = PeerUkf(8, 5, 1.0, output, lambda x, dt, feed: step(x, feed), points)

    def update(y, feed):
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # drawn again, so that they carry Q
        peer.update(y, feed=feed)

    options = {"points": "scaled", "alpha": 0.5, "kappa": 1.0} if scaled else {}
    follow(peer, circuit, lambda feed: peer.predict(feed=feed), update, "ukf", **options)


@pytest.mark.parametrize("options", [{"method": "ekf"}, {"method": "ukf"}, {"smooth": True}])
def test_a_large_model_is_compiled_in_blocks_with_the_same_answer(options, monkeypatch):
    model, inflow = Model("chain"), 0.4
    for k in range(35):
        level = model.state(f"h{k}", 1.0)
        model.der(level, inflow - 0.4 * ca.sqrt(level))
        inflow = 0.4 * ca.sqrt(level)
    sensors = {f"h{k}": {"sd": 0.02} for k in range(1, 35, 3)}
    states = {f"h{k}": {"sd": 0.05 * (k > 0), "drift": 0.01 * (k % 2)} for k in range(35)}
    study = Study(model, data={"step": 0.5}, sensors=sensors, states=states, integrator={"substeps": 1})
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(1, 0.02, (6, len(sensors))), columns=list(sensors))
    table = table.mask(random.random(table.shape) < 0.2)
    compiled = study.estimator(**options).run(table)
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    pd.testing.assert_frame_equal(compiled, study.estimator(**options).run(table), rtol=1e-8)
