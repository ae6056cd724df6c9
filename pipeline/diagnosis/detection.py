"""The windowed innovation test."""

import numpy as np

from ..estimation.layout import Layout
from ..native.memory import Array
from .settings import DiagnosisSettings

DEFAULT_CHANCE = 1e-6  # of a false alarm on one row
_MOST_CHANCE = 0.05


def chi_square_limit(degrees: Array, chance: Array | float) -> Array:
    """What a sum with these degrees of freedom exceeds with this chance."""
    from scipy.special import chdtri

    return np.asarray(chdtri(np.maximum(degrees, 1), chance))


def innovations(rows: Array, results: Array, layout: Layout) -> Array:
    """Each reading less its prediction, in sds. NaN where there is no reading."""
    readings = rows[:, 1 + len(layout.inputs) :]
    return (readings - results[:, layout.predicted]) / results[:, layout.spread]


def misfit(rows: Array, results: Array, layout: Layout) -> Array:
    """Two columns: each row's normalised innovation squared, and its degrees of freedom."""
    first = layout.statistics.start
    pairs = results[:, first : first + 2].copy()
    if any(layout.delays):  # a late sample is used in an earlier row, so this row's figures leave it out
        late = innovations(rows, results, layout)[:, np.flatnonzero(layout.delays)]
        pairs += np.column_stack([np.nansum(late**2, axis=1), np.isfinite(late).sum(axis=1)])
    return pairs


class InnovationTest:
    """With no fault, the sum of γ' V⁻¹ γ over a window is chi-square, with a degree for each reading.

    Beside the full window run one an eighth as long and one of a single row, for jumps that the filter
    soon absorbs. Each has a third of the false alarms allowed. Windows overlap, so the true rate is lower.
    """

    def __init__(self, settings: DiagnosisSettings) -> None:
        self.rate = settings.false_alarm_rate
        self.lengths = np.array([settings.window, max(2, settings.window // 8), 1])

    def chance(self, step: Array) -> Array:
        """Of a false alarm on rows that come `step` after the one before."""
        if self.rate is None:
            return np.full(np.shape(step), DEFAULT_CHANCE)
        return np.asarray(np.clip(self.rate * step, 1e-300, _MOST_CHANCE))

    def exceeded(self, time: Array, pairs: Array, level: float, count: int) -> Array:
        """Whether each of the last `count` rows raises an alarm, with variances `level` times the study's."""
        sums, degrees, chance = self._windows(time, pairs, count)
        if not (sums > level * (degrees + 2 * np.sqrt(degrees))).any():  # below every limit
            return np.zeros(count, dtype=bool)
        return np.asarray((sums > level * chi_square_limit(degrees, chance)).any(axis=0))

    def share(self, time: Array, pairs: Array) -> Array:
        """Each row's sum as a share of its threshold, in the window where that is highest."""
        sums, degrees, chance = self._windows(time, pairs, len(time))
        return np.asarray((sums / chi_square_limit(degrees, chance)).max(axis=0))

    def _windows(self, time: Array, pairs: Array, count: int) -> tuple[Array, Array, Array]:
        recent = slice(-count - self.lengths[0], None)
        time, pairs = time[recent], pairs[recent]
        running = np.zeros((len(time) + 1, 2))
        np.cumsum(np.minimum(pairs, 1e9), axis=0, out=running[1:])  # so that one wild row swamps no others
        ends = np.arange(len(time) - count, len(time))
        totals = running[ends + 1] - running[np.maximum(ends + 1 - self.lengths[:, None], 0)]
        step = time[ends] - time[np.maximum(ends - 1, 0)]
        return totals[..., 0], totals[..., 1], self.chance(step) / len(self.lengths)
