"""`plantc observe`: what the sensors reveal, and which to add."""

from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ._stage import DataOption, Outcome, SourceArgument, stage

if TYPE_CHECKING:
    from ...models import Unknown
    from ...observability import Observability, Sensitivity
    from ..data.log import Log
    from ..study import Study

MOST_ROWS, MOST_RUN_STATES = 10_000, 60
ASSUMED_NOISE = 0.01


def _names(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help} Repeatable.", show_default=False)


@stage
def observe(
    source: SourceArgument,
    measure: Annotated[
        list[str] | None,
        _names("--measure", "NAME", "A sensor: beside a study's, or in place of a model's outputs."),
    ] = None,
    unknown: Annotated[
        list[str] | None,
        _names(
            "--unknown", "NAME[:KIND]", "A parameter or input to estimate: constant, walk, markov or ramp."
        ),
    ] = None,
    candidate: Annotated[
        list[str] | None, _names("--candidate", "NAME[:COST]", "A variable that could be measured.")
    ] = None,
    stop: Annotated[
        float | None,
        typer.Option(help="Follow the sensitivities for this long, on the log or a simulated run."),
    ] = None,
    step: Annotated[float | None, typer.Option(help="The time between a simulated run's readings.")] = None,
    effort: Annotated[float, typer.Option(help="Multiplies the work that the rank tests may do.")] = 1.0,
    data: DataOption = None,
) -> Outcome:
    """Say what the sensors reveal and which to add, and draw why."""
    from ... import observability
    from ...models.errors import located
    from ..report.observe import observe_report
    from ..study import Study

    study = Study.open(source, data=data)
    model = study.plant
    for name in measure or ():
        with located(f"--measure {name}"):
            model[name]
    sensors = list(dict.fromkeys([*study.tables.sensors, *(measure or ())])) or model.names("output")
    unknowns = _unknowns(study, unknown or [])
    log = study.log() if study.has_log else None
    columns = {name: column for name, column in log.inputs.items() if name not in unknowns} if log else {}
    held = [name for name in model.names("input") if name not in unknowns]
    held = [name for name in held if name not in columns or columns[name].min() == columns[name].max()]
    model = model.with_values({name: column[0] for name, column in columns.items() if name in held})

    result = observability.observe(
        model, sensors, unknowns, _costs(study, candidate), held=held, effort=effort
    )
    run, remarks = _along_a_run(study, sensors, unknowns, log, stop, step, effort)
    drawing = observability.draw(
        result.graph, result.structure.cacti, result.unobservable, result.structure.competing
    )
    files = {"svg": drawing.svg, "png": drawing.png, "dot": drawing.dot, "graphml": drawing.graphml}
    return Outcome(
        _summary(result, run),
        observe_report(result, drawing.svg, run, remarks),
        {f"digraph.{suffix}": content for suffix, content in files.items()},
    )


def _name_and_rest(study: "Study", text: str) -> tuple[str, str | None]:
    name, colon, rest = text.rpartition(":")
    return (name, rest) if colon and text not in study.plant else (text, None)


def _unknowns(study: "Study", options: list[str]) -> dict[str, "Unknown"]:
    from ...models import InputError, Unknown
    from ...models.errors import located
    from ...observability.problem import with_kind

    unknowns = dict(study.tables.unknowns)
    for text in options:
        name, kind = _name_and_rest(study, text)
        with located(f"--unknown {text}"):
            if (role := study.plant[name].role) not in ("parameter", "input"):
                raise InputError(f"its role is {role}, and only a parameter or an input can be an unknown.")
            unknowns.setdefault(name, Unknown())
            if kind is not None and kind != unknowns[name].behaviour:
                unknowns[name] = with_kind(unknowns[name], Unknown(kind=cast(Any, kind)).behaviour)
    return unknowns


def _costs(study: "Study", options: list[str] | None) -> dict[str, float] | None:
    from ...models.errors import InputError, located

    costs = {}
    for text in options or ():
        name, cost = _name_and_rest(study, text)
        with located(f"--candidate {text}"):
            study.plant[name]
            try:
                costs[name] = 1.0 if cost is None else float(cost)
            except ValueError:
                raise InputError(f"the cost must be a number, as in {name}:2.5.") from None
    return costs or None


