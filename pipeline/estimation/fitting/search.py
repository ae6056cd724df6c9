"""Finding the best fit, from several starts where one is not enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....models.system import Array
from .objective import Objective
from .shooting import Joined, Shooting, single_shot
from .trace import Diverged

USUAL_STARTS = 12
_MOST_WORK = 1e10  # operations, after which no further start is begun unless `starts` was given
_MOST_GROWTH = 1e5  # of a disturbance over the log, beyond which one trajectory's slopes are of no use
_CANDIDATES = 12  # drawn for each further start, of which the best is taken


@dataclass(frozen=True)
class Solution:
    """`shooting` is set where the plant is too unstable to be fitted by one trajectory."""

    values: Array
    cost: float
    converged: bool
    shooting: Shooting | None = None

    def linearised(self, objective: Objective) -> Joined:
        return self.shooting.joined() if self.shooting else single_shot(objective, self.values)


@dataclass(frozen=True)
class Search:
    """The best solution, how many starts were tried, and how many of them reached it."""

    best: Solution
    tried: int
    agreed: int


def search(objective: Objective, starts: int | None, progress: Callable[[float], None]) -> Search:
    """Stop once only noise is left, or after `starts`. Raises Diverged if no start can be simulated."""
    guess, random = objective.variables.guess, np.random.default_rng(0)
    best = _descend(objective, guess)
    if not _leaves_only_noise(objective, best):
        best = _better(objective, best, _shoot(objective, guess))
    costs = [best.cost]
    for k in range(1, starts or USUAL_STARTS):
        if starts is None and (objective.work > _MOST_WORK or _leaves_only_noise(objective, best)):
            break
        # In turn: far around the user's guess, and near the best so far.
        centre, width = (guess, 2.5) if k % 2 or best.cost == np.inf else (best.values, 0.4)
        drawn = [_drawn(objective, centre, width, random) for _ in range(_CANDIDATES)]
        found = (_shoot if k % 4 == 3 else _descend)(objective, min(drawn, key=objective.cost))
        best = _better(objective, best, found)
        costs.append(found.cost)
        progress(k + 1)
    if best.cost == np.inf:
        raise Diverged
    agreed = sum(cost <= best.cost + 10 * _negligible(objective, best.cost) for cost in costs)
    return Search(_settled(objective, best), len(costs), agreed)


def _negligible(objective: Objective, cost: float) -> float:
    """A tenth of one reading's share of the cost, or what rounding and integration leave of an exact fit."""
    floor = 1e-13 * float(np.sum((objective.readings * objective.weights) ** 2))
    return 0.1 * cost / len(objective.readings) + floor


def _better(objective: Objective, old: Solution, new: Solution) -> Solution:
    """Of equals the earlier one, which lies nearer to the user's guess."""
    return new if new.cost + _negligible(objective, new.cost) < old.cost else old


def _leaves_only_noise(objective: Objective, solution: Solution) -> bool:
    """Are the residuals white, and no larger than the sensors' sds? Then no start can do much better."""
    if not solution.converged:
        return False
    count = len(objective.readings)
    if solution.cost <= 1e3 * _negligible(objective, 0.0):
        return True
    residuals = solution.linearised(objective).residuals[:count]
    series = [residuals[objective.sensor == sensor] for sensor in np.unique(objective.sensor)]
    is_white = all(r[1:] @ r[:-1] <= min(0.4, 3 / len(r) ** 0.5) * (r @ r) for r in series)
    return is_white and bool(residuals @ residuals <= count + 4 * (2 * count) ** 0.5)


def _drawn(objective: Objective, centre: Array, width: float, random: np.random.Generator) -> Array:
    """Other magnitudes for unknowns that have one, and shifts for the rest."""
    variables, steps = objective.variables, width * random.standard_normal(len(centre))
    is_state = [not objective.model.derivatives[name].is_zero() for name in variables.names]
    by_factor = (variables.guess != 0) & (centre != 0) & ~np.array(is_state)
    shift = np.minimum(objective.scales(centre) / 5, variables.prior_sd)
    drawn = np.where(by_factor, centre * np.exp(steps), centre + shift * steps)
    bound = np.clip(drawn, variables.low, variables.high)
    return np.where(bound == drawn, drawn, centre + random.random(len(centre)) * (bound - centre))


def _shoot(objective: Objective, values: Array) -> Solution:
    """Multiple shooting, and then a descent along the one trajectory that it leads to."""
    try:
        shooting = Shooting(objective, values)
        shooting.approach()
        shooting.solve()
        joined = Solution(shooting.values, shooting.joined_cost(), True, shooting)
    except Diverged:
        return Solution(values, np.inf, False)
    if joined.cost < np.inf and objective.growth(joined.values) > _MOST_GROWTH:
        return joined
    single = _descend(objective, joined.values)
    return joined if 1.1 * joined.cost + _negligible(objective, 0.0) < single.cost else single


def _descend(objective: Objective, values: Array, rounds: int = 3) -> Solution:
    """Trust-region Gauss-Newton steps, which also cope with kinks such as an overflow.

    Each round starts from a fresh scaling, since the unknowns may have changed by orders of magnitude.
    """
    solution = Solution(values, objective.cost(values), False)
    for _ in range(rounds if solution.cost < np.inf else 0):
        try:
            moved = _round(objective, solution.values)
        except Diverged:
            break
        if moved.cost > solution.cost - _negligible(objective, moved.cost) / 10:
            return Solution(
                min(moved, solution, key=lambda s: s.cost).values, min(moved.cost, solution.cost), True
            )
        solution = moved
    return solution


def _round(objective: Objective, values: Array) -> Solution:
    """The solver sees the residuals rotated onto one axis, so its own work does not grow with the log."""
    from scipy.optimize import least_squares

    variables, size, scale = objective.variables, len(values), objective.scales(values)
    offset = np.full(size, 0.5 / size**0.5)  # its length is the solver's first trust radius
    unit = objective.cost(values) ** 0.5 or 1.0

    def unscaled(point: Array) -> Array:
        return np.asarray(np.clip(values + scale * (point - offset), variables.low, variables.high))

    def residuals(point: Array) -> Array:
        return np.append(objective.cost(unscaled(point)) ** 0.5 / unit, np.zeros(size))

    def slopes(point: Array) -> Array:
        both = np.column_stack(objective(unscaled(point), with_slopes=True))
        triangle = np.asarray(np.linalg.qr(both, mode="r"))
        rotated = triangle[:, 1:] * scale * np.copysign(1 / unit, triangle[0, 0])
        return np.pad(rotated, ((0, size + 1 - len(rotated)), (0, 0)))

    bounds = [offset + (bound - values) / scale for bound in (variables.low, variables.high)]
    found = least_squares(residuals, offset, slopes, bounds, ftol=1e-10, xtol=1e-10, gtol=1e-13, max_nfev=60)
    return Solution(unscaled(found.x), 2 * found.cost * unit**2, found.status > 0)


def _settled(objective: Objective, best: Solution) -> Solution:
    """Finish with the integrator that the simulator would pick for the fitted values."""
    objective.replan(best.values)
    if not best.shooting and objective.growth(best.values) > _MOST_GROWTH:
        best = _better(objective, _shoot(objective, best.values), best)
    while True:
        if best.shooting:
            best.shooting.solve()
            cost = best.shooting.joined_cost()
            return Solution(best.shooting.values, cost, cost < np.inf, best.shooting)
        best = _descend(objective, best.values, rounds=8)
        if not objective.tracer.refine(objective.variables.start(best.values)[0], objective.rows):
            return best
