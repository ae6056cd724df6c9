"""The moving horizon estimator against the Kalman filter, bounded least squares, IPOPT and do-mpc."""

import warnings

import casadi as ca
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, nnls
from scipy.stats import chi2

from plantc.models import Model
from plantc.pipeline import Study
from plantc.pipeline.estimation import Flag
from plantc.pipeline.estimation.mhe_fallback import Ipopt

WAYS = ["gauss-newton", "ipopt", "no compiler"]


@pytest.fixture(params=WAYS)
def way(request, monkeypatch):
    """The options of each of the three ways in which a window is solved."""
    if request.param == "no compiler":
        monkeypatch.setenv("PLANTC_NATIVE", "0")
        return {}
    return {"solver": request.param}


def run(estimator, time, readings):
    return estimator.run_rows(estimator.rows(time, None, readings))


def constants(**prior):
    model = Model("constants")
    for name in "xy":
        model.der(model.state(name, 0.0), 0)
    return Study(model, sensors={n: {"sd": 1} for n in "xy"}, states={n: {"sd": 1, **prior} for n in "xy"})


def reactor(start=(0.1, 4.5), sd=6.0, drift=0.003):
    """2 A -> B in a closed vessel whose total pressure is read (Haseltine and Rawlings, 2005)."""
    model = Model("reactor")
    a, b = (model.state(name, value, min=0) for name, value in zip("ab", start, strict=True))
    model.der(a, -0.32 * a**2)
    model.der(b, 0.16 * a**2)
    model.output("p", a + b)
    states = {name: {"sd": sd, "drift": drift} for name in "ab"}
    return Study(model, sensors={"p": {"sd": 0.1}}, states=states, integrator={"substeps": 1})


def reaction(rows, seed=0):
    time = 0.1 * np.arange(rows)
    a = 3 / (1 + 0.96 * time)
    return time, a, 2.5 + a / 2 + np.random.default_rng(seed).normal(0, 0.1, rows)


def test_a_walk_read_once_gives_two_thirds(way):
    estimator = constants(drift=1).estimator("mhe", **way)
    estimator.step(0.0)
    estimate = estimator.step(1.0, readings={"x": 1.0})
    assert [estimate["x"], estimate.sd["x"] ** 2] == pytest.approx([2 / 3, 2 / 3], abs=1e-9)


def test_a_missing_reading_leaves_the_other_in_use(way):
    estimate = constants().estimator("mhe", **way).step(0, readings={"x": 1, "y": None})
    found = [estimate["x"], estimate["y"], estimate.sd["x"] ** 2, estimate.sd["y"] ** 2]
    assert found == pytest.approx([0.5, 0, 0.5, 1], abs=1e-9)


@pytest.mark.parametrize(("horizon", "arrival"), [(1, "ekf"), (3, "ekf"), (10, "ekf"), (3, "ukf")])
def test_on_a_linear_model_it_is_the_kalman_filter(linear, way, horizon, arrival):
    table = linear.table(14)
    means, sds, likelihood = linear.kalman(table)
    estimator = linear.study.estimator("mhe", horizon=horizon, arrival=arrival, **way)
    found = estimator.filter(linear.study.log(table))
    np.testing.assert_allclose(np.transpose([found[name] for name in linear.states]), means, atol=1e-6)
    np.testing.assert_allclose(np.transpose([found.sd[name] for name in linear.states]), sds, atol=1e-6)
    assert found.log_likelihood.sum() == pytest.approx(likelihood, abs=1e-5)
    assert not found.flags.any()


def test_without_process_noise_the_window_has_no_drift_but_the_arrival_cost_has(way):
    estimator = constants(drift=1).estimator("mhe", horizon=1, process_noise=False, **way)
    found = run(estimator, [0.0, 1.0, 2.0], {"x": [np.nan, 1.0, 2.0]})
    # At t = 2 the arrival cost is the Kalman filter's at t = 1: mean 2/3 and variance 2/3.
    assert found["x"][1:] == pytest.approx([1 / 2, (1 + 2) / (3 / 2 + 1)], abs=1e-8)


def test_fading_widens_the_arrival_cost(way):
    found = run(
        constants().estimator("mhe", horizon=1, fading=2, **way), [0, 1, 2], {"x": [np.nan, np.nan, 1]}
    )
    assert found["x"][-1] == pytest.approx(4 / 5, abs=1e-8)


