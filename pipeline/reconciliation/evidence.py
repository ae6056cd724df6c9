"""How sure each verdict is: probabilities, sizes, and suspects that could stand in for one another."""

from dataclasses import dataclass

import numpy as np

from ...models.system import Array
from .mixture import Contamination
from .problem import Problem
from .suspects import Linearised, Suspects

_ALIKE = 4.0
"""Two explanations whose chi-squares differ by less than this cannot be told apart."""
_ANY_SIZE = 1e9


@dataclass(frozen=True)
class Evidence:
    """`size` is each reading's gross error if it has one, and `size_sd` the sd of that, in reading sds."""

    probability: Array
    size: Array
    size_sd: Array
    alternatives: dict[int, list[int]]


def weigh_evidence(
    problem: Problem, balances: Linearised, suspects: Suspects, mixture: Contamination
) -> Evidence:
    """Posterior probabilities, summed over the explanations one move away from `suspects`.

    With the true values integrated out, the log odds that a reading is gross are
    log((1 - w)/w) - log(1 + k p)/2 + d²/(2 (p + 1/k)), for pull d, stiffness p and gross variance k.
    """
    numbers, candidates, state = list(suspects), balances.candidates, balances.fit(suspects)
    variance = np.array([mixture.spread, *suspects.values()])[:, None]
    precision = state.stiffness + 1 / variance
    prior = np.log((1 - mixture.w) / mixture.w)
    odds = prior - np.log(variance * precision) / 2 + state.pull**2 / (2 * precision)
    places = np.arange(1, len(numbers) + 1)
    own = odds[places, numbers]
    extra = 0.5 + 0.5 * np.tanh(odds[0] / 2)
    # Each suspect's place is taken by itself, by another reading, or by none. A reading that is unrelated
    # to the suspect explains no more without it than with it, and is no rival.
    related = candidates & (state.stiffness[1:] - state.stiffness[0] > 0.01 * state.stiffness[1:])
    odds = np.where(related, odds[1:], -np.inf)
    odds[:, numbers] = -np.inf
    odds[places - 1, numbers] = own
    top = odds.max(axis=1, initial=0.0, keepdims=True)
    shares = np.exp(odds - top)
    shares /= shares.sum(axis=1, keepdims=True) + np.exp(-top)
    extra[numbers] = 0.0
    probability = 1 - (1 - extra) * (1 - shares).prod(axis=0)
    # The suspect is there as well wherever a rival is an extra error, and not its stand-in.
    kept = shares[places - 1, numbers]
    joined = np.where(related, extra, 0.0)
    both = (joined / np.maximum(1 - joined, 1e-12)).sum(axis=1) * kept
    probability[numbers] = (kept + both) / (1 + both)
    likeliest = np.vstack([extra, shares]).argmax(axis=0), np.arange(len(extra))
    return Evidence(
        np.where(candidates, probability, np.nan),
        np.where(candidates, (state.pull / precision)[likeliest], np.nan),
        np.where(candidates, precision[likeliest] ** -0.5, np.nan),
        _alternatives(problem, balances, numbers),
    )


def _alternatives(problem: Problem, balances: Linearised, numbers: list[int]) -> dict[int, list[int]]:
    """For each suspect, the readings that would close the balances as well, whatever the error's size."""
    state = balances.fit(dict.fromkeys(numbers, _ANY_SIZE))
    sizes = state.pull[1:] / (state.stiffness[1:] + 1 / _ANY_SIZE)
    explained = sizes * state.pull[1:]
    own = explained[np.arange(len(numbers)), numbers][:, None]
    corrected, margin = problem.guess - sizes * problem.scale, 3 * problem.scale
    possible = (
        balances.candidates & (corrected > problem.lower - margin) & (corrected < problem.upper + margin)
    )
    unrelated = state.pull[0] ** 2 / (state.stiffness[0] + 1e-6)
    alike = possible & (explained > own * (1 - 1e-5) - _ALIKE) & (explained - unrelated > _ALIKE)
    alike[:, numbers] = False
    return {
        number: sorted(np.flatnonzero(alike[row]).tolist(), key=lambda k: -explained[row, k])
        for row, number in enumerate(numbers)
    }
