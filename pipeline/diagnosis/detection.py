"""The windowed innovation test."""

import numpy as np

from ..estimation.layout import Layout
from ..native.memory import Array
from .settings import DiagnosisSettings

DEFAULT_CHANCE = 1e-6  # of a false alarm on one row
SDS_PER_MEDIAN = 1.4826  # of a normal variable's absolute value
_MOST_CHANCE = 0.05
_TESTS = 4
_LEAST_BASELINE = 4  # windows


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
    soon absorbs. A fourth test, `leans`, is for slow faults. Each has a quarter of the false alarms
    allowed. Windows overlap, so the true rate is lower.
    """

    def __init__(self, settings: DiagnosisSettings) -> None:
        self.rate = settings.false_alarm_rate
        self.lengths = np.array([settings.window, max(2, settings.window // 8), 1])

    def chance(self, step: Array | float) -> Array:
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

    def leans(self, time: Array, errors: Array) -> bool:
        """Whether a sensor's innovations kept to one side in the last two windows. Asked once a window.

        A filter follows a slow fault so closely that their squares hardly grow. Model error makes them lean
        too, so each sensor's sum is judged by how far its sums over the oldest windows strayed.
        """
        window = int(self.lengths[0])
        if (count := len(errors) // window) < _LEAST_BASELINE + 2:
            return False
        blocks = errors[-count * window :].reshape(count, window, -1)
        sums, readings = np.nansum(blocks, axis=1), np.isfinite(blocks).sum(axis=1)
        strayed = np.abs(sums) / np.sqrt(np.maximum(readings, 1))
        usual = SDS_PER_MEDIAN * np.median(strayed[: max(_LEAST_BASELINE, count // 3)], axis=0)
        square = sums[-2:].sum(axis=0) ** 2 / np.maximum(readings[-2:].sum(axis=0), 1)
        chance = self.chance(np.diff(time[-window - 1 :])).sum() / (_TESTS * errors.shape[1])
        limit = chi_square_limit(np.ones(1), min(chance, _MOST_CHANCE))
        return bool((square > np.maximum(usual, 1) ** 2 * limit).any())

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
        return totals[..., 0], totals[..., 1], self.chance(step) / _TESTS