def _along_a_run(
    study: "Study",
    sensors: list[str],
    unknowns: dict[str, "Unknown"],
    log: "Log | None",
    stop: float | None,
    step: float | None,
    effort: float,
) -> tuple["Sensitivity | None", list[str]]:
    """The sensitivities along the log or a simulated run, if there is one, and what to say of that run."""
    import warnings

    import numpy as np

    from ...models import NumericalError, PlantcWarning
    from ...models.errors import listing
    from ...observability import sensitivities

    model, most = study.plant, max(int(MOST_ROWS * effort), 2)
    time = _times(log, stop, step, most)
    size = len(model.names("state")) + len(unknowns)
    if time is None or not sensors or not size:
        return None, []
    if size > (limit := int(MOST_RUN_STATES * effort**0.25)):
        return None, [f"The sensitivities were left out: they run for up to {limit} states and unknowns."]
    remarks = ["The run is simulated from the start values, with every input held."]
    inputs, readings = {}, {}
    if log:
        inputs = {name: column[: len(time)] for name, column in log.inputs.items() if name not in unknowns}
        readings = {name: column[: len(time)] for name, column in log.readings.items()}
        rows = f"{len(log):,}" if len(time) == len(log) else f"first {len(time):,} of {len(log):,}"
        remarks = [f"The run is simulated from the start values, with the inputs of the log's {rows} rows."]
    noise = {name: sensor.sd for name, sensor in study.tables.sensors.items()}
    try:
        if assumed := [name for name in sensors if name not in noise]:
            noise |= dict(
                zip(assumed, np.asarray(ASSUMED_NOISE * model.system().scales(assumed)), strict=True)
            )
            remarks.append(
                f"The noise of {listing(assumed)} is assumed: {ASSUMED_NOISE:.0%} of the typical size."
            )
        priors = {
            name: prior
            for name, prior in study.tables.states.items()
            if name in model or _is_rate(name, unknowns)
        }
        return sensitivities(model, noise, unknowns, time, inputs, readings=readings, priors=priors), remarks
    except NumericalError as error:
        warnings.warn(f"The sensitivities were left out. {error}", PlantcWarning, stacklevel=1)
        return None, []


def _is_rate(name: str, unknowns: dict[str, "Unknown"]) -> bool:
    return any(name == f"{other}_rate" and unknown.kind == "ramp" for other, unknown in unknowns.items())


def _times(log: "Log | None", stop: float | None, step: float | None, most: int) -> Any:
    import numpy as np

    from ...models import InputError

    for flag, value in (("--stop", stop), ("--step", step)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{flag} must be a time above 0, not {value:g}.")
    if step is not None and (log or stop is None):
        raise InputError("--step is for a simulated run: give it with --stop, and with no log.")
    if log:
        return log.time[log.time - log.time[0] <= (stop or np.inf)][:most]
    if stop is None:
        return None
    step = step or stop / 200
    if stop / step > most:
        raise InputError(f"--stop and --step make over {most:,} rows. Take a longer step, or raise --effort.")
    return step * np.arange(int(stop / step * (1 + 1e-12)) + 1)


def _summary(result: "Observability", run: "Sensitivity | None") -> dict[str, Any]:
    from dataclasses import asdict

    structure, placement, part = result.structure, result.placement, result.decomposition
    summary = {
        "structural": structure.observable,
        "observable": result.observable,
        "unobservable": result.unobservable,
        "add_sensors": placement.sensors,
        "verdict": result.verdict,
        "sensors": result.graph.sensors,
        "size": len(result.graph.states),
        "rank": result.rank and result.rank.rank,
        "groups": [asdict(group) for group in result.rank.groups] if result.rank else [],
        "placement": asdict(placement),
        "structural_placement": asdict(result.structural_placement),
        "fix_unknowns": result.fixes,
        "critical_sensors": list(result.critical),
        "lost_if_inputs_held": result.lost_if_held,
        "kinds": {name: {kind: asdict(v) for kind, v in row.items()} for name, row in result.kinds.items()},
        "root_components": result.graph.roots,
        "cacti": [{"stem": c.stem, "buds": [vars(bud) for bud in c.buds]} for c in structure.cacti],
        "unreachable": structure.unreachable,
        "competing": structure.competing,
        "decomposition": {"observable": part.observable, "rest": part.rest, "from_rest": part.from_rest},
    }
    if run:
        summary["reachable_sd"] = {name: sd[-1] for name, sd in run.sd.items()}
        summary["condition"] = {name: values[-1] for name, values in run.condition.items()}
    return summary


if __name__ == "__main__":
    typer.run(observe)
