"""`plantc live`: an estimator and its diagnosis on an OPC UA server."""

from pathlib import Path
from typing import Annotated

import typer

from ._stage import DataOption, Outcome, StudyArgument, say, stage


@stage
def live(
    study: StudyArgument,
    out: Path,
    data: DataOption = None,
    method: Annotated[
        str | None, typer.Option(help="ekf, ukf, pf, dual-pf, mhe or uio, in place of the study's.")
    ] = None,
    server: Annotated[
        str | None, typer.Option(help="An opc.tcp:// address, in place of the study's.")
    ] = None,
    rows: Annotated[int | None, typer.Option(min=1, help="Stop after this many rows, not on Ctrl-C.")] = None,
) -> Outcome:
    """Estimate and diagnose a running plant over OPC UA.

    Rows are appended to estimates.csv. After any stop, the same command goes on from there.
    """
    from ..diagnosis import Monitor
    from ..report.live import live_report
    from ..study import Study
    from ..study.online import follow_plant

    loaded = Study.load(study, data=data)
    loaded = loaded.replace(live={"server": server}) if server else loaded
    follower = follow_plant(loaded, method, out, rows, say)
    estimator = follower.estimator
    faults = estimator.faults if isinstance(estimator, Monitor) else ()
    summary = {
        "method": estimator.layout.method,
        "native": estimator.native,
        "rows": follower.rows,
        "resumed": follower.journal.resumed,
        "connections": follower.connections,
        "bad": follower.inputs.bad | follower.sensors.bad,
        "stale": follower.sensors.stale,
        "alarm": bool(follower.alarm),
        "faults": [
            fault.model_dump(include={"kind", "target", "onset", "detected", "size"}) for fault in faults
        ],
    }
    return Outcome(summary, live_report(loaded.problem().model, follower, faults))


if __name__ == "__main__":
    typer.run(live)
