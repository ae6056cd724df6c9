"""A log's own kind of time, numbers or dates, for plots and sentences."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models import Model
from ..data.log import Log


def time_label(model: Model, log: Log) -> str:
    return f"Time [{model.time_unit}]" if log.origin is None else "Time"


def times_at(log: Log, rows: NDArray[np.intp]) -> Any:
    """Where these rows lie on a time axis."""
    return log.time[rows] if log.origin is None else np.asarray(log.stamps.take(rows))


def date_of(log: Log, time: float) -> Any:
    """The date of the row at this time."""
    return log.stamps.take([min(int(np.searchsorted(log.time, time)), len(log) - 1)]).tolist()[0]