def fenced_cart(drift):
    model = Model("cart")
    position, speed = model.state("position", min=-1, max=1), model.state("speed")
    model.der(position, speed)
    model.der(speed, -speed)
    states = {name: {"sd": 1, "drift": d} for name, d in zip(("position", "speed"), drift, strict=True)}
    return Study(model, sensors={"position": {"sd": 1}}, states=states)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), drift=st.tuples(*[st.sampled_from([0.0, 0.1, 3.0])] * 2))
def test_with_bounds_it_is_the_constrained_least_squares_answer(seed, drift):
    """Against one dense least-distance problem in the whitened start and noise, solved by SciPy's NNLS."""
    random, estimator = np.random.default_rng(seed), fenced_cart(drift).estimator("mhe")
    time, y = np.cumsum(random.uniform(0.1, 0.5, 8)), random.normal(0, 4, 8)
    found = run(estimator, time, {"position": y})
    assume(not estimator.kernel.state["spill"].any())
    maps = [np.eye(2, 16)]
    for k, dt in enumerate(np.diff(time), 1):
        f = np.array([[1, 1 - np.exp(-dt)], [0, np.exp(-dt)]])
        maps.append(f @ maps[-1] + np.diag(drift) * np.sqrt(dt) @ np.eye(2, 16, 2 * k))
    q, r = np.linalg.qr(np.vstack([np.vstack(maps)[::2], np.eye(16)]))
    slope = np.vstack(maps) @ np.linalg.inv(r)
    mean = slope @ q[:8].T @ y
    stacked = np.vstack([np.hstack([slope[::2].T, -slope[::2].T]), np.append(-1 - mean[::2], mean[::2] - 1)])
    rest = stacked @ nnls(stacked, np.eye(17)[-1])[0] - np.eye(17)[-1]
    best = (mean - slope @ rest[:-1] / rest[-1]).reshape(8, 2)
    np.testing.assert_allclose(estimator.kernel.state["path"][:8], best, atol=3e-6)
    assert found["speed"][-1] == pytest.approx(best[-1, 1], abs=3e-6)
    assert estimator.kernel.state["ipopt_rows"] == 0


def test_a_walk_on_its_bound_is_bounded_least_squares(way):
    readings = np.array([-3.0, -2.0, -4.0, 0.5, -2.0, 2.0])
    still = fenced_cart((0.5, 0.0)).replace(states={"speed": {"sd": 0}})
    found = run(still.estimator("mhe", **way), np.arange(6.0), {"position": readings})
    matrix = np.vstack([np.eye(1, 6), np.diff(np.eye(6), axis=0) / 0.5, np.eye(6)])
    best = lsq_linear(matrix, np.append(np.zeros(6), readings), (-1, 1), "bvls").x
    assert found["position"][-1] == pytest.approx(best[-1], abs=1e-6) and best.min() == -1


def test_a_bound_keeps_it_right_where_the_ekf_goes_astray():
    time, a, pressure = reaction(100)
    errors = {m: np.abs(run(reactor().estimator(m), time, {"p": pressure})["a"] - a) for m in ("ekf", "mhe")}
    assert errors["mhe"][10:].max() < 0.25 and errors["mhe"][-1] < 0.02
    assert errors["ekf"][10:].max() > 1


