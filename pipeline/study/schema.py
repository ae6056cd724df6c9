"""The tables of a study file. Each method defines the keys of its own table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ...models import Unknown
from ...models.settings import Number, Settings
from ...models.unknowns import Prior
from ..control.settings import ControlSettings
from ..data.settings import Column, DataSettings
from ..diagnosis.settings import DiagnosisSettings
from ..estimation.settings import EstimatorSettings, Sensor
from ..live.settings import LiveSettings
from ..simulation.settings import IntegratorSettings


class InputSource(Column):
    """A column of the log, or a constant `value`."""

    value: Number | None = None

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if self.value is not None and (others := sorted(self.model_fields_set - {"value"})):
            raise ValueError(f"a constant value has no {others[0]}. Remove one of the two")
        return self


class LoggedSensor(Sensor, Column):
    """A sensor, and where its readings are."""


def _input_source(entry: Any) -> Any:
    if isinstance(entry, dict | InputSource):
        return entry
    return {"column": entry} if isinstance(entry, str) else {"value": entry}


class Tables(Settings):
    parameters: dict[str, Number] = Field(default_factory=dict)
    data: DataSettings = Field(default_factory=DataSettings)
    inputs: dict[str, Annotated[InputSource, BeforeValidator(_input_source)]] = Field(default_factory=dict)
    sensors: dict[str, LoggedSensor] = Field(default_factory=dict)
    states: dict[str, Prior] = Field(default_factory=dict)
    unknowns: dict[str, Unknown] = Field(default_factory=dict)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    diagnosis: DiagnosisSettings = Field(default_factory=DiagnosisSettings)
    integrator: IntegratorSettings = Field(default_factory=IntegratorSettings)
    control: ControlSettings | None = None
    live: LiveSettings = Field(default_factory=LiveSettings)
