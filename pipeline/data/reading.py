"""From a study's files, or a DataFrame, to a Log."""

import warnings
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.errors import InputError, PlantcWarning, listing, suggest
from .files import LogFile
from .frames import read_frame
from .log import Log
from .merging import merge
from .names import Names
from .ordering import Part
from .record import Wanted, variable_of
from .settings import MOST_FILES, Column, DataSettings, Source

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
    columns = {f"[inputs] {name}": column for name, column in inputs.items()}
    columns |= {f"[sensors] {name}": column for name, column in sensors.items()}
    if table is not None:
        parts, notes = read_frame(table, settings, columns, time_unit)
    elif settings.file is None:
        raise InputError('there is no log. Add [data] file = "log.csv", or use --data.')
    else:
        parts, notes = _read_files(settings.sources(folder), columns, time_unit)
    log = merge(parts, inputs, sensors, time_unit, notes, origin, held or {})
    if table is None:
        if not len(log):
            raise InputError(f"{parts[0].file}: there are no rows of data with a time.")
        if silent := [name for name, values in log.readings.items() if np.isnan(values).all()]:
            warnings.warn(f"The log has no reading of {listing(silent)}.", PlantcWarning, stacklevel=2)
    return log


def _read_files(
    sources: list[tuple[Path, Source]], columns: Mapping[str, Column], unit: str
) -> tuple[list[Part], list[str]]:
    if len(sources) > MOST_FILES:
        raise InputError(f"[data] file: a study reads at most {MOST_FILES:,} files, not {len(sources):,}.")
    labels = {key: column.column or variable_of(key) for key, column in columns.items()}
    paths = [path for path, _ in sources]
    for key, column in columns.items():
        if column.file and not any(_is_named(path, column.file) for path in paths):
            hint = suggest(column.file, (path.name for path in paths))
            raise InputError(f'{key}: "{column.file}" is not among the files of [data].{hint}')
    parts: list[Part] = []
    notes: list[str] = []
    offered: dict[str, None] = {}
    found: set[str] = set()
    for k, (path, source) in enumerate(sources):
        file = LogFile(path, source, list(labels.values()))
        record = file.read((), unit) if file.long else None
        names = Names(record.tags.words, str(path), "tags") if record and record.tags else file.names
        taken = names.claimed(labels.values()) | (set() if record else {*file.time})
        wanted = {}
        for key, column in columns.items():
            is_here = column.file is None or _is_named(path, column.file)
            if is_here and (place := names.find(labels[key], taken)) is not None:
                wanted[key] = Wanted(place, names.names[place], column)
        found |= wanted.keys()
        offered |= dict.fromkeys(filter(None, names.names))
        if k == len(sources) - 1:
            for key in (key for key in columns if key not in found):
                raise InputError(
                    f'{key}: there is no column or tag "{labels[key]}" in {listing(map(str, paths), most=3)}.'
                    + suggest(labels[key], offered)
                )
        if columns and not wanted:
            file.remarks.warn("it has none of the study's columns, and is not used.")
            continue
        record = record or file.read({want.place for want in wanted.values()}, unit)
        parts += record.parts(wanted, source)
        notes += file.remarks.notes
    return parts, notes


def _is_named(path: Path, name: str) -> bool:
    """By the end of its path, which may be a pattern."""
    ending = PurePosixPath(name.replace("\\", "/"))
    return path.parts[-len(ending.parts) :] == ending.parts or ("*" in name and path.match(str(ending)))
