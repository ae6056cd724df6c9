"""Every way to explain the imbalance around one suspect, with its posterior probability.

Two errors on a loop of streams can look like two others on it, which no single swap reveals. So all the
subsets of the readings nearest to the suspect are weighed, while the suspects further off stay suspects.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...models.system import Array
from .equations import Index
from .mixture import Contamination
from .suspects import Linearised, Suspects

POOL = 11
_NEAR_SUSPECTS = 3


@dataclass(frozen=True)
class Explanations:
    """Subset s of the `pool` has the probability `chances[s]`, and holds reading k if bit k of s is set.

    The suspect is the pool's first reading. `pull` and `precision` are d and P + K⁻¹ within the pool.
    """

    pool: Index
    chances: Array
    pull: Array
    precision: Array

    def probabilities(self) -> tuple[Array, Array]:
        """That each reading is gross and the suspect sound, and that both are gross."""
        members = _members(len(self.pool))
        return self.chances[::2] @ members[::2], self.chances[1::2] @ members[1::2]

    def error(self, k: int) -> tuple[float, float]:
        """The size and sd of reading k's error, in the likeliest explanation that blames it."""
        members = _members(len(self.pool))
        chosen = np.flatnonzero(members[np.argmax(self.chances * members[:, k])])
        row = np.linalg.inv(self.precision[np.ix_(chosen, chosen)])[chosen.searchsorted(k)]
        return float(row @ self.pull[chosen]), float(np.sqrt(abs(row[chosen.searchsorted(k)])))


def explain(
    balances: Linearised, suspects: Suspects, mixture: Contamination, rivalry: Array
) -> list[Explanations]:
    """For each suspect. `rivalry[i]` is the chance that each reading alone would stand in for suspect i."""
    numbers, variances = np.fromiter(suspects, np.intp), np.fromiter(suspects.values(), float)
    rows = balances.rows(list(suspects))
    diagonal = balances.diagonal + 1 / mixture.spread
    likeness = rows**2 / diagonal / diagonal[numbers, None]
    among = rows[:, numbers] + np.diag(1 / variances)
    result = []
    for place, number in enumerate(suspects):
        near = np.argsort(-likeness[place, numbers])[: _NEAR_SUSPECTS + 1]
        closeness = likeness[place] * (1 + likeness[near].sum(axis=0)) + 10 * rivalry[place]
        closeness += likeness[place, numbers[near]] @ likeness[near]
        closeness[numbers[near]] *= 10
        closeness[number] = np.inf
        pool = np.argsort(np.where(balances.candidates, -closeness, np.inf))
        pool = pool[: min(POOL, balances.candidates.sum())]
        far = np.flatnonzero(~np.isin(numbers, pool))
        links = rows[np.ix_(far, pool)]
        gains = np.linalg.solve(among[np.ix_(far, far)], links).T
        own = np.array([suspects.get(k, suspects[number]) for k in pool.tolist()])
        pull = balances.pull[pool] - gains @ balances.pull[numbers[far]]
        precision = balances.rows(pool.tolist())[:, pool] - gains @ links + np.diag(1 / own)
        odds = _log_odds(pull, precision, own, mixture.w)
        chances = np.exp(odds - odds.max())
        result.append(Explanations(pool, chances / chances.sum(), pull, precision))
    return result


def _log_odds(pull: Array, precision: Array, variances: Array, w: float) -> Array:
    """Of every subset against the empty one. Each reading doubles the list: without it, then with it."""
    odds, d, p = np.zeros(1), pull[:, None], precision[:, :, None]
    for variance in variances:
        pivot = np.maximum(p[0, 0], 1 / variance)
        gain = np.log((1 - w) / w) + (d[0] ** 2 / pivot - np.log(variance * pivot)) / 2
        shares = p[1:, 0] / pivot
        odds = np.concatenate([odds, odds + gain])
        d = np.concatenate([d[1:], d[1:] - shares * d[0]], axis=-1)
        p = np.concatenate([p[1:, 1:], p[1:, 1:] - shares[:, None] * p[0, 1:]], axis=-1)
    return odds


@cache
def _members(count: int) -> Array:
    return np.asarray(np.arange(2**count)[:, None] >> np.arange(count) & 1, float)
