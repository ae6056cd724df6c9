"""The peers' filters, on a model written out as straight-line Python, as a careful user would type it."""

import math

import casadi as ca
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, JulierSigmaPoints, UnscentedKalmanFilter

from plantc.pipeline.native.graph import replay

FORMS = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} / {}",
    ca.OP_NEG: "-{}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2 * {}",
    ca.OP_INV: "1 / {}",
    ca.OP_SQRT: "sqrt({})",
    ca.OP_EXP: "exp({})",
    ca.OP_LOG: "log({})",
    ca.OP_POW: "{} ** {}",
    ca.OP_CONSTPOW: "{} ** {}",
    ca.OP_FMAX: "maximum({}, {})",
    ca.OP_FMIN: "minimum({}, {})",
    ca.OP_LE: "1.0 * ({} <= {})",
    ca.OP_LT: "1.0 * ({} < {})",
    ca.OP_NOT: "1.0 - {}",
    ca.OP_IF_ELSE_ZERO: "{} * {}",
}
SCALAR = {"sqrt": math.sqrt, "exp": math.exp, "log": math.log, "maximum": max, "minimum": min}


def as_python(system, expressions, library):
    """f(x, u) -> a list of entries for each expression, with the parameters folded in."""
    filled = ca.substitute(expressions, [system.p], [ca.SX(ca.DM(system.starts(system.parameters)))])
    lines = []

    def operation(code, operands):
        lines.append(f"    v{len(lines)} = {FORMS[code].format(*operands)}\n")
        return f"v{len(lines) - 1}"

    dense = ca.cse([ca.densify(expression.T) for expression in filled])
    results = replay(
        [system.x, system.u], dense, lambda k, i: f"{'xu'[k]}{i}", lambda v: f"({v!r})", operation
    )
    unpack = "".join(
        f"    {''.join(f'{name}{i}, ' for i in range(vector.numel()))}= {name}\n"
        for name, vector in (("x", system.x), ("u", system.u))
    )
    returned = ", ".join(f"[{', '.join(entries)}]" for entries in results)
    space = dict(SCALAR) if library is math else {name: getattr(library, name) for name in SCALAR}
    exec(f"def f(x, u):\n{unpack}{''.join(lines)}    return {returned}", space)
    return space["f"]


def rk4(rates, x, u, h):
    k1 = rates(x, u)
    k2 = rates(x + h / 2 * k1, u)
    k3 = rates(x + h / 2 * k2, u)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3, u))


