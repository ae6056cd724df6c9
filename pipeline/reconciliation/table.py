"""Flowsheets from a table of streams."""

import math
import re
import warnings
from os import PathLike
from typing import TYPE_CHECKING, Any

from ...models.errors import InputError, PlantcWarning, listing, located, suggest
from .flowsheet import FLOW, Flowsheet, Stream

if TYPE_CHECKING:
    from ..data import Sheet

_REQUIRED = ("stream", "from", "to", FLOW, "flow_sd")


def read_streams(path: str | PathLike[str], *, nonnegative: bool = True, **keys: Any) -> Flowsheet:
    """The flowsheet in a CSV or xlsx table. `keys` are format keys such as `decimal` and `sheet`."""
    first, *others = read_periods(path, nonnegative=nonnegative, **keys).values()
    if others:
        raise InputError(f"{path}: the table holds {len(others) + 1} periods. Use read_periods.")
    return first


def read_periods(path: str | PathLike[str], *, nonnegative: bool = True, **keys: Any) -> dict[str, Flowsheet]:
    """A flowsheet for each value in the `period` column. With no such column, the one period is ""."""
    from ..data import read_sheet

    table = read_sheet(path, expected=_REQUIRED, **keys)
    names, sources, targets, *_ = (table.text(column) for column in _REQUIRED)
    columns = _reading_columns(table)
    cells = {column: table.text(column) for pair in columns.values() for column in pair}
    has_periods = table.find("period") is not None
    periods = table.text("period") if has_periods else [""] * len(table)
    sheets: dict[str, Flowsheet] = {}
    for row, (period, name, source, target) in enumerate(zip(periods, names, sources, targets, strict=True)):
        if not name or (has_periods and not period):
            raise InputError(
                f"{table.place(row, 'period' if name else 'stream')}: the cell is empty. Fill it in."
            )
        place = table.place(row).removeprefix(f"{table.path}: ")
        with located(table.path):
            if period not in sheets:
                sheets[period] = Flowsheet(list(columns)[1:], nonnegative)
            sheets[period].add(Stream(name, source or None, target or None, place))
        for quantity, (column, sd_column) in columns.items():
            text, sd_text = cells[column][row], cells[sd_column][row]
            if text.endswith("%"):
                raise InputError(
                    f'{table.place(row, column)}: write "{text}" as a plain number. '
                    "In this table, % marks an sd as a share of its reading."
                )
            if math.isnan(reading := table.number(row, column, text)):
                continue
            sd = table.number(row, sd_column, sd_text.removesuffix("%").strip())
            if math.isnan(sd):
                raise InputError(
                    f'{table.place(row, sd_column)}: the {quantity} of stream "{name}" has a reading '
                    "but no sd. Give one, such as 0.5 or 2%, or 0 if the value is exact."
                )
            with located(table.place(row, sd_column if math.isfinite(reading) else column)):
                sheets[period].measure((name, quantity), reading, f"{sd!r}%" if sd_text.endswith("%") else sd)
    if not sheets:
        raise InputError(f"{table.path}: there are no streams under the header. Add a row for each.")
    for note in [*table.notes, *_differences(sheets)]:
        warnings.warn(note, PlantcWarning, stacklevel=2)
    return sheets


def _reading_columns(table: "Sheet") -> dict[str, tuple[str, str]]:
    """Each quantity's column of readings and column of sds, flow first."""
    from ..data.names import without_unit

    bare = {own: without_unit(own)[0] for own in table.names if own}
    used = {table.find(name) for name in (*_REQUIRED, "period")}
    columns = {FLOW: (FLOW, "flow_sd")}
    for own, name in bare.items():
        if own in used or not re.search(r".[ _-]sd$", name.casefold()):
            continue
        if (partner := table.find(name[:-3])) is None or partner in used:
            hint = suggest(name[:-3], (other for other in bare if other not in {*used, own}))
            raise InputError(
                f'{table.path}: the column "{own}" has no column "{name[:-3]}" to go with it.{hint}'
            )
        columns[bare[partner]] = (partner, own)
        used |= {partner, own}
    for own in bare:
        filled = [] if own in used else [(row, text) for row, text in enumerate(table.text(own)) if text]
        if 2 * sum(
            bool(re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?\s*%?", text)) for _, text in filled
        ) > len(filled):
            raise InputError(
                f"{table.place(filled[0][0], own)}: this reading has no sd. "
                f'Add a column "{bare[own]}_sd", or remove the column if it is not a grade.'
            )
        if filled:
            message = (
                f'{table.path}: the column "{own}" is not used. A grade needs numbers, and "{bare[own]}_sd".'
            )
            warnings.warn(message, PlantcWarning, stacklevel=3)
    return columns


def _differences(sheets: dict[str, Flowsheet]) -> list[str]:
    """A row left out of one period changes that period's balances, which is easy to miss."""
    notes = []
    for name in dict.fromkeys(name for sheet in sheets.values() for name in sheet.streams):
        if absent := [period for period, sheet in sheets.items() if name not in sheet.streams]:
            notes.append(
                f'Stream "{name}" has no row in period {listing(absent, most=4)}, so it counts as shut '
                "off there. If it was only unmeasured, add the row with empty readings."
            )
    return notes if len(notes) <= 5 else [*notes[:4], f"{len(notes) - 4} more streams miss some periods."]
