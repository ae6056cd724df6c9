"""`plantc diagnose`: the stuck inputs and bad sensors in a recorded log."""

from typing import Annotated, Any

import typer

from ._stage import DataOption, Outcome, StudyArgument, stage


@stage
def diagnose(
    study: StudyArgument,
    data: DataOption = None,
    method: Annotated[
        str | None, typer.Option(help="The estimator, and with ekf, ukf or pf the bank's filters too.")
    ] = None,
) -> Outcome:
    """Find, name and size the faults in a study's log."""
    from ..estimation.estimator import as_frame
    from ..report.diagnose import diagnosis_report
    from ..report.log_axis import date_of
    from ..study import Study

    loaded = Study.load(study, data=data)
    log, found = loaded.log(), loaded.diagnose(method=method)
    report = diagnosis_report(loaded.plant, log, found, loaded.tables.diagnosis.window)

    def dates(**times: float) -> dict[str, str]:
        dated = {} if log.origin is None else times
        return {f"{name}_date": date_of(log, time).isoformat() for name, time in dated.items()}

    faults = [
        {
            **fault.model_dump(),
            **dates(onset=fault.onset, detected=fault.detected),
            "ambiguous": fault.ambiguous,
            "rivals": [{"kind": rival.kind, "target": rival.target} for rival in fault.rivals],
        }
        for fault in found.faults
    ]
    summary: dict[str, Any] = {
        "verdict": report.verdict,
        "faults": faults,
        "alarms": found.times_of("alarm"),
        "unexplained": [raised for raised, _ in found.unexplained],
        "outliers": [{"time": e.time, "sensor": e.target} for e in found.events if e.what == "outlier"],
        "nis": {"before": found.before.nis, "after": found.after.nis},
        "method": found.estimates.layout.method,
        "rows": len(log),
    }
    return Outcome(summary, report, {"estimates.csv": as_frame(log, found.estimates)})


if __name__ == "__main__":
    typer.run(diagnose)
