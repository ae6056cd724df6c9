"""Faults against the log, and the innovations with and without them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...models import Model
from ...models.system import Array
from ..data.log import Log
from ..diagnosis import Diagnosis, Finding
from ..diagnosis.faults import distort_inputs
from .log_axis import date_of, time_label, times_at
from .page import Picture
from .plots import BLUE, GREY, ORANGE, RED, keep_extremes, panels

MOST_SENSORS = 7


def fault_picture(model: Model, log: Log, found: Diagnosis, fault: Finding) -> Picture:
    name = fault.target
    with panels(1, height=2.4) as grid:
        (axes,) = grid.axes
        if fault.kind == "stuck":
            asked = log.inputs.get(name, np.full(len(log), model[name].start))
            given = distort_inputs(found.faults, log.time, {name: asked})[name]
            _draw(axes, log, asked, "-", GREY, "asked for", drawstyle="steps-post")
            _draw(axes, log, given, "-", BLUE, "what the plant got", drawstyle="steps-post")
        else:
            _draw(axes, log, log.readings[name], ".", GREY, "reading")
            _draw(axes, log, found.estimates[name], "-", BLUE, "corrected estimate")
        axes.axvline(_at(log, fault.onset), color=RED, linewidth=1, label="onset")
        axes.axvline(_at(log, fault.detected), color=RED, linewidth=1, linestyle=":", label="alarm")
        axes.set_title(model[name].label)
        grid.label_x(time_label(model, log))
        grid.legend()
        return grid.picture()


def innovations_picture(model: Model, log: Log, found: Diagnosis, window: int) -> Picture:
    before, after = found.before, found.after
    is_mended = bool(found.faults or found.times_of("outlier"))
    sizes = {name: np.nansum(errors**2) for name, errors in before.innovations.items()}
    worst = sorted(sizes, key=lambda name: -sizes[name])[:MOST_SENSORS]
    names = [name for name in sizes if name in worst and sizes[name]]
    fits = [(before, ORANGE, "as logged"), (after, BLUE, "corrected")][: 1 + is_mended]
    with panels(1 + len(names), height=1.5) as grid:
        test, *others = grid.axes
        for fit, colour, label in fits:
            _draw(test, log, np.maximum(fit.test, 0.1), "-", colour, label)
            for name, axes in zip(names, others, strict=True):
                _draw(axes, log, fit.innovations[name], ".", colour, None)
        test.axhline(1, color=RED, linewidth=1, linestyle="--", label="threshold")
        for raised, ended in found.unexplained:
            test.axvspan(_at(log, raised), _at(log, ended), color=RED, alpha=0.12, lw=0, label="unexplained")
        test.set(title="Innovation test, over its threshold", yscale="log")
        test.yaxis.set_major_formatter("{x:g}")
        test.tick_params(axis="y", which="minor", labelleft=False)
        for name, axes in zip(names, others, strict=True):
            axes.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
            axes.set_title(f"{name}: innovation [sd]")
        grid.label_x(time_label(model, log))
        grid.legend()
        return grid.picture(
            "An innovation is a reading minus a Kalman filter's prediction. The test sums their squares over "
            f"the last {window} rows, the last {max(2, window // 8)} and the last one. "
            "The highest is shown. Innovations that keep to one side raise an alarm too."
        )


def _draw(
    axes: Axes, log: Log, values: Array, style: str, colour: str, label: str | None, **more: Any
) -> None:
    rows = keep_extremes(values)
    axes.plot(times_at(log, rows), values[rows], style, color=colour, markersize=2.5, label=label, **more)


def _at(log: Log, time: float) -> Any:
    return time if log.origin is None else date_of(log, time)