class Peers:
    """Each method takes the inputs and the readings, a row for each time, and gives the state estimates."""

    def __init__(self, problem, step):
        self.system, self.step, self.start = problem.system, step, problem.start
        self.outputs = self.system.expressions(list(problem.sensors))
        self.sd, self.noise, self.sensor_sd = problem.sd, problem.drift * math.sqrt(step), problem.sensor_sd
        self.n, self.m = len(self.start), len(self.sensor_sd)

    def _set_up(self, kalman):
        kalman.x, kalman.P = self.start.copy(), np.diag(self.sd**2)
        kalman.Q, kalman.R = np.diag(self.noise**2), np.diag(self.sensor_sd**2)
        return kalman

    def filterpy_ekf(self):
        system, h, n, eye = self.system, self.step, self.n, np.eye(self.n)
        dynamics = as_python(system, [system.rates, ca.jacobian(system.rates, system.x)], math)
        output = as_python(system, [self.outputs], math)
        slopes = as_python(system, [ca.jacobian(self.outputs, system.x)], math)

        def rates(both, u):  # x beside its sensitivity to the step's start
            f, a = dynamics(both[:, 0].tolist(), u)
            rate = np.array(a).reshape(n, n) @ both
            rate[:, 0] = f
            return rate

        def run(inputs, readings):
            kalman, means = self._set_up(ExtendedKalmanFilter(n, self.m)), []
            for k, (u, y) in enumerate(zip(inputs.tolist(), readings, strict=True)):
                if k:
                    moved = rk4(rates, np.column_stack([kalman.x, eye]), inputs[k - 1].tolist(), h)
                    kalman.F = moved[:, 1:]
                    kalman.predict()
                    kalman.x = moved[:, 0]
                kalman.update(
                    y,
                    lambda x, u=u: np.array(slopes(x.tolist(), u)).reshape(-1, n),
                    lambda x, u=u: np.array(output(x.tolist(), u)),
                )
                means.append(kalman.x)
            return np.array(means)

        return run

    def filterpy_ukf(self):
        dynamics, output = (as_python(self.system, [e], math) for e in (self.system.rates, self.outputs))

        def move(x, dt, u):
            return rk4(lambda x, u: np.array(dynamics(x.tolist(), u)), x, u, dt)

        def run(inputs, readings):
            points, means = JulierSigmaPoints(self.n, 0.0), []
            kalman = UnscentedKalmanFilter(
                self.n, self.m, self.step, lambda x, u: output(x.tolist(), u), move, points
            )
            self._set_up(kalman)
            for k, y in enumerate(readings):
                if k:
                    kalman.predict(u=inputs[k - 1].tolist())
                kalman.sigmas_f = points.sigma_points(kalman.x, kalman.P)  # again, so that they carry Q
                kalman.update(y, u=inputs[k].tolist())
                means.append(kalman.x)
            return np.array(means)

        return run

    def jax_ekf(self):
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)
        dynamics, output = (as_python(self.system, [e], jnp) for e in (self.system.rates, self.outputs))
        q, r = np.diag(self.noise**2), np.diag(self.sensor_sd**2)

        def twice(function):
            return jax.jacfwd(lambda *arguments: (function(*arguments),) * 2, has_aux=True)

        def row(carry, given):
            (x, p), (u, y) = carry, given
            c, predicted = twice(lambda x: jnp.array(output(x, u)))(x)
            gain = jax.scipy.linalg.solve(c @ p @ c.T + r, c @ p, assume_a="pos").T
            x, p = x + gain @ (y - predicted), p - gain @ c @ p
            f, moved = twice(lambda x: rk4(lambda x, u: jnp.array(dynamics(x, u)), x, u, self.step))(x)
            return (moved, f @ ((p + p.T) / 2) @ f.T + q), x

        scan = jax.jit(lambda *given: jax.lax.scan(row, (self.start, np.diag(self.sd**2)), given)[1])
        return lambda inputs, readings: np.asarray(scan(inputs, readings))

    def _vectorised(self):
        dynamics, output = (as_python(self.system, [e], np) for e in (self.system.rates, self.outputs))

        def move(x, u):
            return rk4(lambda x, u: np.array(dynamics(x, u)), x, u.tolist(), self.step)

        return move, lambda x, u: np.array(output(x, u.tolist()))

    def numpy_particles(self, count):
        move, output = self._vectorised()

        def run(inputs, readings):
            random, log_weight, means = np.random.default_rng(0), np.zeros(count), []
            x = self.start[:, None] + self.sd[:, None] * random.standard_normal((self.n, count))
            for k, y in enumerate(readings):
                if k:
                    x = move(x, inputs[k - 1]) + self.noise[:, None] * random.standard_normal((self.n, count))
                miss = (output(x, inputs[k]) - y[:, None]) / self.sensor_sd[:, None]
                log_weight -= np.einsum("ij,ij->j", miss, miss) / 2
                weight = np.exp(log_weight - log_weight.max())
                weight /= weight.sum()
                means.append(x @ weight)
                if weight @ weight > 2 / count:
                    places = (random.random() + np.arange(count)) / count
                    x, log_weight = x[:, np.searchsorted(weight.cumsum()[:-1], places)], np.zeros(count)
            return np.array(means)

        return run

    def particles_package(self, count):
        import particles
        from particles.collectors import Moments

        move, output = self._vectorised()
        peers, random = self, np.random.default_rng(0)

        class Bootstrap(particles.FeynmanKac):
            def __init__(self, inputs, readings):
                super().__init__(len(readings))
                self.inputs, self.readings = inputs, readings

            def M0(self, N):
                return peers.start + peers.sd * random.standard_normal((N, peers.n))

            def M(self, t, xp):
                moved = move(np.ascontiguousarray(xp.T), self.inputs[t - 1])
                return (moved + peers.noise[:, None] * random.standard_normal(moved.shape)).T

            def logG(self, t, xp, x):
                miss = (output(x.T, self.inputs[t]) - self.readings[t][:, None]) / peers.sensor_sd[:, None]
                return -np.einsum("ij,ij->j", miss, miss) / 2

        def run(inputs, readings):
            smc = particles.SMC(Bootstrap(inputs, readings), N=count, collect=[Moments(mom_func=np.dot)])
            smc.run()
            return np.array(smc.summaries.moments)

        return run
