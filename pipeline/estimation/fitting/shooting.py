"""Multiple shooting with IPOPT.

The log is cut into stretches, each with its own start, and constraints join their ends. Started on the
readings, the stretches stay near them however wrong the unknowns are, and an unstable plant has no time
to run away. The slopes are exact, and the Hessian is that of Gauss and Newton.
"""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from ....models.system import Array
from ...native.ipopt import quiet_options, statistics_of
from .callback import Numeric
from .objective import Objective
from .trace import Diverged

_MOST_STRETCHES = 60
_MOST_JOINS = 600  # stretches times moving states
_FEWEST_ROWS = 4
_CLOSED = 1e-6
_PENALTIES = np.array([0.01, 1.0])  # on a gap, against the pull of a stretch's readings on its start
_MOST_STEPS = 12  # for each penalty
_OPTIONS = {"no_nlp_grad": True} | quiet_options(
    max_iter=40,
    tol=1e-7,
    constr_viol_tol=_CLOSED / 10,
    mu_init=1e-4,
    bound_push=1e-4,
    bound_frac=1e-4,
    bound_relax_factor=0.0,
    nlp_scaling_method="none",
    max_soc=0,
    max_resto_iter=5,
)


@dataclass(frozen=True)
class Joined:
    """A solution whose stretches meet. `slopes` are in coordinates that keep them joined, and
    `directions` says how the variables move with each. `reach` is each variable's direct effect."""

    residuals: Array
    slopes: Array
    directions: Array
    reach: Array


def single_shot(objective: Objective, values: Array) -> Joined:
    """The whole log as one stretch."""
    residuals, slopes = objective(values, with_slopes=True)
    reach = np.linalg.norm(slopes[: len(objective.readings)], axis=0)
    return Joined(residuals, slopes, np.eye(len(values)), reach)


