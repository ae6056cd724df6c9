"""Simulating a study: along its log, or else with its inputs held."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models import InputError, Model, PlantcWarning
from ...models.errors import listing, located
from ...models.model import SECONDS_PER
from ...models.system import Array
from ..data.log import Log
from ..estimation.fitting.record import Simulation, record_of
from ..estimation.fitting.variables import steady_model
from ..simulation import Simulator
from ..simulation.equations import Equations
from ..simulation.span import choose_span
from ..simulation.stops import explain_stops

if TYPE_CHECKING:
    from .study import Study

MOST_VALUES = 500_000_000


def with_settings(study: "Study", values: Mapping[str, float]) -> "Study":
    """A study with these parameters, constant inputs and starts, each in the table that it belongs to."""
    tables: dict[str, dict[str, Any]] = {"parameters": {}, "inputs": {}, "states": {}, "unknowns": {}}
    for name, value in values.items():
        role = study.model[name].role
        if name in study.tables.unknowns or role == "state":
            tables["states" if role == "state" else "unknowns"][name] = {"start": value}
        elif role in ("parameter", "input"):
            tables[f"{role}s"][name] = value
        else:
            raise InputError(f"{name} is computed by model {study.model.name}, so it cannot be set.")
    return study.replace(**tables)


def simulate_study(study: "Study", log: Log | None, stop: float | None, step: float | None) -> Simulation:
    """Unknowns stay at their starts, and a ramp follows its line."""
    for option, value in (("stop", stop), ("step", step)):
        if value is not None and not (math.isfinite(value) and (value > 0 or (log and option == "stop"))):
            raise InputError(
                f"--{option} must be a positive number of {study.plant.time_unit}, not {value:g}."
            )
    tables = study.tables
    with located(study.path):
        model = steady_model(study.plant, tables.states, tables.unknowns)
        if log is None:
            _note_unread_inputs(study, stop)
    sensors, picked = tables.sensors if log else {}, ""
    if log is None:
        stop, step, picked = choose_span(Equations(model.system()), stop, step)
        time = _grid(0.0, stop, step, model)
        log = Log(time, time, {}, {})
    elif stop is not None:
        log = _until(log, stop, model.time_unit)
    time = log.time if step is None else _grid(log.time[0], log.time[-1], step, model)
    record = record_of(log, sensors, time)
    reported = [*model.names("input", "algebraic", "intermediate", "output"), *sensors]
    simulator = Simulator(model, record.usual_step, tables.integrator, reported)
    series = simulator.run(record.time, record.inputs)
    if stops := explain_stops(model, record.time, series):
        warnings.warn(stops, PlantcWarning, stacklevel=3)
    rows = slice(None) if len(time) == len(record.time) else np.searchsorted(record.time, time)
    return Simulation(
        time,
        log.stamps if step is None else _stamps(time, log, model.time_unit),
        {name: series[name][rows] for name in model.variables if name in series},
        record.compare(series),
        picked,
        simulator.plan.describe(record.usual_step, model.time_unit),
        simulator.native,
    )


def _note_unread_inputs(study: "Study", stop: float | None) -> None:
    if logged := [name for name, source in study.tables.inputs.items() if source.value is None]:
        cause = f"[inputs] reads {listing(logged)} from a log, but there is none."
        if stop is None:
            raise InputError(f"{cause} Use --data, or give --stop to hold the model's start values.")
        warnings.warn(f"{cause} The model's start values are held.", PlantcWarning, stacklevel=3)


def _grid(first: float, last: float, step: float, model: Model) -> Array:
    """Even steps that end exactly at `last`, and are 0.3 where arithmetic gives 0.30000000000000004."""
    count = (last - first) / step
    if count * (len(model.variables) + 1) > MOST_VALUES:
        raise InputError(
            f"--step {step:g} would make {count:.3g} rows. Use a longer step or an earlier --stop."
        )
    time = first + step * np.arange(math.ceil(count * (1 - 1e-12)))
    digits = 14 - math.floor(math.log10(max(abs(first), abs(last), step)))
    return np.unique(
        np.concatenate([[first], np.round(time[1:], digits) if 0 < digits < 23 else time, [last]])
    )


def _until(log: Log, stop: float, unit: str) -> Log:
    first, last = log.time[0], log.time[-1]
    if stop < first:
        raise InputError(
            f"--stop {stop:g} is before the log, which runs from {first:.10g} to {last:.10g} {unit}."
        )
    if stop > last:
        warnings.warn(
            f"The log ends at {last:.10g} {unit}, and so does the simulation.", PlantcWarning, stacklevel=3
        )
    return log[: np.searchsorted(log.time, stop, side="right")]


def _stamps(time: Array, log: Log, unit: str) -> Any:
    if log.origin is None:
        return time
    import pandas as pd

    return log.origin + pd.to_timedelta(time * SECONDS_PER[unit], unit="s").round("us")
