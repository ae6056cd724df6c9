"""The words, tables and pictures of the mill study. Errors are those of the unknowns, then the states."""

from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
import pandas as pd

from ...models.errors import listing
from ...models.plants.mill import closed
from ...models.system import Array
from ..report.page import Picture, Table
from ..report.plots import BLUE, GREEN, GREY, ORANGE, panels
from .mill_filters import STATES, UNKNOWNS, Drifts
from .mill_plant import HOURS, LOOPS, NOISE

_COLOURS = {"joint": BLUE, "dual": ORANGE, "EKF": GREEN}
_EVERY = 12  # rows to a point drawn


def both(errors: Array) -> str:
    return listing(f"{error:.2%} on {name}" for name, error in zip(UNKNOWNS, errors[:2], strict=True))


def verdict(duel: Mapping[str, tuple[int, str]], mean: Mapping[str, Array], best: str) -> str:
    held = [name for name in UNKNOWNS if duel[name][1] == "dual"]
    failed = [name for name in UNKNOWNS if name not in held]
    finding = f"holds for {listing(held)}" if held else "does not hold"
    finding += f", but not for {listing(failed)}" if held and failed else ""
    return (
        f"The paper's claim that the dual filter beats the joint one {finding}. With 50 particles and each "
        f"at its own best tuning, the relative RMS errors are {both(mean['dual'])} for the dual filter, and "
        f"{both(mean['joint'])} for the joint one. The best of ours is the {best}, with {both(mean[best])}."
    )


def remarks(mean: Mapping[str, Array], seeds: int, full: bool) -> list[str]:
    cause = (
        "The paper blames the joint scheme's errors on an ill-conditioned dg/dx. But the EKF is a joint "
        f"scheme with the same dg/dx, and has {mean['EKF'][1]:.2%} on alpha_r. And the joint particle "
        f"filter has {mean['joint, regularised'][1]:.2%} once it is regularised. That points to the plain "
        "resampling of only 50 particles as the cause."
    )
    return [
        f"The runs are simulated: {HOURS} h under three PI loops, with a row every 10 s. phi_f falls by 20% "
        "at 2 h and alpha_r at 8 h. alpha_f, which no filter estimates, rises by 20% at 14 h. The paper "
        f"gives no noise, sump, cyclone or loop gains, so ours are assumed, with {NOISE:.0%} noise on each "
        "sensor. The filters know the cyclone's underflow exactly.",
        "The joint and dual filters are the paper's plain SIR, which resamples at every row. The regularised "
        "ones have plantc's defaults. One filter is called better where a sign test over the seeds says so "
        "at the 5% level.",
        *[cause] * bool(mean["EKF"][1] < mean["joint, regularised"][1] < mean["joint"][1]),
        "Each filter's five drifts come from the same search, on seeds that are not scored. "
        + (
            f"The errors are means over {seeds} seeds."
            if full
            else f"This run reuses its findings, on {seeds} seeds; --full searches again, and takes more."
        ),
    ]


def error_table(mean: Mapping[str, Array], seeds: int) -> Table:
    rows = [[name, *(f"{100 * error:.2f}" for error in errors)] for name, errors in mean.items()]
    caption = f"Relative RMS error in % over all {HOURS} h, steps included: the mean of {seeds} seeds."
    return Table(["Filter", *UNKNOWNS, *STATES], rows, caption)


def drift_table(tunings: Mapping[str, Drifts]) -> Table:
    rows = [[name, *(100 * drift for drift in astuple(drifts))] for name, drifts in tunings.items()]
    header = ["Filter", "Xmw and Xms", "Xmf", "Xmr and Xmb", *UNKNOWNS]
    return Table(header, rows, "Each filter's best drifts, in % of the operating point per √h.")


def unknowns(true: pd.DataFrame, estimates: Mapping[str, pd.DataFrame]) -> Picture:
    with panels(2 * len(estimates), columns=2, height=1.7) as grid:
        pairs = [(label, name) for label in estimates for name in UNKNOWNS]
        for k, (axes, (label, name)) in enumerate(zip(grid.axes, pairs, strict=True)):
            time = true["time"][::_EVERY]
            axes.plot(time, estimates[label][name][::_EVERY], color=_COLOURS[label], linewidth=1)
            axes.plot(time, true[name][::_EVERY], "k--", linewidth=1, label="simulated truth")
            axes.set(title=f"{name}, {label}", ylabel=_unit(name))
            if k >= 2:
                axes.sharey(grid.axes[k % 2])
        grid.label_x("time [h]")
        grid.legend()
        return grid.picture(
            "The two parameters on the first seed (the paper's Figures 9 and 11). From 14 h, every filter "
            "puts the extra fines in the ore down to a lower phi_f."
        )


def states(true: pd.DataFrame, estimates: Mapping[str, pd.DataFrame]) -> Picture:
    rows, model = slice(None, None, 3 * _EVERY), closed()
    with panels(len(STATES), columns=2, height=1.7) as grid:
        for axes, name in zip(grid.axes, STATES, strict=True):
            for label, frame in estimates.items():
                axes.plot(
                    frame["time"][rows], frame[name][rows], color=_COLOURS[label], linewidth=0.9, label=label
                )
            axes.plot(true["time"][rows], true[name][rows], "k--", linewidth=1, label="simulated truth")
            axes.set(title=f"{name}: {model[name].description}", ylabel=_unit(name))
        grid.label_x("time [h]")
        grid.legend()
        return grid.picture("The states on the first seed (the paper's Figures 8 and 10).")


def inputs(true: pd.DataFrame) -> Picture:
    with panels(len(LOOPS), columns=3, height=1.7) as grid:
        for axes, (name, (sensor, _, _)) in zip(grid.axes, LOOPS.items(), strict=True):
            axes.plot(true["time"][::_EVERY], true[name][::_EVERY], color=GREY, linewidth=0.7)
            axes.set(title=f"{name}, which holds {sensor}", ylabel=_unit(name))
        grid.label_x("time [h]")
        return grid.picture("The moves of the PI loops (the paper's Figure 7).")


def spread(errors: Mapping[str, Array]) -> Picture:
    with panels(2, columns=2, height=2.2, share_x=False) as grid:
        for k, (axes, name) in enumerate(zip(grid.axes, UNKNOWNS, strict=True)):
            for row, (label, table) in enumerate(errors.items()):
                heights = row + np.linspace(-0.25, 0.25, len(table))
                axes.plot(100 * table[:, k], heights, ".", color=_COLOURS[label.split(",")[0]], markersize=4)
            axes.set_yticks(range(len(errors)), [label * (k == 0) for label in errors])
            axes.set(title=name, xlim=(0, None), ylim=(len(errors) - 0.5, -0.5))
        grid.label_x("relative RMS error [%]")
        return grid.picture("Each dot is one seed.")


def _unit(name: str) -> str:
    unit = closed()[name].unit
    return "fraction" if unit == "1" else unit
