"""Where each name lies in the rows that a kernel reads and writes. Needs only NumPy, and is exported."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property


class Flag(IntFlag):
    """What was unusual about a row."""

    OUTLIER = 1  # a reading lay more than 5 sd from its prediction, or beyond the gate
    REJECTED = 2  # a reading was left out
    COLLAPSE = 4  # nearly all weight fell on a few particles
    FALLBACK = 8  # a solve failed, and the Kalman filter's estimate stands in

    __iter__ = None  # type: ignore[assignment]  # or pandas takes a flag for a list in `column & flag`


OUTLIER_SDS = 5.0


@dataclass(frozen=True)
class Layout:
    """A row is [t, inputs, readings], with NaN for an input that is held or a reading that is absent.

    A result is each name's mean and sd in turn, each sensor's prediction, the sd of each reading about
    that, four statistics, and the names' values at each quantile.
    """

    model: str
    method: str
    time_unit: str
    names: tuple[str, ...]
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    sensors: tuple[str, ...]
    delays: tuple[float, ...]
    quantiles: tuple[float, ...]
    fingerprint: tuple[float, ...]
    seconds: float  # in the time unit

    @cached_property
    def input_at(self) -> dict[str, int]:
        return {name: 1 + k for k, name in enumerate(self.inputs)}

    @cached_property
    def reading_at(self) -> dict[str, int]:
        return {name: 1 + len(self.inputs) + k for k, name in enumerate(self.sensors)}

    @cached_property
    def row_length(self) -> int:
        return 1 + len(self.inputs) + len(self.sensors)

    @cached_property
    def mean_at(self) -> dict[str, int]:
        return {name: 2 * k for k, name in enumerate(self.names)}

    @cached_property
    def predicted(self) -> slice:
        return slice(2 * len(self.names), 2 * len(self.names) + len(self.sensors))

    @cached_property
    def spread(self) -> slice:
        return slice(self.predicted.stop, self.predicted.stop + len(self.sensors))

    @cached_property
    def statistics(self) -> slice:
        """The normalised innovation squared, the readings used, their log-likelihood, and the flags."""
        return slice(self.spread.stop, self.spread.stop + 4)

    @cached_property
    def result_length(self) -> int:
        return int(self.statistics.stop) + len(self.quantiles) * len(self.names)
