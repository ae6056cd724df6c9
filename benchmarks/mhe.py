"""The MHE on `circuit` at horizon 10, beside do-mpc with and without its compilation, IPOPT and its floor.

do-mpc has no rule for the arrival cost, so it is handed plantc's on each row, free of charge. Both then solve
the same problem. Its first compilation takes minutes, and is kept in plantc's cache folder.
"""

import contextlib
import ctypes
import hashlib
import io
import resource
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca
import numpy as np
from timing import best_seconds, duration, print_table, require
from workloads import CIRCUIT_STEP, circuit_study, simulated_log

from plantc.pipeline.native.cache import cache_folder, load_library
from plantc.pipeline.simulation import Simulator

HORIZON, ROWS, LONG_ROWS = 10, 160, 100_000

# One pass over the window: four stages for each step, and the outputs at each node, all with their slopes.
FLOOR = """
PC_EXPORT double pc_floor(const pc_settings *s, const pc_state *state, int count) {
  static double c[PC_PREPARED + 1], out[2][512];
  pc_prepare(state->inputs, s->parameters, c);
  for (int k = 0; k < count * (5 * (int)s->horizon + 1); k++) {
    (k % 5 ? pc_dynamics_slopes : pc_observed_slopes)(c, 0, state->w, out[0], out[1]);
    __asm__ volatile("" : : "r"(out) : "memory");
  }
  return out[0][0];
}
"""


class DoMpc:
    """The window in do-mpc, with one RK4 step to a row, scaling and its own warm starts."""

    def __init__(self, problem, compiled):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of optional parts that are not installed
            import do_mpc

        system, n, h = problem.system, len(problem.start), CIRCUIT_STEP
        both = [system.rates, system.expressions(list(problem.sensors))]
        plant = ca.Function("plant", [system.x, system.u, system.p], both)
        p = system.starts(system.parameters)
        model = do_mpc.model.Model("discrete", "SX")
        x = model.set_variable("_x", "x", n)
        held, given = (model.set_variable("_tvp", name, len(system.inputs)) for name in ("held", "given"))
        model.set_variable("_p", "arrival", n), model.set_variable("_p", "weight", n * n)
        k = [0]
        for node in (0, 0.5, 0.5, 1):
            k.append(plant(x + node * h * k[-1], held, p)[0])
        model.set_rhs("x", ca.cse(x + h / 6 * (k[1] + 2 * k[2] + 2 * k[3] + k[4])), process_noise=True)
        model.set_meas("y", plant(x, given, p)[1])
        model.setup()

        mhe = self.mhe = do_mpc.estimator.MHE(model)
        mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = HORIZON, h, False
        mhe.settings.store_lagr_multiplier, mhe.settings.store_solver_stats = False, []
        mhe.settings.supress_ipopt_output()
        mhe.scaling["_x", "x"] = problem.scale
        mhe.bounds["lower", "_x", "x"], mhe.bounds["upper", "_x", "x"] = system.bounds(system.states)
        away = mhe._x.cat - mhe._p_set["arrival"]
        noise = ca.sumsqr(mhe._w.cat / problem.drift) / h + ca.sumsqr(mhe._v.cat / problem.sensor_sd)
        mhe.set_objective(noise, ca.bilin(mhe._p_set["weight"].reshape((n, n)), away, away))
        self.p, self.tvp, self.y = mhe.get_p_template(), mhe.get_tvp_template(), mhe.get_y_template()
        mhe.set_p_fun(lambda _: self.p), mhe.set_tvp_fun(lambda _: self.tvp), mhe.set_y_fun(lambda _: self.y)
        mhe.setup()
        if compiled:
            with TemporaryDirectory() as at, contextlib.chdir(at), contextlib.redirect_stdout(io.StringIO()):
                mhe.S.generate_dependencies("nlp.c")
                key = hashlib.sha256(Path("nlp.c").read_bytes()).hexdigest()[:16]
                library = str(cache_folder() / f"do-mpc-{key}.so")
                with contextlib.suppress(NameError):  # do-mpc 5.1.2 builds it, and then fails to load it
                    mhe.compile_nlp(libname=library)
            mhe.S = ca.nlpsol("compiled", "ipopt", library, mhe.settings.nlpsol_opts)
        mhe.x0 = problem.start
        mhe.set_initial_guess()

    def run(self, inputs, readings, arrivals):
        """The estimate and CPU time of each row that has a full window."""
        means, seconds = [], []
        for k in range(HORIZON, ROWS):
            self.p["arrival"], self.p["weight"] = arrivals[k]
            for j, row in enumerate(range(k - HORIZON + 1, k + 1)):
                self.tvp["_tvp", j], self.y["y_meas", j] = inputs[row - 1 : row + 1].ravel(), readings[row]
            began = time.process_time()
            means.append(self.mhe.make_step(readings[k]).ravel())
            seconds.append(time.process_time() - began)
            require(self.mhe.solver_stats["success"], f"do-mpc failed on row {k}")
        return np.array(means), np.array(seconds)


