"""The report of `plantc simulate`."""

from collections.abc import Mapping

import numpy as np

from ...models import Model
from ...models.errors import listing
from ...models.system import Array
from ..estimation.fitting.record import Simulation
from ..estimation.settings import Sensor
from .page import Picture, Report, Section, Table
from .plots import keep_extremes, panels
from .residuals import beyond_noise, readings_section, rms_phrase

_MOST_DRAWN, _MOST_LISTED = 24, 500


def simulate_report(model: Model, sensors: Mapping[str, Sensor], simulation: Simulation) -> Report:
    time, values = simulation.time, {n: v for n, v in simulation.values.items() if n in model}
    span = f"from {time[0]:.10g} to {time[-1]:.10g} {model.time_unit}"
    verdict = f"Simulated {model.name} {span}, in {len(time):,} rows"
    sections, next_steps = [], ["Every variable is in simulation.csv."]
    if errors := rms_phrase(model, simulation.sensors):
        verdict += f", with an RMS error of {errors}"
        sections.append(readings_section(model, sensors, simulation.sensors))
        if missed := beyond_noise(sensors, simulation.sensors):
            next_steps.append(
                f"The error of {listing(missed)} is more than sensor noise. `plantc fit` improves the "
                "parameters, and `plantc estimate` follows what the model leaves out."
            )
    else:
        next_steps.append("Change a parameter, input or start with --set NAME=VALUE.")
    if values:
        rows = [
            [name, *map(float, (v[0], v[-1], v.min(), v.max())), model[name].unit, model[name].description]
            for name, v in list(values.items())[:_MOST_LISTED]
        ]
        table = Table(["Name", "First", "Last", "Lowest", "Highest", "Unit", "Description"], rows)
        sections.append(Section("Variables", [_picture(model, time, values), table]))
    sections.append(Section("Integration", [f"The integrator was {simulation.integrator}."]))
    return Report(
        f"Simulation of {model.name}", f"{verdict}. {simulation.picked}".strip(), sections, next_steps
    )


def _picture(model: Model, time: Array, values: Mapping[str, Array]) -> Picture:
    """Those that move come first: outputs, states and inputs, and then the rest."""
    rank = {"output": 0, "state": 1, "input": 2}
    moving = [name for name, series in values.items() if np.ptp(series) > 0] or list(values)
    names = sorted(moving, key=lambda name: rank.get(model[name].role, 3))[:_MOST_DRAWN]
    with panels(len(names), 1 if len(names) < 4 else 2 if len(names) < 9 else 3, height=1.8) as grid:
        for name, axes in zip(names, grid.axes, strict=True):
            rows, style = (
                keep_extremes(values[name]),
                "steps-post" if model[name].role == "input" else "default",
            )
            axes.plot(time[rows], values[name][rows], drawstyle=style)
            axes.set_title(model[name].label)
        grid.label_x(f"Time [{model.time_unit}]")
        return grid.picture(
            f"{len(names)} of the {len(moving)} variables that move." * (len(names) < len(moving))
        )
