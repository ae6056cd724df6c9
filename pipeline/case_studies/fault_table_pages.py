"""The fault table, and what is said of it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...models import Model
from ..diagnosis import Fault
from ..report.diagnose import size_unit
from ..report.page import Table

if TYPE_CHECKING:
    import pandas as pd


def runs_table(model: Model, faults: Sequence[Fault], runs: "pd.DataFrame") -> Table:
    rows = []
    for case, fault in enumerate(faults):
        own = runs[runs["case"] == case]
        right = own[own["is_right"]]
        times = [round(float(right[key].median()), 2) for key in ("onset", "detected", "isolated")]
        rows.append(
            [
                *(f"{fault.kind} {fault.target}", fault.size, size_unit(model, fault)),
                *(f"{len(right)} of {len(own)}", float(f"{right['size'].median():.4g}"), *times),
                "; ".join(own.loc[~own["is_right"], "named"].unique()),
            ]
        )
    header = [
        "Fault",
        "Size",
        "Unit",
        "Right",
        "Size found",
        "Onset [h]",
        "Alarm [h]",
        "Isolated [h]",
        "Else named",
    ]
    caption = (
        f"Simulated closed loops, each with one fault from {faults[0].onset:g} h on. A run is right if that "
        "kind and target, and nothing else, are named at its end. Figures are medians over the right runs."
    )
    return Table(header, rows, caption)


def remarks(figures: Mapping[str, Any], full: bool) -> list[str]:
    bank = "particle filters" if full else "EKFs, where --full has particle filters and more runs"
    return [
        f"The fault table has {figures['runs']} runs with a bank of {bank}. The first fault named was "
        f"already the right one in {figures['right_at_once_share']:.0%} of them.",
        f"False alarms are counted with the particle filter, in {figures['quiet_hours']} h with no fault and "
        "new set points of PSE and LOAD every hour"
        + ("." if full else ", which is too short to bound their rate. --full runs longer."),
    ]
