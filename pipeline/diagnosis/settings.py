"""The study's keys for diagnosis."""

from typing import Annotated

from pydantic import Field

from ...models.settings import Count, Positive, Settings
from .faults import Kind


class DiagnosisSettings(Settings):
    """The `[diagnosis]` table. Every key is optional.

    `window` is the innovation test's length in rows. `false_alarm_rate` is per unit of the model's time,
    and by default one in a million rows. Only `kinds` of fault are tried, and none in the `trusted`
    inputs and sensors.
    """

    window: Annotated[Count, Field(ge=4, le=100_000)] = 60
    false_alarm_rate: Positive | None = None
    kinds: tuple[Kind, ...] = ("stuck", "bias", "failed", "drift")
    trusted: tuple[str, ...] = ()
