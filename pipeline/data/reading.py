"""From a study's files, or a DataFrame, to a Log."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.errors import InputError, suggest
from ...models.model import SECONDS_PER
from .log import Log
from .settings import Column, DataSettings

if TYPE_CHECKING:
    import pandas as pd


def read_log(
    settings: DataSettings,
    inputs: Mapping[str, Column],
    sensors: Mapping[str, Column],
    time_unit: str,
    folder: Path,
    table: "pd.DataFrame | None" = None,
    origin: Any = None,
    held: Mapping[str, float] | None = None,
) -> Log:
    """The study's log, or the same columns of `table`.

    To continue an earlier log, give its `origin`, and in `held` the inputs' last values.
    """
    import pandas as pd

    if table is None:
        if settings.file is None:
            raise InputError('there is no log. Add [data] file = "log.csv", or use --data.')
        table = pd.read_csv(folder / settings.file, skipinitialspace=True)

    def values(name: str, column: Column) -> Any:
        for key in (column.column, name):
            if key in table:
                return table[key].to_numpy(float, copy=True)
        raise InputError(f'there is no column "{column.column or name}".{suggest(name, table.columns)}')

    stamps: Any = table.index
    if settings.time in table:
        stamps = table[settings.time]
    elif settings.step:
        stamps = settings.step * np.arange(len(table))
    elif "time" in table:
        stamps = table["time"]
    if stamps.dtype.kind in "fiu":
        time = stamps = np.array(stamps, float)
        origin = None
    else:
        stamps = pd.DatetimeIndex(stamps)
        origin = stamps[0] if origin is None else origin
        time = (stamps - origin).total_seconds().to_numpy() / SECONDS_PER[time_unit]
    moved = {n: pd.Series(values(n, c)).ffill().bfill().to_numpy() for n, c in inputs.items()}
    return Log(time, stamps, moved, {n: values(n, c) for n, c in sensors.items()}, (), origin)
