"""From a first guess to the least-squares optimum, and to the likeliest robust one."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ...models.errors import InputError, NumericalError, listing
from ...models.system import Array
from .equations import Ends, balances_only
from .flowsheet import FLOW
from .mixture import Contamination
from .nlp import optimise
from .problem import Problem
from .redundancy import Redundancy
from .reweighting import reweight
from .suspects import Suspects, search, suspects_at

_ROUNDS, _RIVALS = 10, 6


@dataclass(frozen=True)
class Solver:
    """Local solves by reweighting, with IPOPT where that does not settle, or else by IPOPT alone."""

    problem: Problem
    use_ipopt: bool

    def least_squares(self, start: Array) -> Array:
        x, found = self._descend(start, self.problem.measured.astype(float), damping=1e-2)
        if not found:
            raise _failure(self.problem, x)
        return x

    def robust(self, start: Array, balanced: Array, mixture: Contamination) -> tuple[Array, Redundancy]:
        """Search on the linearised balances, solve the best explanations in full, and linearise again."""
        problem = self.problem
        best = _Best(problem, mixture, balanced)
        best.offer(*self._descend(self._graduated(start, mixture), mixture))
        if best.cost > problem.cost(balanced, mixture) + 1e-6:
            best.offer(*self._descend(balanced, mixture))
        if not problem.equations.is_linear and np.abs(problem.errors(best.x)).max() > mixture.threshold:
            self._try_from_readings(start, best)
        for round_ in range(_ROUNDS):
            x = best.x
            redundancy = Redundancy(problem, x)
            for view in dict.fromkeys([redundancy, redundancy.with_bounds(problem.weights(x, mixture))]):
                balances = view.linearised(problem.errors(x))
                current = suspects_at(problem.errors(x), balances.candidates, mixture)
                self._try(search(balances, current, mixture, thorough=round_ == 0), x, best)
            if best.x is x:
                break
        if best.cost == np.inf:
            raise NumericalError("The robust fit did not settle. Check the extreme readings and sds.")
        return best.x, redundancy if best.x is x else Redundancy(problem, best.x)

    def _try_from_readings(self, start: Array, best: "_Best") -> None:
        """A bilinear balance is linear in any one value, so the readings price even a huge error well."""
        problem = self.problem
        free = np.where(problem.fixed, 0.0, np.inf)
        unbounded = replace(problem, lower=start - free, upper=start + free)
        projected, _ = reweight(
            unbounded, start, lambda _: problem.measured.astype(float), passes=1, careful=False
        )
        if not np.isfinite(problem.equations(start)[1]).all():
            return
        balances = Redundancy(problem, start).linearised(problem.errors(projected))
        self._try(search(balances, {}, best.mixture, thorough=False), start, best)
        # A value far from its reading may be making up for a slipped decimal point in another one.
        smaller, larger = np.sort(np.abs([problem.guess, best.x]), axis=0)
        is_far = (np.abs(problem.errors(best.x)) > best.mixture.threshold) & (larger > 3 * smaller)
        if problem.equations.is_small and is_far.any():
            sizes = balances.candidates * balances.pull / np.maximum(balances.diagonal, 1e-30)
            likeliest = np.argsort(-sizes * balances.pull)[: min(_RIVALS, balances.candidates.sum())]
            for k in likeliest.tolist():
                mended = start.copy()
                mended[k] -= sizes[k] * problem.scale[k]
                self._try([{k: np.inf}], mended, best)

    def _try(self, explanations: list[Suspects], start: Array, best: "_Best") -> None:
        for suspects in explanations[:_RIVALS]:
            if frozenset(suspects) not in best.solved:
                best.offer(*self._assuming(suspects, start, best.mixture))

    def _graduated(self, x: Array, mixture: Contamination) -> Array:
        """A few passes with weights that harden, so that large errors stand out before any is rejected."""
        problem, widths = self.problem, iter([np.inf, 3.0, 2.0, 1.0, 1.0, 0.7, 0.7, 0.7])

        def weigh(x: Array) -> Array:
            reach = next(widths) * max(mixture.threshold, 1.0)
            return np.asarray(problem.measured / (1 + problem.fallible * (problem.errors(x) / reach) ** 2))

        return reweight(problem, x, weigh, passes=8, tolerance=1e-2, damping=1e-2)[0]

    def _assuming(self, suspects: Suspects, start: Array, mixture: Contamination) -> tuple[Array, bool]:
        weights = self.problem.measured.astype(float)
        weights[list(suspects)] = [1 / (1 + variance) for variance in suspects.values()]
        if self.use_ipopt:
            near, _ = optimise(self.problem, start, weights)
        else:
            near, _ = reweight(self.problem, start, lambda _: weights, passes=6, tolerance=0.3)
        return self._descend(near, mixture)

    def _descend(
        self, start: Array, objective: Array | Contamination, damping: float = 0.0
    ) -> tuple[Array, bool]:
        problem = self.problem

        def weigh(x: Array) -> Array:
            return problem.weights(x, objective) if isinstance(objective, Contamination) else objective

        if not self.use_ipopt:
            x, found = reweight(problem, start, weigh, damping=damping)
            if found:
                return x, True
        return optimise(problem, start, objective)


class _Best:
    """The likeliest point so far, and the sets of suspects already solved for."""

    def __init__(self, problem: Problem, mixture: Contamination, x: Array) -> None:
        self.problem, self.mixture, self.x, self.cost = problem, mixture, x, np.inf
        self.solved: set[frozenset[int]] = set()

    def offer(self, x: Array, found: bool) -> None:
        if found:
            self.solved.add(
                frozenset(suspects_at(self.problem.errors(x), self.problem.fallible, self.mixture))
            )
            if (cost := self.problem.cost(x, self.mixture)) < self.cost - 1e-6:
                self.x, self.cost = x, cost


def first_point(problem: Problem, ends: Ends, grades: int) -> Array:
    """The readings, with the unmeasured flows and then the grades filled in by their own balances.

    An empty stream satisfies any grade balance, so a start far from balance can slide to zero flows.
    """
    count = len(ends)
    x = np.clip(problem.guess, problem.lower, problem.upper)
    unmeasured = ~problem.measured & ~problem.fixed
    if not grades or not unmeasured[: count * (grades + 1)].any():
        return x
    vectors = {field.name: getattr(problem, field.name)[:count] for field in fields(problem)[1:]}
    flows = Problem(balances_only(ends, (FLOW,)), **vectors)
    for share in (0.1, 0.001, 0.0):
        flowing = replace(flows, lower=np.where(unmeasured[:count], share * np.abs(flows.guess), flows.lower))
        filled, found = reweight(
            flowing, x[:count], lambda _: flows.measured.astype(float), passes=15, tolerance=1e-3
        )
        if found:
            x[:count] = filled
            break
    held = problem.holding(np.arange(len(x)) < count, x)
    filled, found = reweight(held, x, lambda _: problem.measured.astype(float), passes=15, tolerance=1e-3)
    return filled if found else x


def _failure(problem: Problem, x: Array) -> InputError | NumericalError:
    equations, misfit = problem.equations, problem.misfit(x)
    open_rows = [k for k in np.argsort(-misfit) if misfit[k] > 1e-9]
    if not open_rows:
        return NumericalError("The least-squares fit did not settle. Check the extreme readings and sds.")
    labels = listing((equations.labels[k] for k in open_rows), most=4)
    used = np.unique(equations.columns[np.isin(equations.rows, open_rows)])
    fixed = [f"{problem.keys[k]} = {problem.lower[k]:g}" for k in used if problem.fixed[k]]
    if fixed and np.isfinite(misfit).all():
        return InputError(
            f"No values satisfy {labels} with the fixed values {listing(fixed)}. "
            "Correct one, or give it an sd."
        )
    return NumericalError(
        f"No values were found that satisfy {labels}. Check the equations and bounds, or give better starts."
    )
