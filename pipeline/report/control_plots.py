"""The pictures of a closed loop."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from ...models import Model
from ...models.system import Array
from ..control import ClosedLoop
from ..control.design import Input, Output
from ..diagnosis import Fault
from .page import Picture
from .plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Panels, keep_extremes, panels

MOST_DRAWN = 12
_HELD_DASHES = {"ls": "--", "lw": 0.9, "drawstyle": "steps-post"}


def outputs_picture(model: Model, loop: ClosedLoop, faults: Sequence[Fault]) -> Picture:
    outputs = loop.design.outputs
    with panels(min(len(outputs), MOST_DRAWN), 1 + (len(outputs) > 3)) as grid:
        for output, axes in zip(outputs, grid.axes, strict=False):
            _draw(
                axes, loop, loop.readings, output.name, "reading", color="#b4bcc6", ls="", marker=".", ms=2.5
            )
            _draw(axes, loop, loop.estimates, output.name, "estimate", color=ORANGE, lw=0.8)
            _draw(axes, loop, loop.values, output.name, "true", color=BLUE)
            _draw(axes, loop, loop.setpoints, output.name, "set point", color="k", **_HELD_DASHES)
            _frame(axes, model, output, loop, faults)
        return _finish(grid, model, len(outputs))


def inputs_picture(model: Model, loop: ClosedLoop, faults: Sequence[Fault]) -> Picture:
    inputs = loop.design.inputs
    failed = [k * loop.rows_per_move for k, move in enumerate(loop.moves) if move.failed]
    with panels(min(len(inputs), MOST_DRAWN), 1 + (len(inputs) > 3)) as grid:
        for entry, axes in zip(inputs, grid.axes, strict=False):
            asked = loop.asked[entry.name]
            _draw(axes, loop, loop.asked, entry.name, "asked for", color=BLUE, drawstyle="steps-post")
            if not np.array_equal(asked, loop.values[entry.name]):
                _draw(axes, loop, loop.values, entry.name, "true", color="k", **_HELD_DASHES)
            if failed:
                axes.plot(loop.time[failed], asked[failed], "x", color=RED, label="failed solve")
            _frame(axes, model, entry, loop, faults)
        return _finish(grid, model, len(inputs))


def unknowns_picture(model: Model, loop: ClosedLoop) -> Picture:
    names = [name for name in loop.design.unknowns if name in model]
    with panels(min(len(names), MOST_DRAWN), 1 + (len(names) > 3)) as grid:
        for name, axes in zip(names, grid.axes, strict=False):
            _draw(axes, loop, loop.estimates, name, "estimate", color=ORANGE)
            _draw(axes, loop, loop.values, name, "true", color="k", **_HELD_DASHES)
            axes.set_title(model[name].label)
        return _finish(grid, model, len(names))


def _draw(
    axes: Axes, loop: ClosedLoop, series: Mapping[str, Array], name: str, label: str, **style: object
) -> None:
    if name in series:
        rows = keep_extremes(series[name])
        axes.plot(loop.time[rows], series[name][rows], label=label, **style)  # type: ignore[arg-type]


def _frame(
    axes: Axes, model: Model, entry: Input | Output, loop: ClosedLoop, faults: Sequence[Fault]
) -> None:
    """The title, the limits that are near enough to matter, and when faults came and were named."""
    axes.set_title(model[entry.name].label)
    low, high = axes.get_ylim()
    for limit in (entry.min, entry.max):
        if 2 * low - high <= limit <= 2 * high - low:
            axes.axhline(limit, color=GREY, ls=":", label="limit")
    for fault in faults:
        if 0 <= fault.onset <= loop.time[-1]:
            axes.axvline(fault.onset, color=PURPLE, lw=0.8, label="fault")
    for found in loop.faults:
        axes.axvline(found.isolated, color=GREEN, lw=0.8, label="fault known")


def _finish(grid: Panels, model: Model, count: int) -> Picture:
    grid.label_x(f"Time [{model.time_unit}]")
    grid.legend()
    return grid.picture(f"The first {MOST_DRAWN} of {count}." * (count > MOST_DRAWN))
