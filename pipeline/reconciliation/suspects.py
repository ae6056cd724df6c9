"""The search for the likeliest set of gross errors, on the linearised balances.

Let e be the readings' errors in sds, P the projection, and d = P e. If the suspects S carry gross errors
of variances K, the least -2 log(likelihood) over all balanced values is, but for a constant,

    -d_Sᵀ (P_SS + K⁻¹)⁻¹ d_S + the suspects' penalties.

Adding, dropping or swapping one suspect changes this by a rank-one term. So every such move is priced
at once, from the diagonal of P and the suspects' rows, with no new solve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ...models.system import Array
from .equations import DENSE_UP_TO, Index, Mask
from .mixture import Contamination

Suspects: TypeAlias = dict[int, float]
"""Each suspect's position, and the variance of its gross error."""

_NEIGHBOURS, _SWEEPS = 120, 3
_MARGIN = 3
"""Linearising misprices a set, so those within this many penalties of the best are kept."""


class Fit(NamedTuple):
    """The state of the balances given some suspects.

    Row 0 of `pull` and `stiffness` is d and the diagonal of P with the suspects allowed for. Row i + 1 is
    the same with suspect i cleared. A reading's gross error would have the size pull / stiffness.
    """

    sizes: Array
    size_variances: Array
    explained: float
    pull: Array
    stiffness: Array


@dataclass(frozen=True)
class Linearised:
    """d, and the diagonal and rows of P. Only `candidates` can be blamed."""

    pull: Array
    diagonal: Array
    rows: Callable[[list[int]], Array]
    candidates: Mask

    def fit(self, suspects: Suspects) -> Fit:
        numbers = np.fromiter(suspects, np.intp)
        rows = self.rows(list(suspects))
        block = rows.take(numbers, axis=1)
        block.flat[:: len(numbers) + 1] += [1 / variance for variance in suspects.values()]
        covariance = np.linalg.inv(block)
        gains, own, variances = covariance @ rows, self.pull[numbers], covariance.diagonal()
        sizes = covariance @ own
        pull, stiffness = np.empty((2, len(numbers) + 1, len(self.pull)))
        pull[0] = self.pull - sizes @ rows
        stiffness[0] = np.maximum(self.diagonal - (rows * gains).sum(axis=0), 1e-14)
        shares = gains / variances[:, None]
        pull[1:] = pull[0] + shares * sizes[:, None]
        stiffness[1:] = stiffness[0] + shares * gains
        return Fit(sizes, np.asarray(variances, float), float(sizes @ own), pull, stiffness)

    def part(self, pool: Index, pull: Array) -> "Linearised":
        def rows(numbers: list[int]) -> Array:
            return self.rows(pool[numbers].tolist())[:, pool]

        return Linearised(pull, self.diagonal[pool], rows, self.candidates[pool])


def suspects_at(errors: Array, candidates: Mask, mixture: Contamination) -> Suspects:
    """The readings whose corrections pass the threshold."""
    numbers = np.flatnonzero(candidates & (np.abs(errors) > mixture.threshold))
    variances = mixture.variance(errors[numbers] ** 2)
    return dict(zip(numbers.tolist(), variances.tolist(), strict=True))


def search(balances: Linearised, start: Suspects, mixture: Contamination, thorough: bool) -> list[Suspects]:
    """Likely sets of suspects, best first."""
    if len(balances.pull) > DENSE_UP_TO:
        return [_search_by_parts(balances, start, mixture, thorough)]
    return _Descent(balances, mixture).explore(start, thorough)


def _search_by_parts(
    balances: Linearised, start: Suspects, mixture: Contamination, thorough: bool
) -> Suspects:
    """Search around one doubtful reading at a time, holding the other errors at their sizes.

    A move then costs the same on any sheet, so the work grows only with the number of errors.
    """
    suspects, state = dict(start), balances.fit(start)
    pull, sizes = state.pull[0], np.zeros(len(balances.pull))
    sizes[list(start)] = state.sizes
    inverse = balances.candidates / (balances.diagonal + 1 / mixture.spread)
    settled: set[int] = set()
    for _ in range(_SWEEPS):
        doubt = np.where(
            sizes == 0, pull**2 * inverse, np.maximum(sizes**2 * balances.diagonal, mixture.penalty)
        )
        for centre in np.argsort(-doubt)[: np.count_nonzero(doubt >= mixture.penalty)].tolist():
            is_doubtful = centre in suspects or pull[centre] ** 2 * inverse[centre] >= mixture.penalty
            if centre in settled or not is_doubtful:
                continue
            closeness = balances.rows([centre])[0] ** 2 * inverse
            closeness[list(suspects)] *= 10
            closeness[centre] = np.inf
            pool = np.argpartition(-closeness, _NEIGHBOURS)[:_NEIGHBOURS]
            old = {k: suspects.pop(number) for k, number in enumerate(pool.tolist()) if number in suspects}
            pull = pull + sizes[pool[list(old)]] @ balances.rows(pool[list(old)].tolist())
            part = balances.part(pool, pull[pool])
            focus = int(np.flatnonzero(pool == centre)[0])
            new = _Descent(part, mixture).explore(old, thorough, focus)[0]
            numbers = pool[list(new)].tolist()
            sizes[pool] = 0.0
            sizes[numbers] = part.fit(new).sizes
            pull = pull - sizes[numbers] @ balances.rows(numbers)
            suspects.update(zip(numbers, new.values(), strict=True))
            settled.add(centre)
    return suspects


