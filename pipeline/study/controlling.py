"""A study's controller."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...models import InputError
from ...models.errors import located
from ..control import Controller
from ..control.settings import ControlSettings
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
