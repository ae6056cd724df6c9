"""The pictures, table and remarks of the circuit case study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from ..control import ClosedLoop
from ..report.page import Picture, Table
from ..report.plots import BLUE, GREY, ORANGE, RED, panels

if TYPE_CHECKING:
    import pandas as pd

SHORT_STOP = 1.05


def pictures(loops: Mapping[str, ClosedLoop]) -> dict[str, Picture]:
    _, told, diagnosed = loops.values()
    marks = {"MIW sticks": 0.8} | ({"isolated": diagnosed.faults[0].isolated} if diagnosed.faults else {})
    return {
        "three-ways.png": _three_ways(loops),
        "figure-3.png": _tracking(
            told,
            {"MIW sticks": 0.8, "told": 1.5},
            "Figure 3: PSE when the loop is told of the fault at 1.5 h.",
        ),
        "figure-4.png": _tracking(
            diagnosed, marks, "Figure 4: PSE when the loop diagnoses the fault itself."
        ),
        "figure-5.png": _water(diagnosed, marks),
    }


def tracking_table(errors: "pd.DataFrame", seeds: int) -> Table:
    header = ["The fault is", "RMS error of PSE", "The same from 1.5 h", "RMS error of LOAD"]
    return Table(
        [*header, "Sump over its limit, at most [m3]", "Cost"],
        [[way, *(float(f"{value:.3g}") for value in row)] for way, row in errors.iterrows()],
        f"{f'Means over {seeds} seeds' if seeds > 1 else 'One seed'}. "
        "The two set-point steps are part of every error.",
    )


def remarks(full: bool) -> list[str]:
    short = (
        f" The tracking errors are that seed's, and the runs that time the isolation stop at {SHORT_STOP} h; "
        "--full takes every seed through all three hours in all three ways."
    )
    return [
        f"All runs are simulated, with 1,000 particles, and the pictures show seed 0.{'' if full else short}",
        "The weights are the paper's, with the errors of LOAD and PSE in per cent, and THP and Pmill as "
        "shares of their start values: on raw units the linear terms swamp the set points. The paper gives "
        "no limits for the sump, and its noise matrices have each other's labels. We assume 4 to 10 m3, take "
        "the eight-entry matrix as the states' variance per sample, and assume sensor sds of 0.002, 0.1, "
        "0.005, 0.2 and 5.",
        "A stuck valve shows only as far as the controller asks for another value, so the time to isolate it "
        "depends on the scaling, and does not compare directly with the paper's. Ours was picked "
        "from about ten. One that leaves MIW near 10 at 0.8 h hides the fault until the step at 1 h.",
    ]


def _three_ways(loops: Mapping[str, ClosedLoop]) -> Picture:
    titles = {"PSE": "PSE", "LOAD": "LOAD", "SVOL": "SVOL [m3]", "MIW": "MIW as asked for [m3/h]"}
    with panels(len(titles), height=1.7) as grid:
        for (name, title), axes in zip(titles.items(), grid.axes, strict=True):
            for (way, loop), colour in zip(loops.items(), (RED, ORANGE, BLUE), strict=True):
                axes.plot(loop.time, loop.asked.get(name, loop.values[name]), color=colour, lw=1, label=way)
            if name in loop.setpoints:
                axes.step(loop.time, loop.setpoints[name], "k--", where="post", lw=0.9, label="set point")
            axes.set_title(title)
        sump = next(output for output in loop.design.outputs if output.name == "SVOL")
        for limit in (sump.min, sump.max):
            grid.axes[2].axhline(limit, color=GREY, ls=":", label="limit")
        grid.label_x("Time [h]")
        grid.legend()
        return grid.picture("The same three hours, in which MIW sticks at 10 m3/h after 0.8 h.")


def _tracking(loop: ClosedLoop, marks: Mapping[str, float], caption: str) -> Picture:
    with panels(1, height=2.6) as grid:
        axes = grid.axes[0]
        axes.plot(loop.time, loop.values["PSE"], color=BLUE, label="true")
        axes.step(loop.time, loop.setpoints["PSE"], "k--", where="post", lw=0.9, label="set point")
        _finish(axes, "PSE, the fraction of fines in the product", marks)
        grid.legend()
        return grid.picture(caption)


def _water(loop: ClosedLoop, marks: Mapping[str, float]) -> Picture:
    with panels(1, height=2.6) as grid:
        axes = grid.axes[0]
        axes.step(loop.time, loop.asked["MIW"], color=BLUE, where="post", label="the controller's")
        axes.step(loop.time, loop.values["MIW"], "k--", where="post", lw=0.9, label="true")
        _finish(axes, "MIW [m3/h]", marks)
        grid.legend()
        return grid.picture("Figure 5: once MIW is isolated, the controller plans with it pinned.")


def _finish(axes: Axes, title: str, marks: Mapping[str, float]) -> None:
    for (label, time), colour in zip(marks.items(), (RED, ORANGE), strict=False):
        axes.axvline(time, color=colour, ls=":", label=label)
    axes.set_title(title)
    axes.set_xlabel("Time [h]")
