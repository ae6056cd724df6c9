"""NMPC on `circuit` at horizon 20, beside do-mpc with and without its compilation, and beside IPOPT.

Every controller runs its own closed loop on the same plant, set points and noise in the state that it is
given. do-mpc's default collocation, of degree 2, is its faster and shifts the cost a little, so the check
for agreement uses degree 3. Its first compilation takes minutes, and is kept in plantc's cache folder.
"""

import contextlib
import ctypes
import hashlib
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca
import numpy as np

from plantc.pipeline.case_studies.circuit_study import circuit_study
from plantc.pipeline.native.cache import cache_folder, load_library
from plantc.pipeline.simulation import Simulator

STEPS = 24
NOISE = 0.003  # relative, about that of the particle filter's estimate


class DoMpc:
    """The problem of a plantc controller in do-mpc, with its usual collocation, scaling and warm starts."""

    WEIGHT, LIMIT_COST = 1e-3, 1e3  # its objective's scale, and an exact penalty on that scale

    def __init__(self, controller, compiled=False, degree=2):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of optional parts that are not installed
            import do_mpc

        self.design = design = controller.design
        system = controller.problem.system
        outputs, states = design.outputs, system.states
        both = [system.rates, system.expressions([output.name for output in outputs])]
        plant = ca.Function("plant", [system.x, system.u, system.p], both)
        parameters, sizes = system.starts(system.parameters), design.of_inputs("size")

        model = do_mpc.model.Model("continuous", "SX")
        x, u = model.set_variable("_x", "x", len(states)), model.set_variable("_u", "u", len(sizes))
        model.set_variable("_tvp", "r", len(outputs))
        model.set_rhs("x", plant(x, u, parameters)[0])
        model.setup()

        mpc = self.mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = design.horizon, design.step
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.collocation_deg = degree
        mpc.settings.supress_ipopt_output()
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = system.scales(states), sizes
        mpc.bounds["lower", "_u", "u"] = design.of_inputs("min")
        mpc.bounds["upper", "_u", "u"] = design.of_inputs("max")
        mpc.set_objective(mterm=ca.DM(0), lterm=ca.DM(0))
        mpc.set_rterm(u=design.scaled()["move_weight"] * design.cost_size * self.WEIGHT)
        y = plant(model.x["x"], model.u["u"], parameters)[1]
        for j, output in enumerate(outputs):
            for sign, limit in ((-1, output.min), (1, output.max)):
                if np.isfinite(limit):
                    beyond = sign * (y[j] - limit)
                    mpc.set_nl_cons(f"limit{j}{sign}", beyond, 0, True, self.LIMIT_COST)
        self.setpoints = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self.setpoints)

        # Its own terms take y before each step and leave out the last, and it has no control horizon.
        mpc.prepare_nlp()
        unknowns = mpc.opt_x_unscaled
        for k in range(design.horizon):
            y = plant(unknowns["_x", k + 1, 0, -1], unknowns["_u", k, 0], parameters)[1]
            tracking = ca.dot(design.of_outputs("weight"), (y - mpc.opt_p["_tvp", k]) ** 2)
            mpc.nlp_obj += self.WEIGHT * (tracking + ca.dot(design.of_outputs("linear_weight"), y))
            if k >= design.moves:
                self._constrain(mpc.opt_x["_u", k, 0] - mpc.opt_x["_u", k - 1, 0], 0 * sizes, 0 * sizes)
        for j, output in enumerate(outputs):
            if np.isfinite([output.min, output.max]).any():
                self._constrain(y[j], output.min, output.max)
        mpc.create_nlp()
        if compiled:
            self._compile()
        mpc.x0, mpc.u0 = system.starts(states), system.starts(system.inputs)
        mpc.set_initial_guess()

    def step(self, t, state):
        aims = [
            o.setpoints[np.searchsorted(o.times, t + 1e-9) - 1] if o.times else 0 for o in self.design.outputs
        ]
        self.setpoints["_tvp", :, "r"] = ca.DM(aims)
        move = self.mpc.make_step(np.array([state[name] for name in self.design.states]))
        if not self.mpc.solver_stats["success"]:
            raise RuntimeError(f"do-mpc failed at time {t}")
        return {
            entry.name: float(value) for entry, value in zip(self.design.inputs, move.ravel(), strict=True)
        }

    def _constrain(self, expression, low, high):
        self.mpc.nlp_cons.append(expression)
        self.mpc.nlp_cons_lb.append(low)
        self.mpc.nlp_cons_ub.append(high)

    def _compile(self):
        """The steps of its compile_nlp, which ends in a NameError in do-mpc 5.1.2."""
        with TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            self.mpc.S.generate_dependencies("nlp.c")
            key = hashlib.sha256(Path("nlp.c").read_bytes()).hexdigest()[:16]
            library = cache_folder() / f"do-mpc-{key}.so"
            if not library.exists():
                subprocess.run(["gcc", "-fPIC", "-shared", "-O1", "nlp.c", "-o", "nlp.so"], check=True)
                shutil.move("nlp.so", library)
        self.mpc.S = ca.nlpsol("compiled", "ipopt", str(library), self.mpc.settings.nlpsol_opts)