class Shooting:
    """The unknowns of the NLP are the fit's variables and then the moving states at each node, all scaled."""

    def __init__(self, objective: Objective, values: Array) -> None:
        self.objective, equations = objective, objective.equations
        self.moving = np.flatnonzero(
            [not equations.system.rates[k].is_zero() for k in range(equations.states)]
        )
        p, m, rows = len(values), len(self.moving), len(objective.rows)
        count = max(1, min(_MOST_STRETCHES, _MOST_JOINS // max(m, 1), rows // _FEWEST_ROWS)) if m else 1
        self.nodes = np.linspace(0, rows - 1, count + 1).round().astype(int)
        starts = self._starts_on_readings(values)
        sizes = np.abs(starts).max(axis=0)
        sizes = np.where(sizes > 0, sizes, equations.scale[self.moving])
        self.scale = np.concatenate([objective.scales(values), np.tile(sizes, count - 1)])
        self.point = np.concatenate([values, starts[1:].ravel()]) / self.scale
        self._own = [np.arange(p + (k - 1) * m, p + k * m) if k else np.arange(0) for k in range(count)]
        self._columns = [np.concatenate([np.arange(p), own]) for own in self._own]

    @property
    def values(self) -> Array:
        variables = self.objective.variables
        return np.asarray(np.clip((self.point * self.scale)[: len(variables)], variables.low, variables.high))

    def approach(self) -> None:
        """Levenberg-Marquardt steps with the gaps only penalised, more at each stage.

        Joining the stretches at once, while the unknowns are still wrong, would tear them off the readings.
        """
        p, (low, high) = len(self.objective.variables), self._bounds()
        try:
            curvature = np.diag(self._evaluate(self.point, True)[3])[p:]
            if not curvature.any():
                return
            for weight in curvature.mean() * _PENALTIES:
                damping = 1e-3
                for _ in range(_MOST_STEPS):
                    cost, gaps, gradient, hessian, jacobian = self._evaluate(self.point, True)
                    merit = cost + weight * gaps @ gaps
                    gradient += 2 * weight * gaps @ jacobian
                    hessian += 2 * weight * jacobian.T @ jacobian
                    lower = np.inf
                    while lower >= merit and damping < 1e4:
                        step = np.linalg.solve(hessian + damping * merit * np.eye(len(low)), gradient)
                        trial = np.clip(self.point - step, low, high)
                        lower = self._merit(trial, weight)
                        damping *= 0.2 if lower < merit else 10
                    if lower < merit:
                        self.point = trial
                    if lower > 0.98 * merit:
                        break
        except np.linalg.LinAlgError:  # an exact fit leaves no damping
            return

    def solve(self) -> None:
        """Move `point` to the optimum, or as far as IPOPT gets."""
        variables, joins = self.objective.variables, len(self._own) - 1
        size, gaps = len(self.point), joins * len(self.moving)
        pattern, links = np.zeros((size, size)), np.zeros((gaps, size))
        for k, columns in enumerate(self._columns):
            pattern[np.ix_(columns, columns)] = 1
            if k < joins:
                links[np.ix_(self._own[k + 1] - len(variables), columns)] = 1
        links[:, len(variables) :] += np.eye(gaps)
        curvature, linking = (ca.sparsify(ca.DM(matrix)).sparsity() for matrix in (np.triu(pattern), links))
        in_curvature, in_linking = tuple(curvature.get_triplet()), tuple(linking.get_triplet())
        unit = self._evaluate(self.point, False)[0] + len(self.objective.readings)

        def values(point: Array) -> list[Array]:
            cost, gap, *_ = self._evaluate(point, False)
            return [np.array([cost / unit]), gap]

        def slopes(point: Array) -> list[Array]:
            cost, _, gradient, hessian, jacobian = self._evaluate(point, True)
            # A little damping, which fades with the misfit, bounds the steps that the data leave free.
            hessian += 1e-3 * cost * np.diag(np.arange(size) < len(variables))
            return [gradient / unit, hessian[in_curvature] / unit, jacobian[in_linking]]

        first = Numeric("values", values, size, [ca.Sparsity.dense(1), ca.Sparsity.dense(gaps)])
        second = Numeric("slopes", slopes, size, [ca.Sparsity.dense(size), curvature, linking])
        x, none, factor, multipliers = (
            ca.MX.sym("x", size),
            ca.MX.sym("p", 0),
            ca.MX.sym("s"),
            ca.MX.sym("l", gaps),
        )
        (f, g), (gradient, hessian, jacobian) = first(x), second(x)
        derivatives = {
            "grad_f": ca.Function("grad_f", [x, none], [f, gradient]),
            "jac_g": ca.Function("jac_g", [x, none], [g, jacobian]),
            "hess_lag": ca.Function("hess_lag", [x, none, factor, multipliers], [factor * hessian]),
        }
        solver = ca.nlpsol("fit", "ipopt", {"x": x, "p": none, "f": f, "g": g}, _OPTIONS | derivatives)
        low, high = self._bounds()
        found = solver(x0=self.point, lbx=low, ubx=high, lbg=0, ubg=0)["x"].full().ravel()
        for function in (first, second):
            if function.interruption:
                raise function.interruption
        statistics_of(solver)
        if np.isfinite(found).all():
            self.point = found

    def joined_cost(self) -> float:
        """The sum of squares, or infinity if the stretches do not meet."""
        cost, gaps, *_ = self._evaluate(self.point, False)
        return cost if np.abs(gaps).max(initial=0) < _CLOSED else np.inf

    def joined(self) -> Joined:
        from scipy.linalg import null_space

        objective, p = self.objective, len(self.objective.variables)
        basis = null_space(self._evaluate(self.point, True)[4])
        directions = basis[:p] * self.scale[:p, None]
        residuals, slopes, reach = [], [], np.zeros(p)
        for k, columns in enumerate(self._columns):
            own, own_slopes, *_ = self._stretch(self.point, k, True)
            residuals.append(own)
            slopes.append(own_slopes @ basis[columns])
            reach += np.sum(own_slopes[:, :p] ** 2, axis=0)
        residuals.append(objective.prior @ (self.values - objective.variables.guess))
        slopes.append(objective.prior @ directions)
        return Joined(
            np.concatenate(residuals), np.vstack(slopes), directions, np.sqrt(reach) / self.scale[:p]
        )

    def _bounds(self) -> tuple[Array, Array]:
        variables, equations, joins = self.objective.variables, self.objective.equations, len(self._own) - 1
        return (
            np.concatenate([variables.low, np.tile(equations.low[self.moving], joins)]) / self.scale,
            np.concatenate([variables.high, np.tile(equations.high[self.moving], joins)]) / self.scale,
        )

    def _merit(self, point: Array, weight: float) -> float:
        try:
            cost, gaps, *_ = self._evaluate(point, False)
        except Diverged:
            return np.inf
        return float(cost + weight * gaps @ gaps)

    def _evaluate(self, point: Array, with_slopes: bool) -> tuple[float, Array, Array, Array, Array]:
        """The cost and the gaps; if wanted also the cost's gradient and Hessian, and the gaps' Jacobian."""
        objective, size, p = self.objective, len(point), len(self.objective.variables)
        prior = objective.prior * self.scale[:p]
        off = prior @ point[:p] - objective.prior @ objective.variables.guess
        cost, gaps, gradient = float(off @ off), -point[p:], np.zeros(size)
        hessian, jacobian = np.zeros((size * with_slopes, size)), -np.eye((size - p) * with_slopes, size, p)
        if with_slopes:
            gradient[:p], hessian[:p, :p] = 2 * off @ prior, 2 * prior.T @ prior
        for k, columns in enumerate(self._columns):
            residuals, slopes, end, end_slopes = self._stretch(point, k, with_slopes)
            cost += float(residuals @ residuals)
            if with_slopes:
                gradient[columns] += 2 * residuals @ slopes
                hessian[np.ix_(columns, columns)] += 2 * slopes.T @ slopes
            for following in self._own[k + 1 : k + 2]:
                gaps[following - p] += end / self.scale[following]
                if with_slopes:
                    jacobian[np.ix_(following - p, columns)] += end_slopes / self.scale[following, None]
        return cost, gaps, gradient, hessian, jacobian

    def _stretch(self, point: Array, k: int, with_slopes: bool) -> tuple[Array, Array, Array, Array]:
        """Stretch k's residuals and the moving states at its end, each with slopes in its own columns."""
        p, unscaled = len(self.objective.variables), point * self.scale
        w, chain = self.objective.variables.start(unscaled[:p])
        if k:
            w[self.moving], chain[self.moving] = unscaled[self._own[k]], 0
            chain = np.hstack([chain, np.eye(len(chain))[:, self.moving]])
        residuals, slopes, trace = self.objective.stretch(w, self.nodes[k], self.nodes[k + 1], with_slopes)
        if not with_slopes:
            return residuals, slopes, trace.end[self.moving], slopes
        chain *= self.scale[self._columns[k]]
        return residuals, slopes @ chain, trace.end[self.moving], trace.end_slopes[self.moving] @ chain

    def _starts_on_readings(self, values: Array) -> Array:
        """The moving states at each node: the last stretch's end, moved the least to meet the readings."""
        objective, equations, moving = self.objective, self.objective.equations, self.moving
        sensors = np.unique(objective.sensor)
        wanted = np.column_stack(
            [
                np.interp(
                    self.nodes,
                    objective.row[objective.sensor == s],
                    objective.readings[objective.sensor == s],
                )
                for s in sensors
            ]
        )
        weights = np.array([objective.weights[objective.sensor == s][0] for s in sensors])
        w, starts = objective.variables.start(values)[0], []
        for k, (first, last) in enumerate(pairwise(self.nodes)):
            for _ in range(2 if k else 0):
                here = objective.tracer.trace(w, objective.rows[first : first + 1], True)
                size = equations.scale[moving] + np.abs(w[moving])
                slopes = here.slopes[0][np.ix_(sensors, moving)] * weights[:, None] * size
                missed = (wanted[k] - here.values[0, sensors]) * weights
                move = np.linalg.solve(slopes.T @ slopes + np.eye(len(moving)), slopes.T @ missed)
                w[moving] = np.clip(w[moving] + size * move, equations.low[moving], equations.high[moving])
            starts.append(w[moving])
            w = objective.stretch(w, first, last, False)[2].end.copy()
        return np.array(starts)
