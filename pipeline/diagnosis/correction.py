"""Rows as an estimator should see them, given the faults."""

from collections.abc import Iterable

import numpy as np

from ..estimation.layout import Layout
from ..native.memory import Array
from .faults import Fault


def corrected(rows: Array, faults: Iterable[Fault], layout: Layout) -> Array:
    """A copy with stuck inputs at their values, biases and drifts taken off, and failed sensors empty."""
    rows, time = rows.copy(), rows[:, 0]
    for fault in sorted(faults, key=lambda fault: fault.onset):
        active = fault.is_active(time)
        if fault.kind == "stuck":
            rows[active, layout.input_at[fault.target]] = fault.size
        elif fault.kind == "failed":
            rows[active, layout.reading_at[fault.target]] = np.nan
        else:
            shape = time[active] - fault.onset if fault.kind == "drift" else 1.0
            rows[active, layout.reading_at[fault.target]] -= fault.size * shape
    return rows


def filled(rows: Array, held: Array) -> Array:
    """With each input that is left out at its last value, which before the first row is `held`."""
    inputs = slice(1, 1 + len(held))
    if not np.isnan(rows[:, inputs]).any():
        return rows
    given = np.vstack([held, rows[:, inputs]])
    last = np.maximum.accumulate(np.arange(len(given))[:, None] * ~np.isnan(given))
    rows = rows.copy()
    rows[:, inputs] = np.take_along_axis(given, last, axis=0)[1:]
    return rows
