"""What an estimator hands back. Needs only NumPy, and is exported."""

from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from ...models.errors import InputError, suggest
from ..native.memory import Array
from .layout import Flag, Layout

Value = TypeVar("Value", float, Array)


class _Result(Mapping[str, Value], Generic[Value]):
    """Means by name. Nothing is unpacked until it is asked for."""

    __slots__ = ("layout", "time")
    layout: Layout
    time: Value

    def _at(self, position: int) -> Value:
        raise NotImplementedError

    def _named(self, positions: Mapping[str, int]) -> Mapping[str, Value]:
        return {name: self._at(at) for name, at in positions.items()}

    def __getitem__(self, name: str) -> Value:
        try:
            return self._at(self.layout.mean_at[name])
        except KeyError:
            raise KeyError(f'"{name}" is not estimated.{suggest(name, self.layout.names)}') from None

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.names)

    def __len__(self) -> int:
        return len(self.layout.names)

    @property
    def sd(self) -> Mapping[str, Value]:
        return self._named({name: at + 1 for name, at in self.layout.mean_at.items()})

    @property
    def predicted(self) -> Mapping[str, Value]:
        """What each sensor was expected to read, before its reading was used."""
        return self._named({n: k for k, n in enumerate(self.layout.sensors, self.layout.predicted.start)})

    @property
    def predicted_sd(self) -> Mapping[str, Value]:
        """The sd of each reading about its prediction, sensor noise included."""
        return self._named({n: k for k, n in enumerate(self.layout.sensors, self.layout.spread.start)})

    @property
    def nis(self) -> Value:
        """The normalised innovation squared: chi-square with `used` degrees of freedom if all is well."""
        return self._at(self.layout.statistics.start)

    @property
    def used(self) -> Value:
        """How many readings were used."""
        return self._at(self.layout.statistics.start + 1)

    @property
    def log_likelihood(self) -> Value:
        """Of the row's readings, given all earlier ones."""
        return self._at(self.layout.statistics.start + 2)

    @property
    def quantiles(self) -> dict[float, dict[str, Value]]:
        """A particle filter's quantiles: level, then name."""
        names, first = self.layout.names, self.layout.statistics.stop
        return {
            level: {name: self._at(k) for k, name in enumerate(names, first + j * len(names))}
            for j, level in enumerate(self.layout.quantiles)
        }


class Estimate(_Result[float]):
    """One row's estimate: `estimate["x1"]`, `estimate.sd["x1"]`."""

    __slots__ = ("_packed",)

    def __init__(self, layout: Layout, time: float, packed: bytes) -> None:
        self.layout, self.time, self._packed = layout, time, packed

    def _at(self, position: int) -> float:
        return memoryview(self._packed).cast("d")[position]

    @property
    def flags(self) -> Flag:
        return Flag(int(self._at(self.layout.statistics.stop - 1)))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={self[name]:.6g} ± {sd:.3g}" for name, sd in self.sd.items())
        return f"Estimate(time={self.time:g}, {values})"


class Estimates(_Result[Array]):
    """The same for many rows, with an array in place of each number."""

    __slots__ = ("values_by_row",)

    def __init__(self, layout: Layout, time: Array, values_by_row: Array) -> None:
        self.layout, self.time, self.values_by_row = layout, time, values_by_row

    def _at(self, position: int) -> Array:
        return self.values_by_row[:, position]

    def _column(self, position: int) -> Any:
        """For `columns`: anything that gives arrays when sliced."""
        return self._at(position)

    @property
    def flags(self) -> np.ndarray[Any, np.dtype[np.int64]]:
        return self._at(self.layout.statistics.stop - 1).astype(np.int64)

    def columns(self) -> dict[str, Any]:
        """NAME and NAME_sd for each name, then any quantiles as NAME_q05, then the flags."""
        layout = self.layout
        moments = (name + suffix for name in layout.names for suffix in ("", "_sd"))
        quantiles = (f"{name}_q{100 * level:02g}" for level in layout.quantiles for name in layout.names)
        placed = [*enumerate(moments), *enumerate(quantiles, layout.statistics.stop)]
        pairs = [(title, self._column(position)) for position, title in placed]
        columns: dict[str, Any] = {}
        for title, values_of_title in [*pairs, ("flags", self.flags)]:
            if title in columns:
                raise InputError(
                    f'Two columns of the estimates would be called "{title}". Rename that variable.'
                )
            columns[title] = values_of_title
        return columns
