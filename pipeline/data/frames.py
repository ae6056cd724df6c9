"""A DataFrame as a log."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.errors import InputError, suggest
from .dates import from_dates
from .long_form import Labels, long_columns
from .names import Names, without_unit
from .numerals import COMMA, POINT, WORD, NumeralReader, Numerals
from .ordering import Part
from .quality import quality_columns
from .record import Record, Wanted, variable_of
from .remarks import Integers, Mask, Remarks
from .settings import Column, Source
from .spellings import EMPTY, read_dates, spelled
from .splitting import WIDEST_CELL, Cells
from .times import Times, from_numbers, holds_dates, named_time
from .values import Decimals, kinds_in

_NAME = "the table"


def read_frame(
    frame: Any, source: Source, columns: Mapping[str, Column], unit: str
) -> tuple[list[Part], list[str]]:
    """The variables, and notes. Rows count from 0.

    A column with the variable's own name stands in for the one that the study names. It is taken as it is,
    with no scale or offset, so that a simulation's output can be fed back.
    """
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a pandas DataFrame, not a {type(frame).__name__}.")
    remarks, lines = Remarks(_NAME, "row"), np.arange(len(frame))
    header = Names([str(name).strip() for name in frame.columns], _NAME)
    expected = [*map(variable_of, columns), *(column.column for column in columns.values() if column.column)]
    claimed = header.claimed(expected)
    time, is_own = _time_columns(header, source, claimed)
    long = {} if claimed - {*time} else long_columns(header, source, False)
    tags = _labels(frame.iloc[:, long["tag"]]) if long else None
    names = Names(tags.words, _NAME, "tags") if tags else header
    taken = names.claimed(expected) | (set() if tags else {*time})
    wanted = {}
    for key, column in columns.items():
        name = variable_of(key)
        label = column.column or name
        if (found := names.match(label, taken)) is None:
            found, column = names.match(name, taken), Column()
        if found is None:
            raise InputError(f'{_NAME} has no column "{label}".{suggest(label, names.names)}')
        wanted[key] = Wanted(found[1], names.names[found[1]], column)
    places = [long["value"]] if long else {want.place for want in wanted.values()}
    cells = {k: _numerals(frame.iloc[:, k]) for k in places}
    seen = frozenset({POINT, COMMA} & set().union(*map(kinds_in, cells.values())))
    keys = source if header.find(source.quality or "") is not None else Source()
    rated = quality_columns(header, cells, lambda k: [*map(str, frame.iloc[:200, k])], bool(long), keys)
    qualities = {k: _labels(frame.iloc[:, own]) for k, own in rated.items()}
    decimals = Decimals(source.decimal, ",", seen)
    stamps = [frame.iloc[:, k] for k in time]
    if len(time) == 1 and spelled(str(next(iter(stamps[0][:1]), ""))) == (False, True):
        stamps[:0] = [frame.iloc[:, k] for k in [header.find("date")] if k is not None]
    if not time and source.step and not (source.time and _is_time(frame.index)):
        stamps = [pd.Series(source.step * lines)]
    elif not time and (_is_time(frame.index) or not len(frame)):
        stamps = [frame.index.to_series()]
        is_own = source.time in (None, frame.index.name)
    elif not time:
        raise InputError(f'{_NAME} has no time. Add a column "{source.time or "time"}", or set [data] step.')
    stamp = stamps[0] if len(stamps) == 1 else stamps[0].astype(str) + " " + stamps[1].astype(str)
    times, is_untimed = _times(stamp, source if is_own else None, unit, decimals, lines, remarks)

    def time_at(row: int) -> str:
        return str(stamp.iloc[row])

    record = Record(remarks, lines, times, time_at, is_untimed, decimals, len(frame), cells, tags, qualities)
    return record.parts(wanted, source), remarks.notes


def _time_columns(header: Names, source: Source, claimed: set[int]) -> tuple[list[int], bool]:
    """The columns of time, and whether they are the study's own, to which its keys apply."""
    given = [source.time] if isinstance(source.time, str) else source.time or ()
    found = [k for name in given if (k := header.find(name, claimed)) is not None]
    if given and len(found) == len(given):
        return found, True
    column = None if source.step and not given else named_time(header, claimed)
    return ([], False) if column is None else ([column], not given)


def _is_time(index: Any) -> bool:
    """Whole numbers with no name only count the rows."""
    return index.nlevels == 1 and (index.dtype.kind in "fmM" or index.name is not None)


def _times(
    stamps: Any, source: Source | None, unit: str, decimals: Decimals, lines: Integers, remarks: Remarks
) -> tuple[Times, Mask]:
    kind, name, is_untimed = stamps.dtype.kind, str(stamps.name or "time"), stamps.isna().to_numpy()
    if kind in "mM":
        zone = stamps.dt.tz if kind == "M" else None
        plain = (stamps if zone is None else stamps.dt.tz_convert(None)).to_numpy()
        micros = np.where(is_untimed, np.nan, plain.astype(f"{kind}8[us]").view(np.int64))
        if kind == "M":
            return Times(micros, "date", zone), is_untimed
        return from_numbers(micros / 1e6, name, "", Source(time_unit="s"), unit, remarks), is_untimed
    keys = source or Source()
    if kind not in "fiu":
        texts = _texts(stamps)
        if holds_dates([text.decode(errors="replace") for text in texts[:200] if text], name, keys):
            fields = read_dates(texts)
            times = from_dates(fields, keys.dates, lines, lambda k: str(stamps.iloc[k]), remarks)
            return times, fields["form"] == EMPTY
    cells = _numerals(stamps)
    values = np.where(cells.kinds == WORD, np.nan, decimals.settled(cells, lines, name, remarks))
    # A program's numbers are not taken for Excel or Unix dates unless the study says so.
    if source is None or (name == "time" and not (keys.dates or keys.time_unit)):
        return Times(values, "number"), is_untimed
    return from_numbers(values, name, without_unit(name)[1], keys, unit, remarks), is_untimed


def _texts(column: Any) -> Cells:
    texts = ["" if is_empty else str(cell) for cell, is_empty in zip(column, column.isna(), strict=True)]
    cut = (text if len(text) <= WIDEST_CELL else text[:WIDEST_CELL] + "..." for text in texts)
    return np.array([text.strip().encode(errors="replace") for text in cut], "S")


def _numerals(column: Any) -> Numerals:
    if column.dtype.kind in "fiub":
        values = np.array(column.to_numpy(float, na_value=np.nan))
        if not np.isinf(values).any():
            return Numerals(values, np.zeros(len(values), np.int8), [])
    reader = NumeralReader()
    reader.add(_texts(column), np.array([not isinstance(cell, str) for cell in column], bool))
    return reader.result()


def _labels(column: Any) -> Labels:
    codes, words = column.astype(object).where(column.notna(), "").astype(str).str.strip().factorize()
    return Labels(codes, list(words))
