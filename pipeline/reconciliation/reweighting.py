"""The fast path: reweight the readings, linearise the balances, project, and repeat.

Each pass solves the stationarity conditions of Alhaj-Dibo, Maquin and Ragot, (11), (21) or (27), for
flows and grades together:

    [ W  Jᵀ ] [ step ]   [ W (reading - x) ]
    [ J  0  ] [  λ   ] = [     -g(x)       ]

W is zero where there is no reading. A value that crosses a bound is pinned there until its multiplier
changes sign.
"""

from collections.abc import Callable

import numpy as np

from ...models.system import Array
from .problem import NOTIONAL_SD, Problem
from .saddle import SLACK, solve_saddle

# This keeps the matrix regular with unobservable values. Like the slack, it acts on the change from the
# last pass, so it leaves no bias.
_LEAST_DAMPING = 1e-9
# A value that the readings hardly fix, such as a recycle between like assays, can creep on for ever. So
# after this many passes the damping rises again, until the slope that is left is too small to matter.
_PATIENCE, _LAST_DAMPING = 20, 1e-4
_CAREFUL_PASSES = 10


def reweight(
    problem: Problem,
    start: Array,
    weigh: Callable[[Array], Array],
    *,
    passes: int = 150,
    tolerance: float = 1e-7,
    damping: float = 0.0,
    careful: bool = True,
) -> tuple[Array, bool]:
    """The last point, and whether it is a balanced optimum. `weigh(x)` gives W, in units of 1/sd².

    `damping` holds the unmeasured values back at first, and fades. Unless `careful`, steps are never cut.
    """
    equations, scale, lower, upper = problem.equations, problem.scale, problem.lower, problem.upper
    x = np.clip(start, lower, upper)
    pinned, unmeasured = problem.fixed, ~problem.measured
    allowed = tolerance * np.where(unmeasured, 1e3, 1.0)
    multipliers, size = np.zeros(equations.shape[0]), len(x)
    row_scale = equations.row_scales(equations(np.where(x == 0, scale, x))[1], scale)
    factors = scale[equations.columns] / row_scale[equations.rows]
    is_curved = careful and not equations.is_linear and bool((unmeasured & ~pinned).any())
    damping = max(damping * is_curved, _LEAST_DAMPING)
    was_cut = False
    for number in range(passes):
        residuals, entries = equations(x)
        entries *= factors
        if not was_cut:  # a step that a bound cut short is out of balance, and misjudges the readings
            weights = weigh(x)
        pull = weights * problem.errors(x)
        right = np.concatenate([pull * ~pinned, -residuals / row_scale - SLACK * multipliers])
        solution = solve_saddle(
            equations, np.maximum(weights, _LEAST_DAMPING) + damping * unmeasured, entries, pinned, right
        )
        step = solution[:size]
        overshoots = is_curved and (unmeasured & (np.abs(step) > np.abs(x) / scale + 1 / NOTIONAL_SD)).any()
        if (overshoots and damping < 1e-3) or not np.isfinite(solution).all():
            if damping > 1:
                break
            damping *= 100
            continue
        multipliers = solution[size:]
        moved = x + step * scale
        if is_curved and number < _CAREFUL_PASSES:
            # Once a branch is empty its grades are free, and nothing would bring its flow back.
            room = np.where(unmeasured & (x - lower > 1e-3 * scale), x - lower, np.inf)
            moved = x + step * scale / max(1.0, 2 * float(np.max((x - moved) / room)))
        inside = np.minimum(np.maximum(moved, lower), upper)
        changes = np.abs(moved - inside) > 1e-10 * scale
        was_cut = bool(changes.any())
        if pinned is not problem.fixed:
            force = pull - np.bincount(equations.columns, entries * multipliers[equations.rows], size)
            changes |= pinned & ~problem.fixed & (np.where(x == lower, force, -force) > 1e-7)
        x = inside
        is_still = (np.abs(step) <= allowed + 1e-13 * np.abs(x) / scale).all()
        if changes.any():
            pinned, multipliers = pinned ^ changes, np.zeros_like(multipliers)
        elif is_still and (damping <= _LEAST_DAMPING or number > _PATIENCE):
            return x, problem.closes(x)
        damping = max(damping / 10, _LEAST_DAMPING) if number < _PATIENCE else min(damping * 3, _LAST_DAMPING)
    return x, False
