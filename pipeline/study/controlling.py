"""A study's controller, and its simulated closed loop."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models import InputError, Model, PlantcWarning, load
from ...models.errors import listing, located, suggest
from ...models.system import Array
from ..control import ClosedLoop, Controller
from ..control.loop import run_loop, timing
from ..control.plant import SimulatedPlant, scheduled
from ..control.settings import ControlSettings
from ..diagnosis import Monitor
from ..diagnosis.settings import DiagnosisSettings
from ..estimation import Estimator
from ..estimation.problem import Problem

if TYPE_CHECKING:
    from .study import Study


def control_settings(study: "Study") -> ControlSettings:
    if study.tables.control is None:
        with located(study.path):
            raise InputError(
                "there is no [control] table. Add one with a step, an input such as "
                "manipulate.q = { min = 0, max = 2 }, and an aim such as track.level = { setpoint = 1.5 }."
            )
    return study.tables.control


def control_problem(study: "Study", sample: float) -> Problem:
    """The augmented model, for readings `sample` apart."""
    tables = study.tables
    return Problem(study.plant, tables.sensors, tables.states, tables.unknowns, tables.integrator, sample)


def study_controller(study: "Study", options: Mapping[str, Any]) -> Controller:
    study = study.replace(control=options) if options else study
    settings = control_settings(study)
    with located(study.path):
        return Controller(control_problem(study, settings.sample or settings.step), settings)


def simulate_loop(study: "Study", options: Mapping[str, Any]) -> ClosedLoop:
    study = study.replace(control=options) if options else study
    settings = control_settings(study)
    with located(study.path):
        time, per_move, per_reading = timing(settings, len(study.plant.variables))
        problem = control_problem(study, float(time[1]))
        controller = Controller(problem, settings)
        known = _known_inputs(study, controller, time)
        plant = SimulatedPlant(_true_model(study, controller), problem, settings, time)
        estimator = _estimator(study, problem, settings, float(time[1]))
    return run_loop(plant, estimator, controller, known, per_move, per_reading)


def _known_inputs(study: "Study", controller: Controller, time: Array) -> dict[str, Array]:
    """Each input that is not manipulated: from its schedule, or else the log, or else at its start."""
    design, schedules = controller.design, controller.options.inputs
    for name in schedules.keys() - design.held:
        raise InputError(
            f"[control] inputs.{name}: only an input that is neither manipulated nor an unknown can follow "
            f"a known schedule. What the loop should not know goes under `plant`.{suggest(name, design.held)}"
        )
    pairs: dict[str, Any] = dict(schedules)
    sources = study.tables.inputs
    logged = [n for n in design.held if n not in schedules and n in sources and sources[n].value is None]
    if logged and study.has_log:
        log = study.log()
        pairs |= {name: np.column_stack([log.time - log.time[0], log.inputs[name]]) for name in logged}
        if (span := log.time[-1] - log.time[0]) < time[-2]:
            message = f"The log ends after {span:.6g} {study.plant.time_unit}, so its last inputs are held."
            warnings.warn(message, PlantcWarning, stacklevel=4)
    elif logged:
        message = (
            f"[inputs] reads {listing(logged)} from a log, but there is none. The start values are held."
        )
        warnings.warn(message, PlantcWarning, stacklevel=4)
    return {n: scheduled(pairs.get(n, [(0, design.start[n])]), time, design.start[n]) for n in design.held}


def _true_model(study: "Study", controller: Controller) -> Model:
    """An unknown's true value is the one under [parameters] or [inputs], if there is one, or its start."""
    tables, settings, design = study.tables, controller.options, controller.design
    if settings.plant_model is None:
        given = tables.parameters | {
            name: s.value for name, s in tables.inputs.items() if s.value is not None
        }
        return study.plant.with_values({name: given[name] for name in tables.unknowns if name in given})
    with located("[control] plant_model"):
        model = load(settings.plant_model, study.folder)
        if model.time_unit != study.plant.time_unit:
            raise InputError(f"its time is in {model.time_unit}, and the study's in {study.plant.time_unit}.")
        inputs = [*settings.manipulate, *design.held]
        if lacking := [name for name in inputs if name not in model.names("input")]:
            raise InputError(
                f"model {model.name} has no input {listing(lacking)}. Use the same names in both."
            )
        seen = tables.sensors or study.plant.names("state")
        if lacking := [name for name in (*seen, *settings.track) if name not in model]:
            raise InputError(f"model {model.name} has no {listing(lacking)}. Use the same names in both.")
        return model.with_values({name: design.start[name] for name in inputs})


def _estimator(
    study: "Study", problem: Problem, settings: ControlSettings, sample: float
) -> Estimator | Monitor | None:
    if not study.tables.sensors:
        if settings.diagnose:
            raise InputError("[control] diagnose: faults show only in readings. Add a [sensors] table.")
        return None
    estimator = Estimator(problem, study.tables.estimator, study.continued_log)
    if settings.diagnose:
        return Monitor(estimator, study.tables.diagnosis)
    if waits := [fault.told - fault.onset for fault in settings.faults if fault.told is not None]:
        # A monitor that looks for nothing, with a window long enough to go back to each onset.
        window = min(max(math.ceil(max(waits) / sample), 60), 100_000)
        return Monitor(estimator, DiagnosisSettings(window=window, kinds=(), false_alarm_rate=1e-200))
    return estimator
