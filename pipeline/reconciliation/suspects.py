"""The search for the likeliest set of gross errors, on the linearised balances.

Let e be the readings' errors in sds, P the projection, and d = P e. If the suspects S carry gross errors
of variances K, the least -2 log(likelihood) over all balanced values is, but for a constant,

    -d_Sᵀ (P_SS + K⁻¹)⁻¹ d_S + the suspects' penalties.

Adding, dropping or swapping one suspect changes this by a rank-one term. So every such move is priced
at once, from the diagonal of P and the suspects' rows, with no new solve.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...models.system import Array
from .equations import Mask
from .mixture import TAIL, Contamination
from .projection import Projection

Suspects: TypeAlias = dict[int, float]
"""Each suspect's position, and the variance of its gross error."""

_WORK = 3e8
"""A search prices about this many moves at most, which bounds its time on any sheet."""


@dataclass(frozen=True)
class Fit:
    """The state of the balances given some suspects.

    Row 0 of `pull` and `stiffness` is d and the diagonal of P with the suspects allowed for. Row i + 1 is
    the same with suspect i cleared. A reading's gross error would have the size pull / stiffness.
    """

    sizes: Array
    size_variances: Array
    explained: float
    pull: Array
    stiffness: Array


def fit(projection: Projection, pull: Array, suspects: Suspects) -> Fit:
    numbers = list(suspects)
    rows = projection.rows(numbers)
    block = rows.take(numbers, axis=1)
    block.flat[:: len(numbers) + 1] += [1 / variance for variance in suspects.values()]
    covariance = np.linalg.inv(block)
    gains, own, variances = covariance @ rows, pull.take(numbers), covariance.diagonal()
    sizes = covariance @ own
    pulls, stiffness = np.empty((2, len(numbers) + 1, len(pull)))
    pulls[0] = pull - sizes @ rows
    stiffness[0] = np.maximum(projection.diagonal - np.einsum("ij,ij->j", rows, gains), 1e-14)
    shares = gains / variances[:, None]
    pulls[1:] = pulls[0] + shares * sizes[:, None]
    stiffness[1:] = stiffness[0] + shares * gains
    return Fit(sizes, variances, float(sizes @ own), pulls, stiffness)


class Search:
    """Descent by single moves, from several starts. `candidates` marks the readings that can be blamed."""

    def __init__(
        self, projection: Projection, errors: Array, candidates: Mask, mixture: Contamination
    ) -> None:
        self._projection, self._pull, self._mixture = projection, projection(errors), mixture
        self._barred = np.where(candidates, 0.0, np.inf)
        self._moves: dict[tuple[frozenset[int], int | None], tuple[float, Suspects]] = {}
        self._work = 0.0
        self.cut_short = False

    def explore(self, start: Suspects) -> list[Suspects]:
        """Local optima, best first. Each suspect in turn is barred, to see what else explains the data."""
        found = [self.descend(start)]
        self.cut_short = self._work > _WORK
        found.append(self.descend({}))
        tried: set[int] = set()
        while self._work <= _WORK:
            cost, best = min(found, key=lambda pair: pair[0])
            number = next((number for number in best if number not in tried), None)
            if number is None:
                break
            tried.add(number)
            _, other = self.descend({k: v for k, v in best.items() if k != number}, barred=number)
            found.append(self.descend(other))
            if found[-1][0] < cost - 1e-3:
                tried.clear()
        distinct = {frozenset(suspects): (cost, suspects) for cost, suspects in reversed(found)}
        ranked = sorted(distinct.values(), key=lambda pair: pair[0])
        return [suspects for cost, suspects in ranked if cost < ranked[0][0] + self._mixture.penalty]

    def descend(self, suspects: Suspects, barred: int | None = None) -> tuple[float, Suspects]:
        """Take the best move until none helps."""
        path = []
        while (state := (frozenset(suspects), barred)) not in self._moves:
            path.append(state)
            cost, better = self._best_move(suspects, barred)
            if better is None or self._work > _WORK or len(path) > 4 * len(self._pull):
                self._moves[state] = cost, suspects
            else:
                suspects = better
        self._moves.update(dict.fromkeys(path, self._moves[state]))
        return self._moves[state]

    def _best_move(self, suspects: Suspects, barred: int | None) -> tuple[float, Suspects | None]:
        numbers, spread = list(suspects), self._mixture.spread
        self._work += (len(numbers) + 1) * len(self._pull) * (1 + len(numbers) / 200)
        state = fit(self._projection, self._pull, suspects)
        penalties = self._penalty(np.fromiter(suspects.values(), float))
        square = state.pull**2
        change = self._mixture.penalty - square / (state.stiffness + 1 / spread)
        variances = np.full(change.shape, spread)
        wild = (square > TAIL**2 * spread * state.stiffness**2) & (square > TAIL**2 * state.stiffness)
        if wild.any():
            wide = square[wild] / (TAIL * state.stiffness[wild]) ** 2
            widened = self._penalty(wide) - square[wild] / (state.stiffness[wild] + 1 / wide)
            variances[wild] = np.where(widened < change[wild], wide, spread)
            change[wild] = np.minimum(widened, change[wild])
        # A suspect may be swapped only for itself, which refits its variance.
        places = np.arange(1, len(numbers) + 1)
        refits = change[places, numbers]
        change += self._barred
        change[:, numbers if barred is None else [*numbers, barred]] = np.inf
        change[places, numbers] = refits
        drops = state.sizes**2 / state.size_variances - penalties
        change[1:] += drops[:, None]
        cost = float(penalties.sum()) - state.explained
        row, number = divmod(int(change.argmin()), change.shape[1])
        enough = -1e-3 - 1e-10 * state.explained
        if numbers and drops.min() < min(change[row, number], enough):
            return cost, {k: v for k, v in suspects.items() if k != numbers[int(drops.argmin())]}
        if change[row, number] >= enough:
            return cost, None
        kept = {k: v for k, v in suspects.items() if not row or k != numbers[row - 1]}
        return cost, {**kept, number: min(float(variances[row, number]), 1e12)}

    def _penalty(self, variances: Array) -> Array:
        return np.asarray(self._mixture.penalty + TAIL**2 * np.log(variances / self._mixture.spread))


def suspects_at(errors: Array, candidates: Mask, mixture: Contamination) -> Suspects:
    """The readings whose corrections pass the threshold."""
    numbers = np.flatnonzero(candidates & (np.abs(errors) > mixture.threshold))
    variances = np.clip((errors[numbers] / TAIL) ** 2, mixture.spread, 1e12)
    return dict(zip(numbers.tolist(), variances.tolist(), strict=True))