def by_step(estimator, times, inputs, readings):
    """The same from plantc, and the arrival cost that each row meets."""
    layout, state, means, seconds, arrivals = estimator.layout, estimator.kernel.state, [], [], []
    estimator.reset()
    for t, u, y in zip(times.tolist(), inputs.tolist(), readings.tolist(), strict=True):
        root = state["arrival_root"][:, : len(layout.states)]
        arrivals.append((state["arrival"].copy(), np.linalg.inv(root @ root.T).ravel()))
        named = dict(zip(layout.inputs, u, strict=True)), dict(zip(layout.sensors, y, strict=True))
        began = time.process_time()
        estimate = estimator.step(t, *named)
        seconds.append(time.process_time() - began)
        means.append([estimate[name] for name in layout.states])
    return np.array(means)[HORIZON:], np.array(seconds)[HORIZON:], arrivals


def compare(study, table):
    fast, reference = (study.estimator("mhe", horizon=HORIZON, solver=s) for s in ("gauss-newton", "ipopt"))
    layout, times = fast.layout, table.time.to_numpy()
    inputs, readings = table[list(layout.inputs)].to_numpy(), table[list(layout.sensors)].to_numpy(copy=True)
    readings[0] = np.nan  # do-mpc's window has no reading at its first node
    simulated = Simulator(study.plant, CIRCUIT_STEP).run(
        times, dict(zip(layout.inputs, inputs.T, strict=True))
    )
    truth = np.column_stack([simulated[name] for name in layout.states])[HORIZON:]
    reference.step(0.0)  # builds the solver
    *runs, arrivals = by_step(fast, times, inputs, readings)
    runs = {"plantc": runs, "plantc, IPOPT": by_step(reference, times, inputs, readings)[:2]}
    for name, compiled in (("do-mpc", False), ("do-mpc, compiled", True)):
        means, seconds = DoMpc(fast.problem, compiled).run(inputs, readings, arrivals)
        runs[name] = means, seconds[1:]  # its first solve starts cold
    errors = {name: np.sqrt(np.mean((means / truth - 1) ** 2)) for name, (means, _) in runs.items()}
    lines, ours = [], np.median(runs["plantc"][1])
    for name, (means, seconds) in runs.items():
        excess, gap = errors[name] / errors["plantc, IPOPT"] - 1, np.abs(means / runs["plantc"][0] - 1).max()
        require(abs(excess) < 0.02 and gap < 1e-4, f"{name} is {gap:.1e} from plantc")
        timings = [duration(np.median(seconds)), duration(seconds.max()), f"{np.median(seconds) / ours:.0f}x"]
        lines.append([name, *timings, f"{errors[name]:.4%}", f"{excess:+.4%}", f"{gap:.0e}"])
    header = ["Median step", "Worst step", "Over plantc", "Relative RMS error", "From IPOPT's", "Largest gap"]
    print_table(["MHE", *header], lines)


def long_run(study, table):
    estimator, lines = study.estimator("mhe", horizon=HORIZON), []
    method, state, log = estimator.method, estimator.kernel.state, study.log(table)
    library = load_library(method.source() + FLOOR, "the floor")
    memory = [ctypes.c_void_p(block.memory.ctypes.data) for block in (method.settings, method.state)]
    one_pass = best_seconds(lambda: library.pc_floor(*memory, 2000)) / 2000
    for k, rows in enumerate(np.split(estimator.rows(log.time, log.inputs, log.readings), 4)):
        before, began = float(state["iterations"]), time.process_time()
        estimator.run_rows(rows)
        seconds, passes = (
            (time.process_time() - began) / len(rows),
            (state["iterations"] - before) / len(rows),
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        against = [duration(passes * one_pass), f"{seconds / (passes * one_pass):.1f}x"]
        span = f"to {(k + 1) * len(rows):,}"
        lines.append(
            [span, duration(seconds), f"{passes:.2f}", *against, int(state["ipopt_rows"]), f"{peak:.0f}"]
        )
    header = ["Rows", "`run`, a row", "Iterations", "Floor", "Over the floor", "By IPOPT", "Peak memory, MB"]
    print_table(header, lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc's use of NumPy on CasADi values
    circuit = circuit_study()
    log = simulated_log(circuit, CIRCUIT_STEP, LONG_ROWS, "MFS")
    long_run(circuit, log)
    print()
    compare(circuit, log[:ROWS])
