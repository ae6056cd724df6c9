"""Many periods at once: the meters that are wrong again and again, and the contamination they show."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...models.errors import InputError, NumericalError, PlantcWarning, located
from .flowsheet import Flowsheet, Key
from .mixture import TAIL, Contamination
from .reconciler import check_choices, reconcile
from .result import GlobalTest, Reconciliation, Value

if TYPE_CHECKING:
    import pandas as pd

_PRIOR_READINGS, _PRIOR_ERRORS = 10.0, 1.0
"""The defaults count as this much data, so that a few clean periods cannot drive w to 1."""


@dataclass(frozen=True)
class Record:
    """A meter's history. `suspected` counts periods in which it was blamed, or could not be told from the one
    blamed. It is `persistent` if chance would rarely do that, at the rate of the other meters.
    """

    stream: str
    quantity: str
    periods: tuple[str, ...]
    checked: int
    mean_size: float
    persistent: bool

    @property
    def key(self) -> Key:
        return Key(self.stream, self.quantity)

    @property
    def suspected(self) -> int:
        return len(self.periods)


@dataclass(frozen=True, eq=False)
class Periods:
    """Each period's result, and the record of each meter that was ever suspected, worst first."""

    results: Mapping[str, Reconciliation]
    records: tuple[Record, ...]

    @property
    def global_test(self) -> GlobalTest:
        """The test on all the periods together."""
        tests = [result.global_test for result in self.results.values()]
        return GlobalTest.of(sum(t.chi_square for t in tests), sum(t.degrees_of_freedom for t in tests))

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        tables = {period: result.table() for period, result in self.results.items()}
        return pd.concat(tables, names=["period"]).reset_index(level=0).reset_index(drop=True)


def reconcile_periods(
    sheets: Mapping[str, Flowsheet],
    method: str = "robust",
    *,
    contamination: Contamination | None = None,
    solver: str = "reweighting",
) -> Periods:
    """Reconcile each period by itself, then compare them."""
    check_choices(method, solver, contamination)
    if not sheets:
        raise InputError("There are no periods. Give a flowsheet for each.")
    results = {}
    for period, sheet in sheets.items():
        place = f'period "{period}"' if period != "" else ""
        try:
            with located(place):
                results[period] = reconcile(sheet, method, contamination=contamination, solver=solver)
        except NumericalError as error:
            raise NumericalError(f"{place}: {error}" if place else str(error)) from None
    return Periods(results, _records(results))


def _records(results: Mapping[str, Reconciliation]) -> tuple[Record, ...]:
    from scipy.special import bdtrc

    checked: dict[Key, int] = defaultdict(int)
    suspected: dict[Key, dict[str, Value]] = defaultdict(dict)
    for period, result in results.items():
        for key, value in result.values.items():
            checked[key] += value.gross_error or not math.isnan(value.probability)
            if value.gross_error or value.alternatives:
                suspected[key][period] = value
    # The median keeps a few bad meters from raising the rate that they are judged against.
    rates = [len(suspected.get(key, ())) / count for key, count in checked.items() if count]
    rate = min(max(float(np.median(rates or [0.0])), float(np.mean(rates or [0.0])) / 2, 0.01), 0.1)
    records = []
    for key, values in suspected.items():
        chance = bdtrc(len(values) - 1, checked[key], rate)
        size = float(np.mean([value.error_size for value in values.values()]))
        persistent = len(values) > 1 and bool(
            chance < max(0.05 / len(rates), 1e-4) or len(values) == checked[key]
        )
        records.append(Record(*key, tuple(values), checked[key], size, persistent))
    return tuple(sorted(records, key=lambda record: (not record.persistent, -record.suspected)))


def estimate_contamination(sheets: Mapping[str, Flowsheet] | Iterable[Flowsheet]) -> Contamination:
    """w and the ratio of sds from several periods, by expectation-maximisation.

    1 - w becomes the mean probability of a gross error, and ratio² - 1 their mean square size in sds.
    """
    named = sheets if isinstance(sheets, Mapping) else {str(k): sheet for k, sheet in enumerate(sheets, 1)}
    mixture = default = Contamination()
    for _ in range(20):
        results = reconcile_periods(named, contamination=mixture).results.values()
        checked = [v for result in results for v in result.values.values() if not math.isnan(v.probability)]
        if not checked:
            raise InputError("No reading is redundant, so w and the ratio cannot be estimated. Measure more.")
        probability = np.array([v.probability for v in checked])
        squares = np.array([(v.error_size**2 + v.error_sd**2) / v.measured_sd**2 for v in checked])
        expected = float(probability.sum())
        share = (expected + _PRIOR_READINGS * (1 - default.w)) / (len(checked) + _PRIOR_READINGS)
        total = (
            probability @ np.minimum(squares, (TAIL * default.ratio) ** 2) + _PRIOR_ERRORS * default.spread
        )
        last = mixture
        mixture = Contamination(
            1 - min(share, 0.5), max(math.sqrt(1 + total / (expected + _PRIOR_ERRORS)), 3.0)
        )
        if abs(mixture.ratio / last.ratio - 1) < 0.01 and abs((1 - mixture.w) / (1 - last.w) - 1) < 0.01:
            break
    if expected < 5 or share > 0.3:
        remedy = "Add periods." if expected < 5 else "The sds may be too small."
        message = (
            f"The data hold about {expected:.0f} gross errors in {len(checked)} checked readings, "
            f"so the estimates of w and the ratio are rough. {remedy}"
        )
        warnings.warn(message, PlantcWarning, stacklevel=2)
    return mixture
