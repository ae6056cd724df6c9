"""The verbs that all estimators share. Needs only NumPy, and is exported."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import InputError, NumericalError, PlantcError, listing, suggest
from ..native.memory import Array
from .kernel import BAD_TIME, BAD_VALUE, Kernel
from .late import LateKernel
from .results import Estimate, Estimates
from .saved import read_state, write_state

Values = Mapping[str, float | None] | Sequence[float] | Array | None

NO_DATES_NOW = (
    "This estimator has run on times that are numbers, so it cannot take a date. Call reset() first."
)


class Core:
    """Rows in, estimates out. A call that fails leaves the estimator as it was."""

    def __init__(self, kernel: Kernel) -> None:
        layout = self.layout = kernel.layout
        self.kernel = LateKernel(kernel) if any(layout.delays) else kernel
        self.origin: datetime | None = None  # the date of time 0, once a date has been seen
        self._first = self.kernel.snapshot()
        self._row, self._result = np.empty(layout.row_length), np.empty(layout.result_length)
        self._cells: Any = self._row.data
        self._blank = np.full(layout.row_length, np.nan).data
        self._step = self.kernel.stepper(self._row, self._result)
        self._input_at, self._reading_at = layout.input_at, layout.reading_at

    @property
    def native(self) -> bool:
        """Whether compiled code does the work."""
        return self.kernel.native

    @property
    def time(self) -> float | None:
        """Of the last row, or None before the first."""
        return float(self.kernel.state["time"]) if self.kernel.state["rows"] else None

    def step(self, t: float | datetime, inputs: Values = None, readings: Values = None) -> Estimate:
        """Move to time `t`, use the readings taken then, and hold the inputs until the next row.

        An input that is left out keeps its value. A reading that is left out, None or NaN is no reading.
        """
        cells, origin = self._cells, self.origin
        cells[:] = self._blank
        try:
            cells[0] = t if isinstance(t, float) else self._clock(t)
            if inputs is not None:
                at = self._input_at
                for name, value in inputs.items():  # type: ignore[union-attr]
                    cells[at[name]] = value
            if readings is not None:
                at = self._reading_at
                for name, value in readings.items():  # type: ignore[union-attr]
                    cells[at[name]] = value
        except (KeyError, TypeError, ValueError, AttributeError):
            self.origin = origin
            self._fill(self._row, inputs, readings)
            cells[0] = self._clock(t)
        if code := self._step():
            failure, self.origin = self._failure(code, self._row), origin
            raise failure
        return Estimate(self.layout, cells[0], self._result.tobytes())

    def hold(self, inputs: Mapping[str, float]) -> None:
        """Change inputs from the last row on, as a controller does once it has seen that row's estimate."""
        row = np.full(self.layout.row_length, np.nan)
        self._fill(row, inputs, None)
        if np.isinf(row).any():
            raise self._failure(BAD_VALUE, row)
        for position in np.flatnonzero(~np.isnan(row)):
            self.kernel.hold(int(position), row[position])

    def rows(self, time: ArrayLike, inputs: Any = None, readings: Any = None) -> Array:
        """Rows for `run_rows`. Inputs and readings are arrays by name, or tables with a column for each."""
        try:
            times = np.asarray(time, dtype=float) if np.asarray(time).dtype.kind in "fiu" else None
        except ValueError:
            times = None
        if times is None or times.ndim != 1:
            raise InputError(f"The times must be one array of numbers, in {self.layout.time_unit}.")
        rows = np.full((len(times), self.layout.row_length), np.nan)
        rows[:, 0] = times
        self._fill(rows, inputs, readings)
        return rows

    def run_rows(self, rows: Array) -> Estimates:
        """`step` on each row, with the loop in C."""
        results = np.empty((len(rows), self.layout.result_length))
        with self._undone_on_failure():
            self._run_into(rows, results)
        return Estimates(self.layout, rows[:, 0].copy(), results)

    def reset(self) -> None:
        """Go back to the start values."""
        self.kernel.rewind(self._first)
        self.origin = None

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that is needed to go on with the same numbers, random draws included."""
        write_state(
            path, self.layout, self.kernel.snapshot(), self.origin.isoformat() if self.origin else None
        )

    def restore(self, path: str | PathLike[str]) -> None:
        """Go on from a saved state. One from another model or method is refused."""
        state, origin = read_state(path, self.layout, self._first)
        self.origin = datetime.fromisoformat(origin) if origin else None
        self.kernel.rewind(state)

    @contextmanager
    def _undone_on_failure(self) -> Iterator[None]:
        before = self.kernel.snapshot()
        try:
            yield
        except BaseException:
            self.kernel.rewind(before)
            raise

    def _run_into(self, rows: Array, results: Array) -> None:
        done, code = self.kernel.run(np.ascontiguousarray(rows, dtype=float), results)
        if code:
            raise self._failure(code, rows[done], rows[done - 1, 0] if done else None)

    def _clock(self, t: object) -> float:
        if type(t) is int:  # the quick way, for a common case
            return float(t)
        if isinstance(t, np.timedelta64):  # which NumPy counts among its integers
            return float(t / np.timedelta64(1, "s")) / self.layout.seconds
        if isinstance(t, timedelta):
            return t.total_seconds() / self.layout.seconds
        if isinstance(t, np.datetime64):
            t = t.astype("datetime64[us]").item()
        if isinstance(t, Real):
            return float(t)
        if not isinstance(t, datetime) or t != t:
            raise InputError(f"The time must be a number or a date, not {t!r}.")
        if self.origin is None and self.time is not None:
            raise InputError(NO_DATES_NOW)
        origin = self.origin = self.origin or t
        if (t.tzinfo is None) != (origin.tzinfo is None):
            raise InputError(
                f"The date {t} and the first, {origin}, must both have a time zone or both lack one."
            )
        seconds = t.timestamp() - origin.timestamp() if t.tzinfo else (t - origin).total_seconds()
        return round(seconds, 6) / self.layout.seconds

    def _fill(self, rows: Array, inputs: Any, readings: Any) -> None:
        """Check each value and put it in its place, in one row or in many. Nothing is broadcast."""
        shape = rows.shape[:-1]
        for kind, given, at in (("input", inputs, self._input_at), ("sensor", readings, self._reading_at)):
            if given is None:
                continue
            if not hasattr(given, "items"):
                table = _numbers(given, (*shape, len(at)), f"The values for the {kind}s ({listing(at)})")
                given = dict(zip(at, table.T, strict=True))
            for name, value in given.items():
                if name not in at:
                    raise InputError(f'The study has no {kind} "{name}".{suggest(name, at)}')
                rows[..., at[name]] = _numbers(value, shape, f'The {kind} "{name}"')

    def _failure(self, code: int, row: Array, last: float | None = None) -> PlantcError:
        if code == BAD_TIME and math.isfinite(row[0]):
            last = float(self.kernel.state["time"]) if last is None else last
            return InputError(
                f"The time {self._shown(row[0])} is before the last row's, {self._shown(last)}. "
                "Give rows in order, or call reset() to start again."
            )
        if code == BAD_TIME:
            return InputError(f"The time must be finite, not {row[0]}.")
        if code == BAD_VALUE:
            names = [
                name for at in (self._input_at, self._reading_at) for name in at if math.isinf(row[at[name]])
            ]
            return InputError(f"{listing(names)} is infinite. Give NaN or None where there is no value.")
        return self._numerical_failure(row)

    def _shown(self, time: float) -> str:
        """A time as the user gave it."""
        if self.origin:
            with suppress(OverflowError):
                passed, zone = timedelta(seconds=time * self.layout.seconds), self.origin.tzinfo
                return str(
                    (self.origin.astimezone(UTC) + passed).astimezone(zone) if zone else self.origin + passed
                )
        return f"{time:.15g}"

    def _numerical_failure(self, row: Array) -> NumericalError:
        return NumericalError(f"model {self.layout.model} gives NaN on the way to time {row[0]:.10g}.")


def _numbers(value: Any, shape: tuple[int, ...], what: str) -> Array:
    wanted = " by ".join(map(str, shape)) + " numbers" if shape else "one number"
    if type(value).__name__ == "NAType":  # pandas' empty cell
        value = None
    try:
        if np.asarray(value).dtype.kind in "USMmc":
            raise ValueError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {wanted}, not {value!r:.60}.") from None
    if array.shape != shape:
        raise InputError(f"{what} must be {wanted}, not an array of shape {array.shape}.")
    return array
