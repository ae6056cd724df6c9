"""The study's keys that say where numbers come from."""

import codecs
import glob
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...models.errors import suggest
from ...models.settings import Count, Number, Positive, Settings

MOST_FILES = 10_000

Dates = Literal["day-first", "month-first", "year-first", "excel", "unix", "unix-ms"]
TimeUnit = Literal["ms", "s", "min", "h", "d"]


def _words(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str | int | float) for item in items):
        raise ValueError(f'expected numbers or words, as in [-9999, "Stale"], not {value!r}')
    return tuple(items)


def _path(value: Any) -> Any:
    return fspath(value) if isinstance(value, PathLike) else value


Words = Annotated[tuple[str | float, ...], BeforeValidator(_words)]
File = Annotated[str, Field(min_length=1), BeforeValidator(_path)]


class Format(Settings):
    """How a table is written. Each key is needed only where the file itself does not tell."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    header: Count | None = None
    missing: Words = ()
    skip_garbled: bool = False
    ragged: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                b"a".decode(name, "replace")
                codecs.getincrementaldecoder(name)
        except (LookupError, UnicodeError):
            raise ValueError(f'there is no encoding "{name}". Examples are "utf-8" and "cp1251"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_a_delimiter(cls, mark: str | None) -> str | None:
        mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(mark or "", mark)
        if mark is not None and (
            len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n.-+'
        ):
            raise ValueError(f'expected one mark such as ";", or "tab" or "space", not {mark!r}')
        return mark


class Source(Format):
    """Files of a log that share their keys. `file` is a path, a pattern with `*`, or a list of these."""

    file: str | tuple[str, ...] | None = None
    time: str | tuple[str, str] | None = None
    step: Positive | None = None
    time_unit: TimeUnit | None = None
    dates: Dates | None = None
    timezone: str | None = None
    repeats: Literal["first", "last", "mean"] | None = None

    # The historian's long form
    tag: str | None = None
    value: str | None = None
    quality: str | None = None
    good: Words = ()

    @field_validator("file", mode="before")
    @classmethod
    def _is_one_or_more_paths(cls, file: Any) -> Any:
        if file is None:
            return None
        is_list = isinstance(file, list | tuple)
        paths = tuple(map(_path, file if is_list else [file]))
        if not paths or not all(isinstance(path, str) and path for path in paths):
            raise ValueError(f'expected a path such as "log.csv", or a list of paths, not {file!r}')
        return paths if is_list else paths[0]

    @field_validator("time", mode="before")
    @classmethod
    def _is_one_or_two_columns(cls, time: Any) -> Any:
        is_pair = isinstance(time, list | tuple) and [type(name) for name in time] == [str, str]
        if not (is_pair or isinstance(time, str | None)):
            raise ValueError(f'expected the name of a column, or two as in ["Date", "Time"], not {time!r}')
        return time

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name, sorted(available_timezones()))
            hint = hint if hint.endswith("?") else ' An example is "Europe/Berlin".'
            raise ValueError(f'there is no time zone "{name}".{hint}') from None
        return name

    @model_validator(mode="after")
    def _unit_has_a_column(self) -> Self:
        if self.time_unit and self.step and self.time is None:
            raise ValueError(
                "time_unit is the unit of a time column, and does not convert a step. "
                "Remove it, and give the step in the model's time unit"
            )
        return self


# What the files of one plant have in common, and so what `more` takes from `[data]`.
_INHERITED = ("missing", "skip_garbled", "dates", "time_unit", "timezone", "repeats")


class DataSettings(Source):
    """The `[data]` table. `more` lists further files, such as a lab sheet."""

    more: tuple[Source, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _more_as_tables(cls, keys: Any) -> Any:
        """`more = "lab.csv"` is short for `more = [{ file = "lab.csv" }]`."""
        if not isinstance(keys, Mapping):
            return keys
        more = keys.get("more", [])
        more = [
            {"file": m} if isinstance(m, str | PathLike) else m
            for m in (more if isinstance(more, list | tuple) else [more])
        ]
        return {**keys, "more": more} if more else keys

    @model_validator(mode="after")
    def _more_are_files(self) -> Self:
        if any(source.file is None for source in self.more):
            raise ValueError('each entry of `more` needs its file, as in file = "lab.xlsx"')
        return self

    def sources(self, folder: Path) -> list[tuple[Path, Source]]:
        """Every file with its own keys, the main one first."""
        inherited = {key: getattr(self, key) for key in _INHERITED if key in self.model_fields_set}
        stepped = {key: value for key, value in inherited.items() if key != "time_unit"}
        listed = [self, *(Source(**(stepped if s.step else inherited) | s.given()) for s in self.more)]
        return [
            (path, source)
            for source in listed
            for name in ([source.file] if isinstance(source.file, str) else source.file or ())
            for path in _matches(folder, name)
        ]


def _matches(folder: Path, name: str) -> list[Path]:
    path = folder / name
    if not path.exists() and "\\" in name:  # a study written on Windows
        path = folder / name.replace("\\", "/")
    if path.exists() or "*" not in name:
        return [path]
    pattern = "*".join(map(glob.escape, str(path).split("*")))
    return [Path(match) for match in sorted(glob.glob(pattern))] or [path]


class Column(Settings):
    """Where an input or a sensor is in the log. With no `column`, it goes by the variable's name.

    The variable is `scale * cell + offset`. `missing` adds sentinels for this column alone, and `file`
    says which of the study's files to read where several have the column.
    """

    column: str | None = None
    file: File | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    missing: Words = ()

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would erase the readings")
        return scale
