"""One whole diagnosis on the grinding circuit: 21 hypotheses, their onsets and sizes, and the correction.

The peer is a bank of vectorised NumPy particle filters. It is given each hypothesis's onset and size, and
only weighs them. The paper's bank takes under 10 s.
"""

import time

import numpy as np
from peers import Peers
from timing import duration, print_table, require

from plantc.pipeline.case_studies.circuit_study import SAMPLE, circuit_study
from plantc.pipeline.diagnosis import Fault

PARTICLES = 1000
FAULTS = [
    Fault(kind="stuck", target="MIW", onset=0.8, size=10),
    Fault(kind="bias", target="PSE", onset=0.8, size=0.025),
    Fault(kind="drift", target="SVOL", onset=0.8, size=2),
    Fault(kind="stuck", target="MFB", onset=0.8, size=0),  # so faint that it takes hours to show
]


def diagnosis(monitor, loop):
    """Follow the loop's log until a fault is named. Gives that row, and the longest step's CPU time."""
    monitor.reset()
    longest = 0.0
    for row, t in enumerate(loop.time):
        began = time.process_time()
        monitor.step(t, None, {name: values[row] for name, values in loop.readings.items()})
        longest = max(longest, time.process_time() - began)
        if monitor.faults:
            return row, longest
        monitor.hold({name: values[row] for name, values in loop.asked.items()})
    raise SystemExit("No fault was found.")


def numpy_bank(problem, loop, last, hypotheses):
    """The best hypothesis, and the CPU time of one filter for each, from its onset."""
    peers = Peers(problem, SAMPLE)
    move, output = peers._vectorised()
    inputs, sensors, sd = list(problem.system.inputs), list(problem.sensors), peers.sensor_sd
    asked = np.column_stack([loop.asked[name] for name in inputs])
    readings = np.column_stack([loop.readings[name] for name in sensors])

    def rows(first, x, fault=None):
        """Each row's log-likelihood, and the particles after it."""
        for k in range(first, last + 1):
            random = np.random.default_rng(k)
            u, y, t = asked[k - 1].copy(), readings[k], loop.time[k]
            if fault and fault.kind == "stuck":
                u[inputs.index(fault.target)] = fault.size
            x = move(x, u) + peers.noise[:, None] * random.standard_normal(x.shape)
            expected = output(x, u)
            if fault and fault.kind != "stuck":
                j = sensors.index(fault.target)
                expected[j] = fault.distort(t, expected[j])
            miss = (expected - y[:, None]) / sd[:, None]
            log_weight = -np.einsum("ij,ij->j", miss, miss) / 2
            running = np.exp(log_weight - log_weight.max()).cumsum()
            places = (random.random() + np.arange(PARTICLES)) / PARTICLES * running[-1]
            x = x[:, np.searchsorted(running[:-1], places)]
            yield log_weight.max() + np.log(running[-1]), x

    x = peers.start[:, None] + peers.sd[:, None] * np.random.default_rng(0).normal(size=(peers.n, PARTICLES))
    likelihoods, clouds = zip((0.0, x), *rows(1, x), strict=True)

    def ratio(fault):
        first = max(1, int(np.searchsorted(loop.time, fault.onset)))
        return sum(each for each, _ in rows(first, clouds[first - 1], fault)) - sum(likelihoods[first:])

    began = time.process_time()
    return max(hypotheses, key=ratio), time.process_time() - began


def results():
    study = circuit_study().replace(data={"step": SAMPLE}, estimator={"particles": PARTICLES})
    monitors = [study.monitor(method) for method in ("ekf", "ukf", "pf")]
    for fault in FAULTS:
        loop, seconds = study.closed_loop(faults=[fault.model_dump()]), []
        for monitor in monitors:
            last, longest = min(diagnosis(monitor, loop) for _ in range(2))
            seconds.append(longest)
        found = monitors[-1].faults[0]
        best, peer = numpy_bank(study.problem(), loop, last, found.ranking)
        names = [f"{each.kind} {each.target}" for each in (fault, found, best)]
        require(len(set(names)) == 1, f"the fault, ours and the peer's are {names}")
        rows = round((loop.time[last] - fault.onset) / SAMPLE)
        yield [names[0], rows, *map(duration, [*seconds, peer]), f"{peer / seconds[-1]:.1f}"]


if __name__ == "__main__":
    header = ["Fault", "Rows since its onset", "EKF bank", "UKF bank", "Particle bank", "NumPy bank", "Ratio"]
    print_table(header, list(results()))
