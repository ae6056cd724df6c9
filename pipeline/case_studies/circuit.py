"""Fault-tolerant NMPC of a grinding circuit (Olivier and Craig)."""

from typing import Any

import numpy as np

from ..control import ClosedLoop
from ..study import Study
from ..study.campaign import campaign
from . import circuit_pages as pages
from .circuit_study import circuit_study
from .fault_table import fault_table
from .result import CaseResult, Claim

STUCK = {"kind": "stuck", "target": "MIW", "onset": 0.8, "size": 10.0}
WAYS: dict[str, dict[str, Any]] = {
    "never known": {"faults": [STUCK]},
    "told at 1.5 h": {"faults": [STUCK | {"told": 1.5}]},
    "diagnosed": {"faults": [STUCK], "diagnose": True},
}


def three_hours(study: Study, seed: int, way: str) -> ClosedLoop:
    return study.replace(estimator={"seed": seed}).closed_loop(seed=seed, **WAYS[way])


def trial(study: Study, seed: int, way: str) -> dict[str, Any]:
    """One run's figures. A run counts as isolated if MIW, and nothing else, is blamed at the end."""
    loop = three_hours(study, seed, way)
    is_isolated = [(fault.kind, fault.target) for fault in loop.faults] == [("stuck", "MIW")]
    named = [event.fault for event in loop.events if event.fault and event.target == "MIW"]
    found = loop.faults[0] if is_isolated and named else None
    after = loop.time >= 1.5
    return {
        "PSE": loop.rms["PSE"],
        "PSE_late": float(np.sqrt(np.mean((loop.values["PSE"] - loop.setpoints["PSE"])[after] ** 2))),
        "LOAD": loop.rms["LOAD"],
        "overflow": loop.violated.get("SVOL.max", 0.0),
        "cost": loop.cost,
        "failures": loop.failures,
        "is_isolated": is_isolated,
        "detected": found.detected if found else np.inf,
        "isolated": found.isolated if found else np.inf,
        "onset": found.onset if found else np.inf,
        "first_size": named[0].size if found else np.inf,
        "size": found.size if found else np.inf,
    }


def run(full: bool = False) -> CaseResult:
    study, seeds = circuit_study(), 20 if full else 5
    runs = campaign(trial, study, seeds, {"way": list(WAYS)}).frame()
    errors = runs.groupby("way", sort=False)[["PSE", "PSE_late", "LOAD", "overflow", "cost"]].mean()
    diagnosed = runs[runs["way"] == "diagnosed"]
    share, median = float(diagnosed["is_isolated"].mean()), diagnosed.median(numeric_only=True)
    misses = {key: float((diagnosed[key] - STUCK["size"]).abs().median()) for key in ("first_size", "size")}
    loops = {way: three_hours(study, 0, way) for way in WAYS}
    others = fault_table(study, full)

    claims = [
        Claim("The stuck MIW is isolated", "in the one run shown", f"in {share:.0%} of {seeds} runs"),
        Claim(
            "When (it sticks at 0.8 h)",
            "shortly after 1 h",
            f"alarm at {median['detected']:.2f} h and isolated at {median['isolated']:.2f} h, in the median",
        ),
        Claim(
            "Its value (truly 10)",
            "9.23",
            f"off by {misses['first_size']:.2f} when isolated and {misses['size']:.2f} at the end, "
            "in the median",
        ),
        Claim(
            "RMS error of PSE",
            "far smaller once the fault is known; no figure",
            ", ".join(f"{error:.4f} {way}" for way, error in errors["PSE"].items()),
        ),
    ]
    figures = {
        "seeds": seeds,
        "isolated_share": share,
        "median": {key: median[key] for key in ("detected", "isolated", "onset", "first_size", "size")},
        "median_size_error": {"when_isolated": misses["first_size"], "at_end": misses["size"]},
        "tracking": errors.to_dict("index"),
        "failed_moves": int(runs["failures"].sum()),
    }
    verdict = (
        f"The stuck water valve is isolated in {share:.0%} of {seeds} simulated runs, in the median at "
        f"{median['isolated']:.2f} h and within {misses['first_size']:.2f} of its true value, 10."
    )
    return CaseResult(
        "Fault-tolerant NMPC of a grinding circuit",
        f"{verdict} {others.verdict}",
        [*claims, *others.claims],
        {**figures, **others.figures},
        {**pages.pictures(loops), **others.pictures},
        [pages.tracking_table(errors, seeds), *others.tables],
        [*pages.remarks(seeds, full), *others.remarks],
    )
