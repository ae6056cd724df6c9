"""The EKF, the UKF and the particle filter on `circuit`, beside their peers and their floors."""

import ctypes

import numpy as np
from peers import Peers
from timing import best_of_each, duration, print_table, require
from workloads import CIRCUIT_STEP, circuit_study, simulated_log

from plantc.pipeline.native.cache import load_library

ROWS, PEER_ROWS, PARTICLES = 20_000, 300, 1000

# The model's own functions, as often as one row needs them: four RK4 stages and the outputs.
FLOOR = """
PC_EXPORT double pc_floor(const pc_settings *s, const pc_state *state, int count) {
  enum { WIDE = PC_LANES ? PC_LANES : 1 };
  static _Alignas(64) double c[PC_PREPARED + 1], w[PC_POINT * WIDE], out[2][512 * WIDE];
  pc_prepare(state->inputs, s->parameters, c);
  for (int k = 0; k < PC_POINT * WIDE; k++) w[k] = state->w[k / WIDE];
  for (int k = 0; k < 5 * count; k++) {
#if PC_LANES
    (k % 5 ? pc_dynamics_lanes : pc_observed_lanes)(c, 0, w, out[0]);
#else
    (k % 5 ? pc_dynamics_slopes : pc_observed_slopes)(c, 0, w, out[0], out[1]);
#endif
    __asm__ volatile("" : : "r"(out), "r"(w) : "memory");
  }
  return out[0][0];
}
"""

study = circuit_study()
problem, table = study.problem(), simulated_log(study, CIRCUIT_STEP, ROWS, "MFS")
states, peers = list(problem.system.states), Peers(problem, CIRCUIT_STEP)
inputs, readings = table[list(problem.system.inputs)].to_numpy(), table[list(problem.sensors)].to_numpy()


def by_run(estimator, rows=ROWS):
    """Each `by_` gives a number of rows, and a call that runs them."""

    def work():
        estimator.reset()
        return estimator.run(table[:rows])

    return rows, work


def by_step(estimator):
    given, read = (
        table[list(names)].to_dict("records") for names in (problem.system.inputs, problem.sensors)
    )
    calls = list(zip(table.time, given, read, strict=True))

    def work():
        estimator.reset()
        for arguments in calls:
            estimate = estimator.step(*arguments)
        return estimate

    return ROWS, work


def by_peer(run, rows=PEER_ROWS):
    return rows, lambda: run(inputs[:rows], readings[:rows])


def by_floor(estimator, rows):
    method = estimator.method
    library = load_library(method.source() + FLOOR, "the floor")
    memory = [ctypes.c_void_p(block.memory.ctypes.data) for block in (method.settings, method.state)]
    blocks = getattr(method, "places", method.lanes or 1) // (method.lanes or 1)
    return rows, lambda: library.pc_floor(*memory, rows * blocks)


ekf, ukf = study.estimator("ekf"), study.estimator("ukf")
plain = study.estimator("pf", particles=PARTICLES, rescue=False, quantiles=())
works = {
    "ekf": by_run(ekf),
    "ekf floor": by_floor(ekf, ROWS),
    "step": by_step(ekf),
    "filterpy's EKF": by_peer(peers.filterpy_ekf()),
    "JAX, jitted `scan`": by_peer(peers.jax_ekf(), 5000),
    "ukf": by_run(ukf),
    "ukf floor": by_floor(ukf, ROWS),
    "filterpy's UKF": by_peer(peers.filterpy_ukf(), 100),
    "plain": by_run(plain, 1000),
    "pf": by_run(study.estimator("pf", particles=PARTICLES), 1000),
    "pf floor": by_floor(plain, 1000),
    "NumPy": by_peer(peers.numpy_particles(PARTICLES), 100),
    "`particles`": by_peer(peers.particles_package(PARTICLES), 100),
}
answers = {name: work() for name, (_, work) in works.items()}
seconds = best_of_each({name: work for name, (_, work) in works.items()}, 20)
seconds = {name: seconds[name] / rows for name, (rows, _) in works.items()}
require(dict(answers["step"]) == answers["ekf"].iloc[-1][list(answers["step"])].to_dict(), "step and run")


def same(ours, peer):
    gap = np.abs(answers[ours][states].to_numpy()[: len(answers[peer])] / answers[peer] - 1).max()
    require(gap < 1e-8, f"by {gap:.1e}")
    return f"{gap:.0e}"


def near(ours, peer):
    """Particle filters draw different numbers, so each is held against the EKF, in that filter's sds."""
    exact = answers["ekf"][: len(answers[peer])]
    means, sds = (exact[[name + suffix for name in states]].to_numpy() for suffix in ("", "_sd"))
    both = answers[ours][states].to_numpy()[: len(exact)], answers[peer]
    distances = [np.sqrt(np.mean(((each - means) / sds) ** 2)) for each in both]
    require(max(distances) < 0.5, f"a particle filter is {max(distances):.2f} sd from the EKF")
    return "{:.2f} and {:.2f} sd from the EKF".format(*distances)


def line(title, ours, floor, peer, target, difference):
    times = [duration(seconds[ours]), duration(seconds[f"{floor} floor"]), peer, duration(seconds[peer])]
    return [title, *times, f"{seconds[peer] / seconds[ours]:.3g}x", target, difference]


kalman, jax, unscented = "filterpy's EKF", "JAX, jitted `scan`", "filterpy's UKF"
faster, slower = sorted(["NumPy", "`particles`"], key=seconds.get)
print_table(
    ["Work, per row", "plantc", "Floor", "Peer", "Its time", "Ratio", "Target", "Difference"],
    [
        line("EKF, `run`", "ekf", "ekf", kalman, "60x", same("ekf", kalman)),
        line("EKF, `step`", "step", "ekf", kalman, "20x", same("ekf", kalman)),
        line("EKF, `run`", "ekf", "ekf", jax, "ahead", same("ekf", jax)),
        line("UKF, `run`", "ukf", "ukf", unscented, "100x", same("ukf", unscented)),
        line("1,000 particles, the peers' work", "plain", "pf", faster, "8x", near("plain", faster)),
        line("The same", "plain", "pf", slower, "8x", near("plain", slower)),
        line("With quantiles and rescue too, as by default", "pf", "pf", faster, "", near("pf", faster)),
    ],
)
