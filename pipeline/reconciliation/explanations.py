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

_POOL, _NEAR_SUSPECTS = 11, 4


@dataclass(frozen=True)
class Explanations:
    """Subset s of the `pool` has the probability `chances[s]`, and holds reading k if bit k of s is set.

    The centre is the pool's first reading. `pull` and `precision` are d and P + K⁻¹ within the pool.
    """

    pool: Index
    chances: Array
    pull: Array
    precision: Array

    def probabilities(self) -> tuple[Array, Array]:
        """That each reading is gross and the centre sound, and that both are gross."""
        members = _members(len(self.pool))
        return self.chances[::2] @ members[::2], self.chances[1::2] @ members[1::2]

    def error(self, k: int) -> tuple[float, float]:
        """The size and sd of reading k's error, in the likeliest explanation that blames it."""
        members = _members(len(self.pool))
        chosen = np.flatnonzero(members[np.argmax(self.chances * members[:, k])])
        row = np.linalg.inv(self.precision[np.ix_(chosen, chosen)])[chosen.searchsorted(k)]
        return float(row @ self.pull[chosen]), float(np.sqrt(abs(row[chosen.searchsorted(k)])))


class Explainer:
    def __init__(self, balances: Linearised, suspects: Suspects, mixture: Contamination) -> None:
        self._balances, self._suspects, self._mixture = balances, suspects, mixture
        self._numbers, self._rows = np.fromiter(suspects, np.intp), balances.rows(list(suspects))
        self._diagonal = balances.diagonal + 1 / mixture.spread
        self._among = self._rows[:, self._numbers] + np.diag([1 / variance for variance in suspects.values()])

    def around(self, centre: int, rivalry: Array) -> Explanations:
        """`rivalry` is the chance that each reading alone would stand in for `centre`."""
        balances, suspects, pool = self._balances, self._suspects, self._pool(centre, rivalry)
        far = np.flatnonzero(~np.isin(self._numbers, pool))
        links = self._rows[np.ix_(far, pool)]
        gains = np.linalg.solve(self._among[np.ix_(far, far)], links).T
        usual = suspects.get(centre, self._mixture.spread)
        variances = np.array([suspects.get(k, usual) for k in pool.tolist()])
        pull = balances.pull[pool] - gains @ balances.pull[self._numbers[far]]
        precision = balances.rows(pool.tolist())[:, pool] - gains @ links + np.diag(1 / variances)
        odds = _log_odds(pull, precision, variances, self._mixture.w)
        chances = np.exp(odds - odds.max())
        return Explanations(pool, chances / chances.sum(), pull, precision)

    def _pool(self, centre: int, rivalry: Array) -> Index:
        """The readings whose corrections correlate most with those of `centre` and the suspects near it."""
        (own,), candidates = self._likeness([centre]), self._balances.candidates
        near = self._numbers[np.argsort(-own[self._numbers])[:_NEAR_SUSPECTS]]
        theirs = self._likeness(near.tolist())
        closeness = own * (1 + theirs.sum(axis=0)) + own[near] @ theirs + 10 * rivalry
        closeness[near] *= 10
        closeness[centre] = np.inf
        return np.argsort(np.where(candidates, -closeness, np.inf))[: min(_POOL, candidates.sum())]

    def _likeness(self, numbers: list[int]) -> Array:
        return np.asarray(self._balances.rows(numbers) ** 2 / self._diagonal / self._diagonal[numbers, None])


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
