"""The study's keys that say where numbers come from."""

from ...models.settings import Positive, Settings


class DataSettings(Settings):
    """The `[data]` table."""

    file: str | None = None
    time: str | None = None
    step: Positive | None = None


class Column(Settings):
    """Where an input or a sensor is in the log. With no `column`, it goes by the variable's name."""

    column: str | None = None