def test_the_three_ways_agree_on_a_nonlinear_plant(way):
    time, _, pressure = reaction(14)
    study = reactor((2.0, 2.0), sd=1.0, drift=0.1)
    found = run(study.estimator("mhe", horizon=4, **way), time, {"p": pressure})
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PLANTC_NATIVE", raising=False)
        exact = run(study.estimator("mhe", horizon=4, tolerance=1e-8), time, {"p": pressure})
    np.testing.assert_allclose(found.values_by_row, exact.values_by_row, rtol=1e-3, atol=1e-4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("lowest_b", [0.0, 1.8])
def test_it_equals_do_mpcs_on_the_same_window(lowest_b):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc
    time, _, pressure = reaction(11)
    pressure[0] = np.nan
    study = reactor((2.0, 2.0), sd=1.0, drift=0.1).replace(states={"b": {"min": lowest_b}})
    estimator = study.estimator("mhe", horizon=11, tolerance=1e-7)
    run(estimator, time, {"p": pressure})

    model = do_mpc.model.Model("discrete")
    x, k = model.set_variable("_x", "x", 2), [ca.SX.zeros(2)]
    for node in (0, 0.05, 0.05, 0.1):
        k.append(ca.DM([-0.32, 0.16]) * (x + node * k[-1])[0] ** 2)
    model.set_rhs("x", x + 0.1 / 6 * (k[1] + 2 * k[2] + 2 * k[3] + k[4]), process_noise=True)
    model.set_meas("p", ca.sum1(x))
    model.setup()
    peer = do_mpc.estimator.MHE(model)
    peer.settings.n_horizon, peer.settings.t_step = 10, 0.1
    peer.settings.supress_ipopt_output()
    peer.set_default_objective(np.eye(2), P_v=np.array([[100.0]]), P_w=np.eye(2) / (0.1**2 * 0.1))
    window = peer.get_y_template()
    window.master = ca.DM(pressure[1:])
    peer.set_y_fun(lambda _: window)
    peer.setup()
    peer.lb_opt_x["_x"] = np.array([0.0, lowest_b])  # its own bounds leave out both ends of the window
    peer.x0 = np.array([2.0, 2.0])
    peer.set_initial_guess()
    peer.make_step(pressure[-1:])
    path = np.hstack(peer.opt_x_num["_x", :, -1]).T
    np.testing.assert_allclose(estimator.kernel.state["path"][:11], path, atol=1e-6)
    assert (path[0, 1] < lowest_b + 1e-6) == bool(lowest_b)


def test_the_sds_are_honest_over_many_runs():
    runs, rows, random = 400, 30, np.random.default_rng(0)
    estimator, errors = reactor((3.0, 1.0), sd=0.2, drift=0.05).estimator("mhe", horizon=5), []
    for _ in range(runs):
        x = [np.array([3.0, 1.0]) + 0.2 * random.normal(size=2)]
        for _ in range(rows - 1):
            used = x[-1][0] - x[-1][0] / (1 + 0.032 * x[-1][0])
            x.append(x[-1] + [-used, used / 2] + 0.05 * np.sqrt(0.1) * random.normal(size=2))
        estimator.reset()
        found = run(estimator, 0.1 * np.arange(rows), {"p": np.sum(x, axis=1) + random.normal(0, 0.1, rows)})
        errors.append([((found[n] - np.array(x)[:, k]) / found.sd[n])[[3, -1]] for k, n in enumerate("ab")])
    total, (low, high) = np.sum(np.square(errors), axis=0), chi2.interval(0.995, runs)
    assert (low < total).all() and (total < high).all()


def test_ipopt_takes_the_rows_that_gauss_newton_leaves():
    time, _, pressure = reaction(7)
    study = reactor((2.0, 2.0), sd=1.0, drift=0.1)
    hurried, stepped = study.estimator("mhe"), study.estimator("mhe")
    for estimator in (hurried, stepped):
        estimator.kernel.ipopt = Ipopt(estimator.method.functions, estimator.method.settings)
        estimator.kernel.settings["most_iterations"][...] = 1
    found, usual = run(hurried, time, {"p": pressure}), run(study.estimator("mhe"), time, {"p": pressure})
    assert hurried.kernel.state["ipopt_rows"] == 7 and not found.flags.any()
    np.testing.assert_allclose(found["a"], usual["a"], atol=1e-3)
    assert [stepped.step(t, None, [p])["a"] for t, p in zip(time, pressure, strict=True)] == list(found["a"])


def test_the_fallback_runs_on_serialised_functions():
    time, _, pressure = reaction(4)
    direct, copied = (reactor().estimator("mhe", solver="ipopt") for _ in range(2))
    texts = {name: function.serialize() for name, function in direct.method.functions().items()}
    functions = {name: ca.Function.deserialize(text) for name, text in texts.items()}
    copied.kernel.ipopt = Ipopt(lambda: functions, copied.kernel.settings)
    assert list(run(copied, time, {"p": pressure})["a"]) == list(run(direct, time, {"p": pressure})["a"])


def test_a_failed_solve_is_flagged_and_the_next_row_starts_clean(way):
    time, _, pressure = reaction(12)
    study = reactor((2.0, 2.0), sd=1.0, drift=0.1)
    blank = run(study.estimator("mhe"), time, {"p": np.where(np.arange(12) == 6, np.nan, pressure)})
    pressure[6] = 1e30
    found = run(study.estimator("mhe", iterations=25, **way), time, {"p": pressure})
    assert list(found.flags) == [0] * 6 + [Flag.FALLBACK | Flag.OUTLIER | Flag.REJECTED] + [0] * 5
    assert np.abs((found["a"] - blank["a"]) / blank.sd["a"]).max() < 0.5


def test_where_every_solve_fails_it_is_the_ekf(way):
    time, _, pressure = reaction(6)
    study = reactor((2.0, 2.0), sd=1.0, drift=0.1)
    found = run(study.estimator("mhe", iterations=1, **way), time, {"p": pressure})
    assert (found.flags == Flag.FALLBACK).all()
    np.testing.assert_allclose(found["a"], run(study.estimator("ekf"), time, {"p": pressure})["a"], rtol=1e-9)
