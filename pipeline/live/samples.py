"""Turning a stream of samples into rows."""

import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from ..data.settings import Column

_MOST_WAITING = 1000  # for each variable


@dataclass(frozen=True)
class Sample:
    """`value` is NaN where the quality is not good. With no `taken`, it counts as taken at its row."""

    value: float
    taken: datetime | None


class Sampler:
    """Gives each variable's newest sample to the next row. No reading is used twice.

    `oldest` is how many seconds old each sensor's reading may be. An input may rest for days.
    """

    def __init__(
        self, columns: Mapping[str, Column], oldest: Mapping[str, float], since: datetime | None
    ) -> None:
        self.columns, self.oldest = columns, oldest
        self.bad: Counter[str] = Counter()
        self.stale: Counter[str] = Counter()
        self.lacking = set(columns)  # those with no sample yet, or whose newest is bad
        self._waiting: dict[str, deque[Sample]] = {name: deque(maxlen=_MOST_WAITING) for name in columns}
        self._used: dict[str, datetime | None] = dict.fromkeys(oldest, since)

    def add(self, name: str, sample: Sample) -> None:
        self._waiting[name].append(sample)

    def row(self, stamp: datetime, ahead: float = 0.0) -> dict[str, float]:
        """NaN where there is nothing new and good. The server's clock is now `ahead` seconds past `stamp`."""
        return {name: self._value(name, stamp, ahead) for name in self.columns}

    def _value(self, name: str, stamp: datetime, ahead: float) -> float:
        waiting, column, newest, age = self._waiting[name], self.columns[name], None, 0.0
        while waiting:
            next_age = (stamp - (waiting[0].taken or stamp)).total_seconds()
            if -ahead - self.oldest.get(name, 1.0) <= next_age < 0:  # it belongs to a later row
                break
            newest, age = waiting.popleft(), next_age
        if newest is None:
            return math.nan
        if not math.isfinite(newest.value) or newest.value in column.missing:
            self.bad[name] += 1
            self.lacking.add(name)
            return math.nan
        self.lacking.discard(name)
        if name in self.oldest:
            used = self._used[name]
            if abs(age) > self.oldest[name] or (used and newest.taken and newest.taken <= used):
                self.stale[name] += 1
                return math.nan
            self._used[name] = newest.taken
        return column.scale * newest.value + column.offset
