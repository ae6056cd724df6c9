"""Fault-tolerant NMPC of a grinding circuit (Olivier and Craig)."""

from typing import Any

import numpy as np
import pandas as pd

from ..control import ClosedLoop
from ..study import Study
from ..study.campaign import campaign
from . import circuit_pages as pages
from .circuit_study import circuit_study
from .fault_table import fault_table
from .result import CaseResult, Claim

SEEDS = 20
STUCK: dict[str, Any] = {"kind": "stuck", "target": "MIW", "onset": 0.8, "size": 10.0}
WAYS: dict[str, dict[str, Any]] = {
    "never known": {"faults": [STUCK]},
    "told at 1.5 h": {"faults": [STUCK | {"told": 1.5}]},
    "diagnosed": {"faults": [STUCK], "diagnose": True},
}


def three_hours(study: Study, seed: int, way: str) -> ClosedLoop:
    return study.replace(estimator={"seed": seed}).closed_loop(seed=seed, **WAYS[way])


def figures_of(loop: ClosedLoop) -> dict[str, Any]:
    """A run counts as isolated if MIW, and nothing else, is blamed at the end."""
    is_isolated = [(fault.kind, fault.target) for fault in loop.faults] == [("stuck", "MIW")]
    named = [event.fault for event in loop.events if event.fault and event.target == "MIW"]
    found = loop.faults[0] if is_isolated and named else None
    late_errors = (loop.values["PSE"] - loop.setpoints["PSE"])[len(loop.time) // 2 :]
    pinned = loop.asked["MIW"][np.searchsorted(loop.time, 1.0)]
    return {
        "PSE": loop.rms["PSE"],
        "PSE_late": float(np.sqrt(np.mean(late_errors**2))),
        "LOAD": loop.rms["LOAD"],
        "overflow": loop.violated.get("SVOL.max", 0.0),
        "cost": loop.cost,
        "failures": loop.failures,
        "is_isolated": is_isolated,
        "detected": found.detected if found else np.inf,
        "isolated": found.isolated if found else np.inf,
        "size_when_isolated": named[0].size if found else np.inf,
        "size_at_1_h": pinned if found and found.isolated <= 1.0 else np.inf,
        "size_at_end": found.size if found else np.inf,
    }


def trial(study: Study, seed: int, way: str) -> dict[str, Any]:
    return figures_of(three_hours(study, seed, way))


def run(full: bool = False) -> CaseResult:
    study = circuit_study()
    loops = {way: three_hours(study, 0, way) for way in WAYS}
    if full:
        runs = campaign(trial, study, SEEDS, {"way": list(WAYS)}).frame()
        diagnosed = runs[runs["way"] == "diagnosed"]
    else:
        runs = pd.DataFrame([{"way": way, **figures_of(loop)} for way, loop in loops.items()])
        short = study.replace(control={"stop": pages.SHORT_STOP})
        diagnosed = campaign(trial, short, SEEDS, {"way": ["diagnosed"]}).frame()
    others = fault_table(study, full)

    errors = runs.groupby("way", sort=False)[["PSE", "PSE_late", "LOAD", "overflow", "cost"]].mean()
    share, times = float(diagnosed["is_isolated"].mean()), diagnosed[["detected", "isolated"]].median()
    misses = (diagnosed.filter(like="size_") - STUCK["size"]).abs().median()
    claims = [
        Claim("The stuck MIW is isolated", "in the one run shown", f"in {share:.0%} of {SEEDS} runs"),
        Claim(
            "When (it sticks at 0.8 h)",
            "shortly after 1 h",
            f"alarm at {times['detected']:.2f} h and isolated at {times['isolated']:.2f} h, in the median",
        ),
        Claim(
            "Its value (truly 10)",
            "9.23",
            "off by {:.2f} when isolated, {:.2f} at 1 h and {:.2f} at the end, in the median".format(*misses),
        ),
        Claim(
            "RMS error of PSE",
            "far smaller once the fault is known; no figure",
            ", ".join(f"{error:.4f} {way}" for way, error in errors["PSE"].items()),
        ),
    ]
    figures = {
        "seeds": SEEDS,
        "isolated_share": share,
        "median_time": times.to_dict(),
        "median_size_error": misses.to_dict(),
        "tracking_seeds": len(runs) // len(WAYS),
        "tracking": errors.to_dict("index"),
        "failed_moves": int(runs["failures"].sum()),
    }
    verdict = (
        f"The stuck water valve is isolated in {share:.0%} of {SEEDS} simulated runs, in the median at "
        f"{times['isolated']:.2f} h, and by 1 h its value is known to {misses['size_at_1_h']:.2f} m3/h."
    )
    return CaseResult(
        "Fault-tolerant NMPC of a grinding circuit",
        f"{verdict} {others.verdict}",
        [*claims, *others.claims],
        {**figures, **others.figures},
        {**pages.pictures(loops), **others.pictures},
        [pages.tracking_table(errors, len(runs) // len(WAYS)), *others.tables],
        [*pages.remarks(full), *others.remarks],
    )
