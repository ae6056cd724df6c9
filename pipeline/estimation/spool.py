"""The estimates of a long log, kept in a temporary file with one stretch for each column."""

import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..data.log import Log
from ..native.memory import Array
from ..native.progress import waiting
from .estimator import Estimator
from .results import Estimates

MOST_IN_MEMORY = 16_000_000  # numbers
_AT_ONCE = 2_000_000


def filter_any_length(estimator: Estimator, log: Log) -> Estimates:
    """`estimator.filter(log)`, in bounded memory. Only the smoother needs all rows at once."""
    is_short = len(log) * estimator.layout.result_length <= MOST_IN_MEMORY
    return estimator.filter(log) if is_short or estimator.options.smooth else _Spooled(estimator, log)


@dataclass(frozen=True)
class _Column:
    owner: "_Spooled"  # its file closes with it
    first: int
    length: int
    dtype = np.dtype(float)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.length)
        self.owner.file.seek(8 * (self.first + start))
        return np.frombuffer(self.owner.file.read(8 * (stop - start)))


class _Lazy(Mapping[str, Array]):
    def __init__(self, positions: Mapping[str, int], read: Callable[[int], Array]) -> None:
        self._positions, self._read = positions, read

    def __getitem__(self, name: str) -> Array:
        return self._read(self._positions[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


class _Spooled(Estimates):
    def __init__(self, estimator: Estimator, log: Log) -> None:
        self.layout, self.time = estimator.layout, log.time
        self.file = file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        size = max(1, _AT_ONCE // self.layout.result_length)
        with waiting(f"Estimating by {self.layout.method}", len(log)) as report:
            for start in range(0, len(log), size):
                for position, values in enumerate(
                    estimator.filter(log[start : start + size]).values_by_row.T
                ):
                    file.seek(8 * (position * len(log) + start))
                    file.write(values.tobytes())
                report(start + size)

    def _column(self, position: int) -> _Column:
        return _Column(self, position * len(self.time), len(self.time))

    def _at(self, position: int) -> Array:
        return self._column(position)[:]

    def _named(self, positions: Mapping[str, int]) -> Mapping[str, Array]:
        return _Lazy(positions, self._at)
