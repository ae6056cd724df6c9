"""The EKF, the UKF and the particle filter on `circuit`, beside their peers and their floors."""

import ctypes

import numpy as np
from peers import Peers
from timing import best_seconds, duration, print_table, require
from workloads import CIRCUIT_STEP, circuit_study, simulated_log

from plantc.pipeline.native.cache import load_library

ROWS, PEER_ROWS, PARTICLES = 20_000, 500, 1000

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
    def work():
        estimator.reset()
        return estimator.run(table[:rows])

    return best_seconds(work, 9) / rows, work()[states].to_numpy()


def by_step(estimator):
    calls = list(
        zip(
            table.time,
            *(table[list(n)].to_dict("records") for n in (problem.system.inputs, problem.sensors)),
            strict=True,
        )
    )

    def work():
        estimator.reset()
        for time, given, read in calls:
            estimate = estimator.step(time, given, read)
        return estimate

    require(
        np.allclose([work()[name] for name in states], by_run(estimator)[1][-1], rtol=1e-12), "step and run"
    )
    return best_seconds(work, 9) / ROWS


def by_peer(run, rows=PEER_ROWS):
    return best_seconds(lambda: run(inputs[:rows], readings[:rows])) / rows, run(
        inputs[:rows], readings[:rows]
    )


def floor(estimator):
    method = estimator.method
    library = load_library(method.source() + FLOOR, "the floor")
    memory = [ctypes.c_void_p(block.memory.ctypes.data) for block in (method.settings, method.state)]
    blocks = getattr(method, "places", method.lanes or 1) // (method.lanes or 1)
    return best_seconds(lambda: library.pc_floor(*memory, 5000)) / 5000 * blocks


def line(work, ours, least, peer, theirs, target, agreement):
    return [
        work,
        duration(ours),
        duration(least),
        peer,
        duration(theirs),
        f"{theirs / ours:.3g}x",
        target,
        agreement,
    ]


def same(ours, theirs):
    gap = np.abs(ours[: len(theirs)] / theirs - 1).max()
    require(gap < 1e-8, f"by {gap:.1e}")
    return f"{gap:.0e}"


ekf, ukf = study.estimator("ekf"), study.estimator("ukf")
(ekf_time, ekf_means), (peer_time, peer_means) = by_run(ekf), by_peer(peers.filterpy_ekf())
jax_time, jax_means = by_peer(peers.jax_ekf(), ROWS)
least, agreement = floor(ekf), same(ekf_means, peer_means)
lines = [
    line("EKF, `run`", ekf_time, least, "filterpy", peer_time, "60x", agreement),
    line("EKF, `step`", by_step(ekf), least, "filterpy", peer_time, "20x", agreement),
    line("EKF, `run`", ekf_time, least, "JAX, jitted `scan`", jax_time, "ahead", same(ekf_means, jax_means)),
]
(ukf_time, ukf_means), (peer_time, peer_means) = by_run(ukf), by_peer(peers.filterpy_ukf())
lines.append(
    line("UKF, `run`", ukf_time, floor(ukf), "filterpy", peer_time, "100x", same(ukf_means, peer_means))
)

# Particle filters draw different numbers, so each is held against the EKF, in that filter's sds.
ekf.reset()
sds = ekf.run(table[:PEER_ROWS])[[f"{name}_sd" for name in states]].to_numpy()


def off(means):
    distance = np.sqrt(np.mean(((means[:PEER_ROWS] - ekf_means[:PEER_ROWS]) / sds) ** 2))
    require(distance < 0.5, f"a particle filter is {distance:.2f} sd from the EKF")
    return distance


plain = study.estimator("pf", particles=PARTICLES, rescue=False, quantiles=())
(plain_time, plain_means), least = by_run(plain, 2000), floor(plain)
others = {"NumPy": peers.numpy_particles(PARTICLES), "`particles`": peers.particles_package(PARTICLES)}
timed = {name: by_peer(run) for name, run in others.items()}
for name, (peer_time, peer_means) in timed.items():
    agreement = f"{off(plain_means):.2f} and {off(peer_means):.2f} sd from the EKF"
    lines.append(
        line("1,000 particles, as the peers do it", plain_time, least, name, peer_time, "8x", agreement)
    )
full_time, full_means = by_run(study.estimator("pf", particles=PARTICLES), 2000)
name = min(timed, key=lambda name: timed[name][0])
agreement = f"{off(full_means):.2f} sd from the EKF"
lines.append(
    line("With quantiles and rescue too (the default)", full_time, least, name, timed[name][0], "", agreement)
)

print_table(["Work, per row", "plantc", "Floor", "Peer", "Its time", "Ratio", "Target", "Difference"], lines)
