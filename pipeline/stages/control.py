"""`plantc control`: simulate a plant under its model predictive controller."""

from collections import Counter
from typing import Annotated

import typer

from ._stage import DataOption, Outcome, StudyArgument, stage


@stage
def control(
    study: StudyArgument,
    data: DataOption = None,
    method: Annotated[str | None, typer.Option(help="The estimator, in place of the study's.")] = None,
    solver: Annotated[str | None, typer.Option(help="sqp, or ipopt for the reference.")] = None,
    stop: Annotated[float | None, typer.Option(help="The last time, in the model's time unit.")] = None,
    seed: Annotated[int | None, typer.Option(help="For the noise of the plant and its sensors.")] = None,
) -> Outcome:
    """Simulate the closed loop of a study's [control] table."""
    import numpy as np

    from ..report.control import control_report
    from ..study import Study
    from ..study.controlling import control_settings

    loaded = Study.load(study, data=data)
    control_settings(loaded)
    given = {"solver": solver, "stop": stop, "seed": seed}
    loaded = loaded.replace(
        control={key: value for key, value in given.items() if value is not None},
        estimator={"method": method} if method else {},
    )
    loop = loaded.closed_loop()
    report = control_report(loaded.plant, control_settings(loaded), loop)
    summary = {
        "verdict": report.verdict,
        "cost": loop.cost,
        "failures": loop.failures,
        "moves": len(loop.moves),
        "rms": loop.rms,
        "violated": loop.violated,
        "unmet": loop.unmet,
        "faults": [
            fault.model_dump(exclude={"ranking"}) | {"ambiguous": fault.ambiguous} for fault in loop.faults
        ],
        "method": loop.method,
        "solvers": Counter(move.solver for move in loop.moves if move.solver),
        "seconds_per_move": {"median": np.median(loop.seconds), "worst": loop.seconds.max()},
    }
    return Outcome(summary, report, {"closed_loop.csv": loop.frame()})


if __name__ == "__main__":
    typer.run(control)
