"""The concentrator study's figures and tables, numbered as in its paper."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...models.system import Array
from ..reconciliation import Contamination
from ..report.page import Picture, Table
from ..report.plots import BLUE, GREY, ORANGE, panels
from . import concentrator_data as paper

_WRONG = paper.ERRORS != 0
_NAMES = [f"{paper.QUANTITIES[row]} {stream + 1}" for row, stream in np.argwhere(_WRONG)]


def percentages(values: Iterable[float]) -> str:
    return ", ".join(f"{round(value, 2):g}%" for value in values)


def influence() -> Picture:
    corrections = np.linspace(-3, 3, 301)
    with panels(2, columns=2, height=2.8) as grid:
        for axes, gross_sd in zip(grid.axes, (1, 4), strict=True):
            axes.plot(corrections, np.ones_like(corrections), color=GREY, label="w = 1 (least squares)")
            for w in (0.98, 0.9, 0.5, 0.02):
                weights = Contamination(w, gross_sd / 0.5).weight(corrections / 0.5)
                axes.plot(corrections, weights / weights.max(), label=f"w = {w}")
            axes.set(title=f"σ1 = 0.5, σ2 = {gross_sd}", ylabel="weight g(u) / g(0)", ylim=(0, 1.05))
        grid.label_x("correction u [the reading's unit]")
        grid.legend()
        return grid.picture("Figure 1. A reading's weight falls as its correction grows.")


def corrections(robust: Array, plain: Array) -> Picture:
    streams = np.array(paper.STREAMS)
    with panels(3, height=1.8) as grid:
        for k, axes in enumerate(grid.axes):
            for shift, values, colour, label in (
                (-0.2, robust, BLUE, "robust"),
                (0.2, plain, ORANGE, "least squares"),
            ):
                axes.bar(
                    streams + shift, abs(values - paper.READINGS)[k], 0.4, color=colour, label=label, zorder=2
                )
            axes.plot(
                streams[_WRONG[k]], paper.ERRORS[k, _WRONG[k]], "k_", markersize=26, label="true gross error"
            )
            axes.axhline(paper.THRESHOLDS[k, 0], color=GREY, linestyle="--", label="the paper's threshold")
            axes.set(ylabel=f"|correction|\n[unit of {paper.QUANTITIES[k]}]", xticks=streams)
        grid.label_x("stream")
        grid.legend()
        return grid.picture(
            "Figure 3, on Table 1's readings. Least squares spreads the errors over sound streams."
        )


def table_1(robust: Array, plain: Array) -> Table:
    header = [f"{kind} {quantity}" for kind in ("Read", "Robust", "LS") for quantity in paper.QUANTITIES]
    columns = np.vstack([paper.READINGS, robust, plain]).T
    rows = [
        [stream, *(f"{value:.2f}" for value in row)]
        for stream, row in zip(paper.STREAMS, columns, strict=True)
    ]
    return Table(["Stream", *header], rows, "Table 1. The paper's readings, and our estimates.")


def table_2(robust: Array, plain: Array) -> Table:
    rows = [["True error", *paper.ERRORS[_WRONG].tolist()]]
    for label, ours, theirs in zip(("Robust", "Least squares"), (robust, plain), paper.TABLE_2, strict=True):
        rows.append([label, *_beside((paper.READINGS - ours)[_WRONG], theirs, ".2f")])
    return Table(["", *_NAMES], rows, "Table 2. Reading less estimate: ours (the paper's).")


def table_3(found: Mapping[str, Sequence[float]], alarms: Mapping[str, float], runs: int) -> Table:
    rules = {
        "robust": ("Robust, by its own threshold", "robust"),
        "robust_by_threshold": ("Robust, by the paper's thresholds", "robust"),
        "ls_by_threshold": ("Least squares, by the paper's thresholds", "ls"),
    }
    rows = [
        [label, *_beside(found[rule], paper.TABLE_3[theirs], ".2f"), round(alarms[rule], 3)]
        for rule, (label, theirs) in rules.items()
    ]
    caption = f"Table 3. Percentage of gross errors found in {runs:,} simulated runs: ours (the paper's)."
    return Table(["", *paper.QUANTITIES, "False alarms a run"], rows, caption)


def table_4(rates: Array, runs: int) -> Table:
    rows = [
        [*row[:2].tolist(), *_beside(ours, row[2:], ".0f")]
        for ours, row in zip(rates, paper.TABLE_4, strict=True)
    ]
    caption = f"Table 4. Percentage found in {runs:,} simulated runs at each setting: ours (the paper's)."
    return Table(["1 − w", "Ratio", *_NAMES], rows, caption)


def table_5(robust: Array, plain: Array, runs: int) -> Table:
    ours, wrong = np.vstack([robust, plain]).T, np.vstack([paper.NINE_ERRORS] * 2).T
    rows = []
    for stream, own, theirs, errors in zip(paper.STREAMS, ours, paper.TABLE_5.T, wrong, strict=True):
        cells = _beside(own, theirs, ".0f")
        rows.append(
            [stream, *(f"{cell} *" if error else cell for cell, error in zip(cells, errors, strict=True))]
        )
    header = [f"{kind} {quantity}" for kind in ("Robust", "LS") for quantity in paper.QUANTITIES]
    caption = (
        f"Table 5. Percentage of {runs:,} simulated runs in which each correction passes the paper's "
        "threshold: ours (the paper's). A star marks a true gross error."
    )
    return Table(["Stream", *header], rows, caption)


def remarks(runs: int, sweep_runs: int, full: bool) -> list[str]:
    more = "" if full else " `plantc run concentrator --full` uses 10,000 and 500."
    return [
        f"Tables 3 and 5 rest on {runs:,} simulated runs each, and Table 4 on {sweep_runs} at each setting; "
        f"the paper has 10,000 throughout.{more} The paper gives neither its true values nor its noise, so "
        "the truth here is Table 1's robust columns, closed exactly. Its rates are therefore a guide, not "
        "the same test.",
        "The nine nodes and the sds (0.5 for flow, 0.1 for grades) are inferred from Table 1. Its "
        "least-squares columns need sds in proportion to the readings, and the flows reconciled before the "
        "grades. In the simulated runs, least squares has the true sds and fits everything at once.",
        "The likelihood has several maxima. The paper iterates from the readings; plantc also adds, drops "
        "and swaps suspects until no change makes the readings likelier.",
        "The paper's equations make w the share of sound readings, but its tables use values from 0.02 to "
        "0.3. They are read here as the share of gross errors, 1 − w, and its f as the gross sd over the "
        "sound one.",
    ]


def _beside(ours: Iterable[float], theirs: Iterable[float], form: str) -> list[str]:
    return [f"{own:{form}} ({other:g})" for own, other in zip(ours, theirs, strict=True)]
