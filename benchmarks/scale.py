"""The EKF on 8, 80 and 400 states beside NumPy with BLAS, and over a million rows."""

import os
import resource
import tempfile
import time

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from timing import best_seconds, duration, print_table, require
from workloads import CIRCUIT_STEP, chain_study, circuit_study, simulated_log

STEP = 0.5


def numpy_ekf(problem, feed, readings):
    """The covariance form, with the chain's banded Jacobian applied by slices and the rest by BLAS."""
    n, at = len(problem.start), problem.sensor_at
    x, p, eye, means = problem.start, np.diag(problem.sd**2), np.eye(n), []

    def rates(both, inflow):  # x beside its sensitivity to the step's start
        root = np.sqrt(both[:, 0])
        flows = both * (0.2 / root)[:, None]
        flows[:, 0] = 0.4 * root
        rate = -flows
        rate[1:] += flows[:-1]
        rate[0, 0] += inflow
        return rate

    for k, y in enumerate(readings):
        if k:
            both = np.column_stack([x, eye])
            k1 = rates(both, feed[k - 1])
            k2 = rates(both + STEP / 2 * k1, feed[k - 1])
            k3 = rates(both + STEP / 2 * k2, feed[k - 1])
            both += STEP / 6 * (k1 + 2 * (k2 + k3) + rates(both + STEP * k3, feed[k - 1]))
            x, f = both[:, 0], np.ascontiguousarray(both[:, 1:])
            p = f @ p @ f.T + np.diag(problem.drift**2 * STEP)
        cross = p[at]
        gain = cho_solve(cho_factor(cross[:, at] + np.diag(problem.sensor_sd**2)), cross).T
        x, p = x + gain @ (y - x[at]), p - gain @ cross
        means.append(x)
    return np.array(means)


def measure(count, rows):
    study = chain_study(count)
    table = simulated_log(study, STEP, rows, "feed")
    began = time.perf_counter()
    estimator = study.estimator("ekf")
    build, problem = time.perf_counter() - began, estimator.problem
    feed, readings = table.feed.to_numpy(), table[list(problem.sensors)].to_numpy()

    def run():
        estimator.reset()
        return estimator.run(table)

    gap = np.abs(run()[list(problem.system.states)].to_numpy() / numpy_ekf(problem, feed, readings) - 1).max()
    require(gap < 1e-8, f"by {gap:.1e} on {count} states")
    ours, theirs = (
        best_seconds(work, 3) / rows for work in (run, lambda: numpy_ekf(problem, feed, readings))
    )
    return [count, duration(build), duration(ours), duration(theirs), f"{theirs / ours:.3g}x", f"{gap:.0e}"]


def long_run(parts=10, rows=100_000):
    study = circuit_study()
    table, estimator, lines = simulated_log(study, CIRCUIT_STEP, 2000, "MFS"), study.estimator("ekf"), []
    table = table.iloc[np.arange(rows) % len(table)]
    for part in range(parts):
        table = table.assign(time=CIRCUIT_STEP * (part * rows + np.arange(rows)))
        began = time.process_time()
        estimator.run(table)
        seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        lines.append([f"{(part + 1) * rows:,}", duration(seconds / rows), f"{peak / 1024:.0f} MB"])
    return [lines[1], lines[4], lines[-1]]


with tempfile.TemporaryDirectory() as os.environ["PLANTC_CACHE"]:
    print_table(
        ["Rows of the EKF on `circuit`", "Time per row, over the last 100,000", "Peak memory"], long_run()
    )
    print()
    lines = [measure(count, rows) for count, rows in [(8, 5000), (80, 500), (400, 40)]]
    print_table(["States", "First build", "EKF, per row", "NumPy with BLAS", "Ratio", "Difference"], lines)
