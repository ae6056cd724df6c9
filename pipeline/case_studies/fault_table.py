"""Every actuator and sensor of the grinding circuit with each kind of fault, and runs with none."""

from typing import Any

import numpy as np

from ..diagnosis.faults import Fault, Kind
from ..study import Study
from ..study.campaign import campaign
from . import fault_table_pages as pages
from .result import CaseResult, Claim

ONSET, STOP = 0.8, 3.0
STUCK_AT = {"MIW": 10.0, "MFS": 75.0, "MFB": 0.0, "speed": 0.75, "SFW": 155.0, "CFF": 355.0}
BIAS_SDS, FAILED_SDS, DRIFT_SDS_PER_HOUR = 5.0, -5.0, 20.0
QUIET_HOURS = 20  # of one run with no fault


def table_faults(study: Study) -> list[Fault]:
    """A sensor's faults are sized in its own sds. A failed one reads below its variable's start value."""
    start = study.plant.system().evaluate()
    sizes: dict[tuple[Kind, str], float] = {("stuck", name): value for name, value in STUCK_AT.items()}
    for name, sensor in study.tables.sensors.items():
        sizes["bias", name] = BIAS_SDS * sensor.sd
        sizes["failed", name] = float(f"{start[name] + FAILED_SDS * sensor.sd:.4g}")
        sizes["drift", name] = DRIFT_SDS_PER_HOUR * sensor.sd
    return [Fault(kind=kind, target=name, onset=ONSET, size=size) for (kind, name), size in sizes.items()]


def faulty_run(study: Study, seed: int, case: int, method: str) -> dict[str, Any]:
    """A fault is isolated rightly if its kind and target, and nothing else, are named at the end."""
    fault, seed = table_faults(study)[case], 1000 * case + seed
    study = study.replace(estimator={"method": method, "seed": seed})
    loop = study.closed_loop(seed=seed, stop=STOP, faults=[fault.model_dump()], diagnose=True)
    named = [f"{found.kind} {found.target}" for found in loop.faults]
    first = next((event.fault for event in loop.events if event.what == "isolated"), None)
    row = {
        "named": " and ".join(named) or "nothing",
        "is_right": named == [f"{fault.kind} {fault.target}"],
        "is_right_at_once": first is not None and (first.kind, first.target) == (fault.kind, fault.target),
    }
    keys = ("onset", "detected", "isolated", "size")
    return row | {key: getattr(loop.faults[0], key) if row["is_right"] else np.nan for key in keys}


def quiet_run(study: Study, seed: int) -> dict[str, int]:
    """No fault, and new set points every hour."""
    seed += 100_000
    random = np.random.default_rng(seed)
    track = {
        name: {"setpoint": [[hour, random.uniform(low, high)] for hour in range(QUIET_HOURS)]}
        for name, (low, high) in {"PSE": (0.65, 0.77), "LOAD": (0.31, 0.34)}.items()
    }
    study = study.replace(estimator={"seed": seed})
    loop = study.closed_loop(seed=seed, stop=QUIET_HOURS, track=track, diagnose=True)
    happened = [event.what for event in loop.events]
    return {"alarms": happened.count("alarm"), "faults": happened.count("isolated")}


def fault_table(study: Study, full: bool = False) -> CaseResult:
    """The claims, figures and tables to add to those of `study`, the circuit's closed loop."""
    faults, (seeds, quiet_seeds, method) = table_faults(study), (3, 40, "pf") if full else (1, 1, "ekf")
    runs = campaign(faulty_run, study, seeds, {"case": range(len(faults)), "method": [method]}).frame()
    quiet = campaign(quiet_run, study, quiet_seeds).frame()
    right, hours, alarms = int(runs["is_right"].sum()), QUIET_HOURS * quiet_seeds, int(quiet["alarms"].sum())
    isolated = f"{right} of {len(runs)} faults ({right / len(runs):.0%}) are isolated rightly"
    raised = f"{alarms} in {hours} h with set-point changes"
    figures = {
        "bank": method,
        "runs": len(runs),
        "right_share": right / len(runs),
        "right_at_once_share": float(runs["is_right_at_once"].mean()),
        "quiet_hours": hours,
        "false_alarms": alarms,
        "false_faults": int(quiet["faults"].sum()),
    }
    return CaseResult(
        "Faults in every actuator and sensor",
        f"{isolated}. False alarms: {raised}.",
        [
            Claim("Other actuators and sensors", "similar results, and sensor bias too; no figure", isolated),
            Claim("False alarms", "not reported", raised),
        ],
        {"fault_table": figures},
        {},
        [pages.runs_table(study.plant, faults, runs)],
        pages.remarks(figures, full),
    )