class _Descent:
    """Takes the best single move until none helps."""

    def __init__(self, balances: Linearised, mixture: Contamination) -> None:
        self._balances, self._mixture = balances, mixture
        self._closed = np.where(balances.candidates, 0.0, np.inf)
        self._ends: dict[tuple[frozenset[int], int | None], tuple[float, Suspects]] = {}

    def explore(self, start: Suspects, thorough: bool, focus: int | None = None) -> list[Suspects]:
        """Local optima, best first. If `thorough`, each suspect (or only `focus`) is barred in turn, to see
        what else explains the data."""
        found = [self._descend(start)]
        tried: set[int] = set()
        if thorough:
            found.append(self._descend({}))
        for _ in range(len(self._closed) if thorough else 0):
            cost, best = min(found, key=lambda pair: pair[0])
            number = next((k for k in best if k not in tried and focus in (None, k)), None)
            if number is None:
                break
            tried.add(number)
            found.append(self._descend({k: v for k, v in best.items() if k != number}, barred=number))
            found.append(self._descend(found[-1][1]))
            if found[-1][0] < cost - 1e-3:
                tried.clear()
        ranked = sorted(found, key=lambda pair: pair[0])
        near = [
            suspects for cost, suspects in ranked if cost < ranked[0][0] + _MARGIN * self._mixture.penalty
        ]
        return list({frozenset(suspects): suspects for suspects in near}.values())

    def _descend(self, suspects: Suspects, barred: int | None = None) -> tuple[float, Suspects]:
        path = []
        while (state := (frozenset(suspects), barred)) not in self._ends:
            path.append(state)
            cost, better = self._best_move(suspects, barred)
            if better is None or len(path) > 2 * len(self._closed):
                self._ends[state] = cost, suspects
            else:
                suspects = better
        self._ends.update(dict.fromkeys(path, self._ends[state]))
        return self._ends[state]

    def _best_move(self, suspects: Suspects, barred: int | None) -> tuple[float, Suspects | None]:
        """The cost of these suspects, and a better set one move away if there is one."""
        numbers, mixture, state = list(suspects), self._mixture, self._balances.fit(suspects)
        penalties = mixture.price(np.fromiter(suspects.values(), float))
        square, stiffness = state.pull**2, state.stiffness
        usual = mixture.penalty - square / (stiffness + 1 / mixture.spread)
        wide = mixture.variance(square / stiffness**2)
        widened = mixture.price(wide) - square / (stiffness + 1 / wide)
        change = self._closed + np.minimum(usual, widened)
        # A suspect can be swapped only for itself, which refits its variance.
        places = np.arange(1, len(numbers) + 1), np.array(numbers, np.intp)
        refits = change[places]
        change[:, places[1]] = np.inf
        change[places] = refits
        if barred is not None:
            change[:, barred] = np.inf
        drops = state.sizes**2 / state.size_variances - penalties
        change[1:] += drops[:, None]
        cost, enough = float(penalties.sum()) - state.explained, -1e-3 - 1e-12 * state.explained
        row, number = divmod(int(change.argmin()), change.shape[1])
        if numbers and drops.min() < min(change[row, number], enough):
            return cost, {k: v for k, v in suspects.items() if k != numbers[int(drops.argmin())]}
        if change[row, number] >= enough:
            return cost, None
        kept = {k: v for k, v in suspects.items() if not row or k != numbers[row - 1]}
        is_wide = widened[row, number] < usual[row, number]
        return cost, {**kept, number: float(wide[row, number]) if is_wide else mixture.spread}
