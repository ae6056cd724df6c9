"""The study's keys for integration."""

from typing import Literal

from ...models.settings import Count, Positive, Settings


class IntegratorSettings(Settings):
    """The `[integrator]` table. What is left out is chosen by checking against SUNDIALS."""

    method: Literal["explicit", "implicit"] | None = None
    substeps: Count | None = None
    tolerance: Positive | None = None
