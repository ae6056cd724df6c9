"""Plots of practical observability along a run."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .page import Picture
from .plots import BLUE, GREY, ORANGE, keep_extremes, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...models.system import Array
    from ...observability import Sensitivity

MOST_PANELS = 12


def sensitivity_picture(result: "Sensitivity") -> Picture:
    """The condition numbers, and how strongly each unknown shows in the joint and the dual scheme."""
    unknowns = result.unknowns[: MOST_PANELS - 2]
    with panels(2 + len(unknowns) if unknowns else 1, columns=2, height=2.2) as grid:
        axes = grid.axes[0]
        axes.set(title="Condition number of dg/dx, for the states", ylabel="ratio")
        if not _draw(axes, result.time, result.condition["output"], color=GREY):
            rank = f"{result.output_rank.max():.0f}"
            _say(axes, f"infinite throughout: rank {rank} for {len(result.states)} states")
        if unknowns:
            axes = grid.axes[1]
            axes.set(title="Condition number for the unknowns", ylabel="ratio")
            schemes = [
                ("joint", "joint: dy/dθ", result.joint, result.sensors, BLUE),
                ("dual", "dual: dx/dθ", result.dual, result.states, ORANGE),
            ]
            infinite = []
            for scheme, label, matrices, names, colour in schemes:
                style: Any = {"color": colour, "label": label, "linestyle": "--" if scheme == "dual" else "-"}
                if not _draw(axes, result.time, result.condition[scheme], **style):
                    infinite.append(scheme)
                sizes = np.array([result.scales[name] for name in names])
                for k, name in enumerate(unknowns):
                    strength = np.linalg.norm(matrices[:, :, k] / sizes, axis=1) * result.scales[name]
                    rows = keep_extremes(strength)
                    grid.axes[2 + k].plot(result.time[rows], strength[rows], **style)
                    grid.axes[2 + k].set(title=f"Sensitivity to {name}", ylabel="% per %")
            if infinite:
                _say(axes, f"{' and '.join(infinite)}: infinite throughout")
            grid.legend()
        grid.label_x(f"time [{result.time_unit}]")
        return grid.picture(
            "Variables are in units of their typical size. A sensitivity is the length of the change in the "
            "readings (joint scheme) or the states (dual scheme) after a lasting change in the unknown."
        )


def reachable_sd_picture(result: "Sensitivity") -> Picture:
    """The sd that each unknown, or with none each state, can reach as the readings come in."""
    names = (result.unknowns or result.states)[:MOST_PANELS]
    with panels(len(names), columns=2, height=1.9) as grid:
        for axes, name in zip(grid.axes, names, strict=True):
            unit = result.units[name]
            axes.set(title=name, ylabel="sd" if unit in ("", "1") else f"sd [{unit}]")
            if not _draw(axes, result.time, result.sd[name], color=BLUE):
                _say(axes, "known exactly" if result.sd[name][-1] == 0 else "this run does not determine it")
        grid.label_x(f"time [{result.time_unit}]")
        return grid.picture(
            "The least sd that the readings so far allow, for the model linearised along the run."
        )


def _draw(axes: "Axes", time: "Array", values: "Array", **style: Any) -> bool:
    """Plot the finite, positive values on a logarithmic axis, if there are any."""
    shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    rows = keep_extremes(shown)
    if len(rows):
        axes.semilogy(time[rows], shown[rows], **style)
        # The default labels are mathtext, which the house style turns off.
        low, high = shown[rows].min(), shown[rows].max()
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        if high < 20 * low:
            axes.set_yscale("linear")
    return bool(len(rows))


def _say(axes: "Axes", text: str) -> None:
    axes.text(0.5, 0.55, text, transform=axes.transAxes, ha="center", color=GREY, backgroundcolor="white")
    if not axes.lines:
        axes.set_yticks([])
