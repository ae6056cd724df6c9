"""A simulation beside its readings, as the reports of `simulate` and `fit` show it."""

from collections.abc import Mapping

import numpy as np

from ...models import Model
from ...models.errors import listing
from ..estimation.fitting.record import Comparison
from ..estimation.settings import Sensor
from .page import Picture, Section, Table, with_unit
from .plots import BLUE, GREY, ORANGE, keep_extremes, panels

MOST_DRAWN = 12


def rms_phrase(model: Model, comparisons: Mapping[str, Comparison]) -> str:
    """As in "0.26 K on T1 and 0.4 K on T2"."""
    errors = {name: with_unit(c.rms, model[name].unit) for name, c in comparisons.items() if len(c.time)}
    return listing((f"{error} on {name}" for name, error in errors.items()), most=4)


def beyond_noise(sensors: Mapping[str, Sensor], comparisons: Mapping[str, Comparison]) -> list[str]:
    """The sensors that the simulation misses by far more than their own noise."""
    return [name for name, comparison in comparisons.items() if comparison.rms > 2 * sensors[name].sd]


def readings_section(
    model: Model, sensors: Mapping[str, Sensor], comparisons: Mapping[str, Comparison]
) -> Section:
    read = {name: comparison for name, comparison in comparisons.items() if len(comparison.time)}
    rows = [
        [
            name,
            len(c.time),
            c.rms,
            float(c.residuals.mean()),
            sensors[name].sd,
            explained(c),
            model[name].unit,
        ]
        for name, c in read.items()
    ]
    header = ["Sensor", "Readings", "RMS error", "Mean error", "Sensor's sd", "Spread explained [%]", "Unit"]
    worst = sorted(read, key=lambda name: -read[name].rms / sensors[name].sd)[:MOST_DRAWN]
    drawn = {name: comparison for name, comparison in read.items() if name in worst}
    caption = "An error is the reading minus the simulation. The band is two of the sensor's sds either way."
    if len(drawn) < len(read):
        caption += f" These are the {len(drawn)} sensors that are missed the most."
    return Section("Simulation and readings", [_picture(model, sensors, drawn, caption), Table(header, rows)])


def explained(comparison: Comparison) -> float:
    """100 for a perfect simulation, and 0 for one no better than the readings' mean."""
    spread = float(np.std(comparison.readings))
    return round(100 * (1 - comparison.rms / spread), 1) if spread else np.nan


def _picture(
    model: Model, sensors: Mapping[str, Sensor], drawn: Mapping[str, Comparison], caption: str
) -> Picture:
    columns = 1 if len(drawn) == 1 else 2
    with panels(2 * len(drawn), columns, height=2.3) as grid:
        for (name, comparison), above, below in zip(
            drawn.items(), grid.axes[::2], grid.axes[1::2], strict=True
        ):
            time, errors, size = (
                comparison.time,
                comparison.residuals,
                2.5 if len(comparison.time) > 100 else 5,
            )
            rows = keep_extremes(comparison.readings)
            above.plot(
                time[rows], comparison.readings[rows], ".", color=GREY, markersize=size, label="reading"
            )
            rows = keep_extremes(comparison.simulated)
            above.plot(time[rows], comparison.simulated[rows], color=BLUE, label="simulation")
            above.set_title(model[name].label)
            rows = keep_extremes(errors)
            below.axhspan(-2 * sensors[name].sd, 2 * sensors[name].sd, color=GREY, alpha=0.15, linewidth=0)
            below.plot(time[rows], errors[rows], ".", color=ORANGE, markersize=size, label="error")
            below.set_title(f"Error of {model[name].label}")
        grid.label_x(f"Time [{model.time_unit}]")
        grid.legend()
        return grid.picture(caption)
