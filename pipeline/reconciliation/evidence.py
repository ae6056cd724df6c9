"""How sure each verdict is: probabilities, sizes, and suspects that could stand in for one another."""

from dataclasses import dataclass

import numpy as np

from ...models.system import Array
from .equations import Mask
from .explanations import Explainer
from .mixture import Contamination
from .problem import Problem
from .suspects import Linearised, Suspects

_ALIKE = 4.0
"""Two explanations whose chi-squares differ by less than this cannot be told apart."""
_PLAUSIBLE = 0.15
"""Nor can a suspect be told from a reading that is gross in its place with this probability."""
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
    """Posterior probabilities, from every explanation near a doubtful reading, and single moves elsewhere."""
    extra, shares, size, size_sd = _single_moves(balances, suspects, mixture)
    alternatives = _alternatives(problem, balances, list(suspects))
    explainer, nearby, blamed = Explainer(balances, suspects, mixture), np.full(len(extra), np.nan), []
    for number, share in zip(suspects, shares, strict=True):
        local = explainer.around(number, share)
        pool, (instead, besides) = local.pool, local.probabilities()
        # Where a rival outside the pool is the error, those inside can only be extra ones.
        outside = share.copy()
        outside[pool] = 0.0
        inside, guilt = 1 - outside.sum(), besides[0]
        blamed.append(inside * guilt + outside @ extra)
        nearby[pool] = np.fmax(nearby[pool], inside * (instead + besides) + (1 - inside) * extra[pool])
        # A rival is twice as likely to be gross if the suspect is sound.
        is_rival = (inside * instead > _PLAUSIBLE) & (instead * guilt > 2 * besides * (1 - guilt))
        for k in np.flatnonzero(is_rival).tolist():
            if (rival := int(pool[k])) not in suspects and rival not in alternatives[number]:
                size[rival], size_sd[rival] = local.error(k)
                if _possible(problem, size)[rival]:
                    alternatives[number].append(rival)
    candidates = balances.candidates
    for number in np.flatnonzero(candidates & (extra > _PLAUSIBLE) & (shares.sum(axis=0) < 1e-3)).tolist():
        if np.isnan(nearby[number]):
            local = explainer.around(number, np.zeros(len(extra)))
            is_new = np.isnan(nearby[local.pool])
            nearby[local.pool[is_new]] = np.add(*local.probabilities())[is_new]
    probability = np.where(np.isnan(nearby), 1 - (1 - extra) * (1 - shares).prod(axis=0), nearby)
    probability[list(suspects)] = blamed
    probability, size, size_sd = np.where(candidates, [probability.clip(0, 1), size, size_sd], np.nan)
    return Evidence(probability, size, size_sd, alternatives)


def _single_moves(
    balances: Linearised, suspects: Suspects, mixture: Contamination
) -> tuple[Array, Array, Array, Array]:
    """Each reading's chance of being an extra error, and of standing in for each suspect; its size and sd.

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
    likeliest = np.vstack([extra, shares]).argmax(axis=0), np.arange(len(extra))
    likeliest[0][numbers] = places
    return extra, shares, (state.pull / precision)[likeliest], precision[likeliest] ** -0.5


def _possible(problem: Problem, sizes: Array) -> Mask:
    """Whether errors of these sizes would leave the true values within their bounds."""
    corrected, margin = problem.guess - sizes * problem.scale, 3 * problem.scale
    return np.asarray((corrected > problem.lower - margin) & (corrected < problem.upper + margin))


def _alternatives(problem: Problem, balances: Linearised, numbers: list[int]) -> dict[int, list[int]]:
    """For each suspect, the readings that would close the balances as well, whatever the error's size."""
    state = balances.fit(dict.fromkeys(numbers, _ANY_SIZE))
    sizes = state.pull[1:] / (state.stiffness[1:] + 1 / _ANY_SIZE)
    explained = sizes * state.pull[1:]
    own = explained[np.arange(len(numbers)), numbers][:, None]
    possible = balances.candidates & _possible(problem, sizes)
    unrelated = state.pull[0] ** 2 / (state.stiffness[0] + 1e-6)
    alike = possible & (explained > own * (1 - 1e-5) - _ALIKE) & (explained - unrelated > _ALIKE)
    alike[:, numbers] = False
    return {
        number: sorted(np.flatnonzero(alike[row]).tolist(), key=lambda k: -explained[row, k])
        for row, number in enumerate(numbers)
    }
