"""From a first guess to the least-squares optimum, and to the likeliest robust one."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ...models.errors import InputError, NumericalError, PlantcWarning, listing
from ...models.system import Array
from .equations import Ends, balances_only
from .mixture import Contamination
from .nlp import optimise
from .problem import Problem
from .redundancy import Redundancy
from .reweighting import reweight
from .suspects import Search, Suspects, suspects_at

_ROUNDS, _RIVALS = 10, 3


@dataclass(frozen=True)
class Solver:
    """Local solves by reweighting, with IPOPT where that does not settle, or else by IPOPT alone."""

    problem: Problem
    use_ipopt: bool

    def least_squares(self, start: Array) -> Array:
        x, found = self._descend(start, 1.0 * self.problem.measured, damping=1e-2)
        if not found:
            raise _failure(self.problem, x)
        return x

    def robust(self, start: Array, balanced: Array, mixture: Contamination) -> tuple[Array, Redundancy]:
        """Search on the linearised balances, solve the best explanations in full, and linearise again."""
        problem = self.problem
        x, found = self._descend(self._graduated(start, mixture), mixture)
        if not found:
            x, found = self._descend(balanced, mixture)
        x, cost = (x, problem.cost(x, mixture)) if found else (balanced, np.inf)
        solved: set[frozenset[int]] = set()
        for _ in range(_ROUNDS):
            redundancy = Redundancy(problem, x)
            errors, candidates = problem.errors(x), redundancy.redundant & problem.fallible
            current = suspects_at(errors, candidates, mixture)
            if found:
                solved.add(frozenset(current))
            search, improved = Search(redundancy.projection, errors, candidates, mixture), False
            origin = x
            for suspects in search.explore(current)[:_RIVALS]:
                if frozenset(suspects) not in solved:
                    solved.add(frozenset(suspects))
                    trial, settled = self._assuming(suspects, origin, mixture)
                    if settled and (trial_cost := problem.cost(trial, mixture)) < cost - 1e-6:
                        x, cost, found, improved = trial, trial_cost, True, True
            if not improved or search.cut_short:
                break
        if not found:
            raise NumericalError("The robust fit did not settle. Check the sds, or use the method ls.")
        if search.cut_short:
            message = (
                f"With about {len(current)} suspects the search was cut short, so some may be the wrong ones. "
                "Check whether the sds are too small, or reconcile the plant in sections."
            )
            warnings.warn(message, PlantcWarning, stacklevel=2)
        return x, Redundancy(problem, x) if improved else redundancy

    def _graduated(self, x: Array, mixture: Contamination) -> Array:
        """A few passes with weights that harden, so that large errors stand out before any is rejected."""
        problem, widths = self.problem, iter([np.inf, 3.0, 2.0, 1.0, 1.0, 0.7, 0.7, 0.7])

        def weigh(x: Array) -> Array:
            reach = next(widths) * max(mixture.threshold, 1.0)
            return np.asarray(problem.measured / (1 + problem.fallible * (problem.errors(x) / reach) ** 2))

        return reweight(problem, x, weigh, passes=8, tolerance=1e-2)[0]

    def _assuming(self, suspects: Suspects, start: Array, mixture: Contamination) -> tuple[Array, bool]:
        weights = 1.0 * self.problem.measured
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


def first_point(problem: Problem, ends: Ends, grades: int) -> Array:
    """The readings, with the unmeasured flows and then the grades filled in by their own balances.

    An empty stream satisfies any grade balance, so a start far from balance can slide to zero flows.
    """
    count = len(ends)
    x = np.clip(problem.guess, problem.lower, problem.upper)
    unmeasured = ~problem.measured & ~problem.fixed
    if not grades or not unmeasured[: count * (grades + 1)].any():
        return x
    vectors = {name: part[:count] for name, part in vars(problem).items() if isinstance(part, np.ndarray)}
    vectors.pop("fixed")
    flows = replace(problem, equations=balances_only(ends, ("flow",)), **vectors)
    for share in (0.1, 0.001, 0.0):
        flowing = replace(flows, lower=np.where(unmeasured[:count], share * np.abs(flows.guess), flows.lower))
        filled, found = reweight(
            flowing, x[:count], lambda _: 1.0 * flows.measured, passes=15, tolerance=1e-3
        )
        if found and np.abs(flows.errors(filled) * (share > 0)).max() < np.inf:
            x[:count] = filled
            break
    held = problem.holding(np.arange(len(x)) < count, x)
    filled, found = reweight(held, x, lambda _: 1.0 * problem.measured, passes=15, tolerance=1e-3)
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
            f"No values satisfy {labels} with the fixed values {listing(fixed)}. Correct one, or give it an sd."
        )
    return NumericalError(
        f"No values were found that satisfy {labels}. Check the equations and bounds, or give better starts."
    )
