"""Estimates with their bands, and innovations."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from ...models import Model
from ...models.system import Array
from ..data.log import Log
from ..estimation import Estimates
from ..estimation.consistency import SensorCheck
from .log_axis import time_label, times_at
from .page import Picture
from .plots import BLUE, GREY, ORANGE, keep_extremes, panels


def estimates_picture(
    model: Model, log: Log, estimates: Estimates, names: Sequence[str], caption: str = ""
) -> Picture:
    sds = estimates.sd
    with panels(len(names), 1 if len(names) < 4 else 2, height=2.1) as grid:
        for name, axes in zip(names, grid.axes, strict=True):
            mean, sd = estimates[name], sds[name]
            rows = np.union1d(keep_extremes(mean, 600), keep_extremes(sd, 200))
            low, high = (
                np.clip(mean[rows] + side * sd[rows], model[name].min, model[name].max) for side in (-2, 2)
            )
            if name in log.readings:
                _dots(axes, log, log.readings[name], GREY, "reading")
            axes.plot(
                times_at(log, rows), mean[rows], "-" if len(rows) > 1 else "o", color=BLUE, label="estimate"
            )
            _fit_view(axes, low, high)
            axes.fill_between(
                times_at(log, rows), low, high, color=BLUE, alpha=0.2, linewidth=0, label="± 2 sd"
            )
            axes.set_title(model[name].label)
            _space_dates(axes, log)
        grid.label_x(time_label(model, log))
        grid.legend()
        return grid.picture(caption)


def innovations_picture(
    model: Model, log: Log, estimates: Estimates, checks: Mapping[str, SensorCheck]
) -> Picture:
    predicted, spread = estimates.predicted, estimates.predicted_sd
    with panels(2 * len(checks), 2, height=1.8, share_x=False) as grid:
        for (name, check), left, right in zip(checks.items(), grid.axes[::2], grid.axes[1::2], strict=True):
            left.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
            _dots(left, log, (log.readings[name] - predicted[name]) / spread[name], ORANGE)
            left.set_title(f"{name}: innovation [sd]")
            _space_dates(left, log)
            chance = 2 / np.sqrt(check.count)
            right.axhspan(-chance, chance, color=GREY, alpha=0.15, linewidth=0)
            right.bar(1 + np.arange(len(check.correlations)), check.correlations, 0.5, color=BLUE)
            right.set(title=f"{name}: correlation with earlier innovations", ylim=(-1, 1))
            right.xaxis.set_major_locator(MaxNLocator(integer=True))
        grid.axes[-2].set_xlabel(time_label(model, log))
        grid.axes[-1].set_xlabel("Lag [readings]")
        return grid.picture(
            "An innovation is a reading minus its prediction, here in sds of that difference. "
            "When the model and the noise are right, 19 in 20 points and bars lie in the grey bands."
        )


def _dots(axes: Axes, log: Log, values: Array, colour: str, label: str | None = None) -> None:
    rows = keep_extremes(values)
    size = 2.5 if len(rows) > 100 else 5
    axes.plot(times_at(log, rows), values[rows], ".", color=colour, markersize=size, label=label)


def _fit_view(axes: Axes, low: Array, high: Array) -> None:
    """Show all that is drawn so far and most of the band, whose wide start would flatten the rest."""
    bottom = min(axes.dataLim.y0, np.percentile(low, 3))
    top = max(axes.dataLim.y1, np.percentile(high, 97))
    if top - bottom > 1e-12 * abs(top):
        axes.set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))


def _space_dates(axes: Axes, log: Log) -> None:
    if log.origin is not None:
        zone = log.origin.tzinfo
        locator = AutoDateLocator(zone, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
