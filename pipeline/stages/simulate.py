"""`plantc simulate`: run a model forward, along a log if there is one."""

import math
from typing import Annotated

import typer

from ..report.page import Report
from ._stage import DataOption, Outcome, SourceArgument, say, stage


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
    serve: Annotated[bool, typer.Option("--serve", help="Play it as an OPC UA server on loopback.")] = False,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port for --serve.")] = 4840,
    speed: Annotated[float, typer.Option(help="How many times faster than real time --serve plays.")] = 1.0,
) -> Outcome:
    """Simulate a model or study. With a log, follow its inputs and compare with its readings."""
    from ...models.errors import located
    from ..report.simulate import simulate_report
    from ..study import Study
    from ..study.simulated import with_settings

    study = Study.open(source, data=data)
    with located("--set"):
        study = with_settings(study, dict(map(_setting, settings))) if settings else study
    if serve:
        from ..study.online import play_plant

        rows = play_plant(study, port, step, stop, speed, say)
        report = Report(f"Server for {study.plant.name}", f"Served {rows:,} simulated rows on port {port}.")
        return Outcome({"rows": rows, "port": port}, report)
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
