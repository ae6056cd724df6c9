"""The look of every plot, and thinning of long series."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from numpy.typing import NDArray

from ...observability.canvas import indexed_png
from .page import Picture

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0b6fb0", "#e08a00", "#1b8a5a", "#c43d2f", "#8a5cb8", "#5b6672"

_STYLE: Any = {
    "text.parse_math": False,  # a user's "$" stays a dollar sign
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]),
    "grid.color": "#e6eaf0",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "date.converter": "concise",
}


class Panels:
    """A grid of axes. Draw on `axes` inside `with panels(...)`, then take `picture()`."""

    def __init__(self, count: int, columns: int, height: float, share_x: bool) -> None:
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        self.figure = Figure(figsize=(10, height * rows + 0.6), dpi=110, layout="constrained")
        self.axes: list[Axes] = []
        for k in range(count):
            first = self.axes[0] if share_x and k else None
            self.axes.append(self.figure.add_subplot(rows, columns, k + 1, sharex=first))
        self._bottom = self.axes[-columns:]

    def label_x(self, label: str) -> None:
        for axes in self._bottom:
            axes.set_xlabel(label)

    def legend(self) -> None:
        """One legend above the grid, with each label once."""
        entries = {
            label: handle
            for axes in self.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        self.figure.legend(entries.values(), entries, loc="outside upper right", ncols=min(len(entries), 6))

    def picture(self, caption: str = "") -> Picture:
        canvas = FigureCanvasAgg(self.figure)
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            canvas.draw()  # type: ignore[no-untyped-call]
        return Picture(indexed_png(np.asarray(canvas.buffer_rgba())), caption)  # type: ignore[no-untyped-call]


@contextmanager
def panels(count: int, columns: int = 1, height: float = 2.0, share_x: bool = True) -> Iterator[Panels]:
    """`count` axes in the house style, each `height` inches tall."""
    with matplotlib.rc_context(_STYLE):
        yield Panels(count, columns, height, share_x)


def keep_extremes(values: NDArray[np.float64], buckets: int = 1000) -> NDArray[np.intp]:
    """The rows to draw: all those with a value, or in a long series each bucket's lowest and highest."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) <= 2 * buckets:
        return rows
    width = math.ceil(len(rows) / buckets)
    grid = np.pad(values[rows], (0, -len(rows) % width), mode="edge").reshape(-1, width)
    offsets = width * np.arange(len(grid))
    picked = np.concatenate([[0, len(rows) - 1], offsets + grid.argmin(1), offsets + grid.argmax(1)])
    return np.take(rows, np.unique(picked))
