"""Wild readings: the explanation of an alarm that needs no lasting fault."""

import math
from collections.abc import Sequence

import numpy as np

from ..native.memory import Array
from .bank import Bank
from .detection import SDS_PER_MEDIAN, innovations

Place = tuple[int, int]  # a row of the bank, and a sensor

_MOST = 8
_WILD = 4.0  # sds


def find_outliers(bank: Bank, since: int, level: float) -> tuple[float, list[tuple[int, str]]]:
    """The log ratio for leaving out a few readings from this row on, and their rows and sensors.

    They are picked greedily. One counts only if it stands out both from its sensor's other innovations
    and from the next of them, so that neither high noise nor the start of a fault is taken for spikes.
    """
    trial = _Trial(bank, int(bank.at[since]))
    picked: list[Place] = []
    while len(picked) < _MOST:
        distance = np.nan_to_num(trial.distances(picked)) / math.sqrt(level)
        for place in picked:
            distance[place] = 0
        if distance.max() < _WILD:
            break
        # A wild reading spoils the predictions after it, so the largest innovation may be an echo.
        rows = {int(np.argmax(distance.max(axis=1) >= least)) for least in (_WILD, distance.max() / 2)}
        places = [(row, int(distance[row].argmax())) for row in sorted(rows)]
        picked.append(max(places, key=lambda place: trial.log_ratio([*picked, place])))
    if not picked:
        return -math.inf, []
    picked = picked[: max(range(1, len(picked) + 1), key=lambda count: trial.log_ratio(picked[:count]))]
    wild = _standing_out(trial.distances(picked), trial.spreads(picked), picked)
    sensors = bank.layout.sensors
    named = [(int(np.searchsorted(bank.at, trial.first + row)), sensors[sensor]) for row, sensor in wild]
    return trial.log_ratio(wild), named


def _standing_out(distance: Array, spread: Array, picked: list[Place]) -> list[Place]:
    rest = distance.copy()
    for place in picked:
        rest[place] = np.nan
    wild = []
    for row, sensor in picked:
        read = np.flatnonzero(np.isfinite(rest[:, sensor]))
        if len(later := read[read > row]):
            usual = max(1.0, SDS_PER_MEDIAN * float(np.median(rest[read, sensor])))
            own, following = (distance[at, sensor] * spread[at, sensor] for at in (row, later[0]))
            if distance[row, sensor] > _WILD * usual and own > 2 * following:
                wild.append((row, sensor))
    return wild


class _Trial:
    """The bank's rows from `first` on, with some readings left out."""

    def __init__(self, bank: Bank, first: int) -> None:
        self.bank, self.first, self.layout = bank, first, bank.layout
        self._results: dict[tuple[Place, ...], Array] = {(): bank.results[first:]}

    def distances(self, left_out: Sequence[Place]) -> Array:
        return np.abs(innovations(self.bank.rows[self.first :], self._run(left_out), self.layout))

    def spreads(self, left_out: Sequence[Place]) -> Array:
        return self._run(left_out)[:, self.layout.spread]

    def log_ratio(self, left_out: Sequence[Place]) -> float:
        """A reading that is left out counts as fitted exactly. Each after the first costs as one 4 sd out."""
        results, at = self._run(left_out), self.layout.statistics.start + 2
        spreads = np.array([self.spreads(left_out)[place] for place in left_out])
        credit = -np.log(spreads * math.sqrt(2 * math.pi)).sum() - (len(left_out) - 1) * _WILD**2 / 2
        ratio = float(credit + np.sum(results[:, at] - self._run(())[:, at]))
        return -math.inf if math.isnan(ratio) else ratio

    def _run(self, left_out: Sequence[Place]) -> Array:
        if (key := tuple(left_out)) not in self._results:
            rows = self.bank.rows[self.first :].copy()
            for row, sensor in left_out:
                rows[row, 1 + len(self.layout.inputs) + sensor] = np.nan
            self._results[key] = self.bank.run(self.first, rows)
        return self._results[key]
