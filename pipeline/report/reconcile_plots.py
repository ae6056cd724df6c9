"""The plots of a reconciliation: corrections, imbalances, and suspects by period."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..reconciliation import Periods, Reconciliation
from .flowsheet import short
from .page import Picture
from .plots import BLUE, GREEN, GREY, ORANGE, RED, panels

_MOST_LABELS, _MOST_PANELS = 40, 8


def corrections_plot(result: Reconciliation) -> Picture | None:
    read = [value for value in result.values.values() if value.measured_sd > 0]
    quantities = list(dict.fromkeys(value.quantity for value in read))
    if not quantities:
        return None
    with_suspects = {value.quantity for value in result.gross_errors}
    shown = sorted(quantities, key=lambda quantity: quantity not in with_suspects)[:_MOST_PANELS]
    limit = result.contamination.threshold
    with panels(len(shown), height=1.9, share_x=False) as grid:
        for axes, quantity in zip(grid.axes, (q for q in quantities if q in shown), strict=True):
            values = [value for value in read if value.quantity == quantity]
            sizes = np.array([value.correction / value.measured_sd for value in values])
            gross = np.array([value.gross_error for value in values])
            for label, colour, rows in (("correction", BLUE, ~gross), ("suspect", RED, gross)):
                _marks(axes, np.flatnonzero(rows), sizes[rows], len(values), colour, label)
            for sign in (-1, 1):
                axes.axhline(sign * limit, color=GREY, linestyle="--", linewidth=1, label="threshold")
            axes.set(title=quantity, ylabel="correction [sd]")
            if np.abs(sizes).max() > 60:
                axes.set_yscale("symlog", linthresh=10)
                axes.yaxis.set_major_formatter("{x:g}")
            _name_ticks(axes, [value.stream for value in values], "stream")
        grid.legend()
        return grid.picture(
            f"Reconciled less measured, in sds of the reading. The threshold is {limit:.2f} sd."
        )


def imbalances_plot(result: Reconciliation) -> Picture | None:
    known = [imbalance for imbalance in result.imbalances() if not math.isnan(imbalance.before)]
    quantities = list(dict.fromkeys(imbalance.quantity for imbalance in known))[:_MOST_PANELS]
    if not quantities:
        return None
    with panels(len(quantities), height=1.8, share_x=False) as grid:
        for axes, quantity in zip(grid.axes, quantities, strict=True):
            nodes = [imbalance for imbalance in known if imbalance.quantity == quantity]
            before, sd, after = np.array([(n.before, n.before_sd, n.after) for n in nodes]).T
            at = np.arange(len(nodes))
            edges = np.arange(len(nodes) + 1) - 0.5
            axes.stairs(2 * sd, edges, baseline=-2 * sd, fill=True, color="#dfe4ea", label="noise, ±2 sd")
            _marks(axes, at, before, len(nodes), ORANGE, "before")
            axes.plot(
                at, after, "o", color=GREEN, markersize=4 if len(at) <= _MOST_LABELS else 1, label="after"
            )
            axes.use_sticky_edges = False
            axes.set(
                title=quantity,
                ylabel="in − out\n[flow]" if quantity == "flow" else "in − out\n[flow × grade]",
            )
            _name_ticks(axes, [imbalance.node for imbalance in nodes], "node")
        grid.legend()
        return grid.picture(
            "Each node's imbalance, in the table's units. Nodes with a missing reading are left out."
        )


def history_plot(periods: Periods) -> Picture | None:
    records, names = periods.records[:25], list(periods.results)
    if not records:
        return None
    column = {name: k for k, name in enumerate(names)}
    with panels(1, height=0.25 * len(records) + 0.9) as grid:
        axes = grid.axes[0]
        for row, record in enumerate(records):
            for period in record.periods:
                value = periods.results[period].values[record.key]
                marker, label = ("^", "reads high") if value.error_size > 0 else ("v", "reads low")
                colour = RED if value.gross_error else ORANGE
                label = label if value.gross_error else "could be the suspect instead"
                axes.plot(column[period], row, marker, color=colour, label=label)
        axes.set_yticks(range(len(records)), [short(str(record.key), 32) for record in records])
        axes.set_ylim(len(records) - 0.5, -0.5)
        _name_ticks(axes, names, "period")
        grid.legend()
        return grid.picture("The periods in which each meter was suspected.")


def _marks(axes: Axes, at: np.ndarray, sizes: np.ndarray, count: int, colour: str, label: str) -> None:
    if len(at) and count <= _MOST_LABELS:
        axes.bar(at, sizes, width=0.6, color=colour, label=label, zorder=2)
    elif len(at):
        axes.plot(at, sizes, ".", color=colour, markersize=6 if colour == RED else 3, label=label)


def _name_ticks(axes: Axes, names: Sequence[str], kind: str) -> None:
    step = 1 if len(names) <= _MOST_LABELS else math.ceil(len(names) / 15)
    labels = [short(str(name)) for name in names[::step]]
    crowded = len(labels) * max(map(len, labels)) > 100
    rotation, side = (40, "right") if crowded else (0, "center")
    axes.set_xticks(range(0, len(names), step), labels, rotation=rotation, ha=side)
    axes.set(xlim=(-0.7, len(names) - 0.3), xlabel=kind)
    axes.set_axisbelow(True)
    axes.grid(visible=False, axis="x")
