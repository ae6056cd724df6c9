"""`plantc simulate`: run a model forward, along a log if there is one."""

import math
from typing import Annotated

import typer

from ._stage import DataOption, Outcome, SourceArgument, stage


@stage
def simulate(
    source: SourceArgument,
    data: DataOption = None,
    stop: Annotated[float | None, typer.Option(help="The last time, in the model's time unit.")] = None,
    step: Annotated[float | None, typer.Option(help="The time between rows of the result.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A parameter, a constant input or a start. Repeatable."
        ),
    ] = None,
) -> Outcome:
    """Simulate a model or study. With a log, follow its inputs and compare with its readings."""
    from ...models.errors import located
    from ..report.simulate import simulate_report
    from ..study import Study
    from ..study.simulated import with_settings

    study = Study.open(source, data=data)
    with located("--set"):
        study = with_settings(study, dict(map(_setting, settings))) if settings else study
    simulation = study.simulate(stop=stop, step=step)
    summary = {
        "rows": len(simulation.time),
        "stop": simulation.time[-1],
        "final": {name: values[-1] for name, values in simulation.values.items()},
        **({"rms": simulation.rms} if study.has_log else {}),
        "integrator": simulation.integrator,
        "native": simulation.native,
    }
    report = simulate_report(study.plant, study.tables.sensors, simulation)
    return Outcome(summary, report, {"simulation.csv": simulation.frame()})


def _setting(text: str) -> tuple[str, float]:
    from ...models import InputError

    name, _, value = text.rpartition("=")
    try:
        if name.strip() and math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise InputError(f'expected NAME=NUMBER, as in k=0.4, not "{text}".')


if __name__ == "__main__":
    typer.run(simulate)