def problem(moves, steps=STEPS):
    """The paper's study, with its two set-point changes brought forward to fit in `steps`."""
    schedule = [[0, 0.67], [steps // 3 / 60, 0.7705], [2 * steps // 3 / 60, 0.67]]
    return circuit_study().replace(control={"moves": moves, "track": {"PSE": {"setpoint": schedule}}})


def closed_loop(study, controller, steps=STEPS):
    """The cost, and each move's CPU time."""
    design, noise = controller.design, np.random.default_rng(0)
    plant, cost, seconds = Simulator(study.plant, design.step), 0.0, []
    true = before = plant.step(0.0)
    for k in range(steps):
        t = k * design.step
        state = {name: true[name] * (1 + NOISE * noise.normal()) for name in design.states}
        began = time.process_time()
        move = controller.step(t, state)
        seconds.append(time.process_time() - began)
        plant.step(t, move)
        true = plant.step(t + design.step)
        cost += sum(
            entry.move_weight * (move[entry.name] - before[entry.name]) ** 2 for entry in design.inputs
        )
        for output in design.outputs:
            aim = output.setpoints[np.searchsorted(output.times, t + 1e-9) - 1] if output.times else 0
            cost += output.weight * (true[output.name] - aim) ** 2 + output.linear_weight * true[output.name]
        before = move
    return cost, np.array(seconds)


class Counted:
    """A controller that adds up its predictions over the horizon."""

    def __init__(self, controller):
        self.controller, self.design, self.passes = controller, controller.design, []

    def step(self, t, state):
        move = self.controller.step(t, state)
        if move.solver != "sqp":
            raise RuntimeError(f"the compiled solver failed at time {t}")
        self.passes.append(float(self.controller.task["report"][1]))
        return move


_BARE = """
PC_EXPORT double pc_bare(const pc_settings *s, const double *point, int count) {
  double c[PC_PADDED(PC_PREPARED)], w[PC_VALUES], f[PC_VALUES], a[PC_PADDED(PC_SLOPES)], sum = 0.0;
  pc_prepare(point, s->parameters, c);
  pc_copy(w, point, PC_POINT);
  for (int k = 0; k < count; k++) w[0] += 1e-12, pc_dynamics_slopes(c, 0.0, w, f, a), sum += f[0] + a[0];
  return sum;
}
"""


def seconds_per_pass(controller, count=500_000):
    """The bare evaluations of the rates and their Jacobian in one prediction, with no refined substeps."""
    library = load_library(controller.source() + _BARE, "the floor")
    pointers = [
        ctypes.c_void_p(a.ctypes.data) for a in (controller.settings.memory, controller.task["point"])
    ]
    began = time.process_time()
    library.pc_bare(*pointers, count)
    evaluations = 4 * controller.plan.schedule(controller.design.step)[1] * controller.design.horizon
    return (time.process_time() - began) / count * evaluations


def main():
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc calls NumPy on CasADi values
    print("| Moves | Controller | Median [ms] | Worst [ms] | Over plantc's median | Cost | From IPOPT's |")
    print("|---|---|---|---|---|---|---|")
    floors, is_agreed = [], True
    for moves in (3, 20):
        study = problem(moves)
        fast, reference = study.controller(), study.controller(solver="ipopt")
        reference.step(0.0, reference.design.start)  # builds the solver
        reference.reset()
        counted = Counted(fast)
        closed_loop(study, counted)
        fast.reset()
        runs = {
            "plantc": closed_loop(study, fast),
            "plantc, IPOPT": closed_loop(study, reference),
            "do-mpc": closed_loop(study, DoMpc(fast)),
            "do-mpc, degree 3": closed_loop(study, DoMpc(fast, degree=3)),
            "do-mpc, compiled": closed_loop(study, DoMpc(fast, compiled=True)),
        }
        ours, best = np.median(runs["plantc"][1]), runs["plantc, IPOPT"][0]
        for name, (cost, seconds) in runs.items():
            median = np.median(seconds)
            is_agreed &= name in ("do-mpc", "do-mpc, compiled") or abs(cost / best - 1) < 0.01
            print(
                f"| {moves} | {name} | {1e3 * median:.3g} | {1e3 * seconds.max():.3g} | {median / ours:.1f}x "
                f"| {cost:.6g} | {cost / best - 1:+.3%} |",
                flush=True,
            )
        passes = np.median(counted.passes)
        floor = passes * seconds_per_pass(fast)
        floors.append(
            f"With {moves} moves the median step predicts {passes:g} times. The bare model evaluations for "
            f"that take {1e3 * floor:.3g} ms, and the step {ours / floor:.1f} times as long."
        )
    print("", *floors, sep="\n")
    if not is_agreed:
        sys.exit("The closed-loop costs differ by more than 1%.")


if __name__ == "__main__":
    main()
