"""Writing a table as CSV: quickly, with every digit, and with nothing that a spreadsheet would run."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

if TYPE_CHECKING:
    import pandas as pd

_CELLS_AT_ONCE = 200_000


def write_csv(table: "pd.DataFrame | Mapping[str, Any]", path: str | PathLike[str]) -> None:
    """Write the columns, without the index, as UTF-8. A column of floats needs only a dtype and slices.

    Numbers read back exactly, a missing value is an empty cell, booleans are true and false, and dates
    are ISO 8601. Text that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    import pandas as pd

    columns = [column for _, column in table.items()]
    rows = max(1, _CELLS_AT_ONCE // max(1, len(columns)))
    parts = []
    for is_float, group in itertools.groupby(columns, lambda column: column.dtype.kind == "f"):
        if is_float:
            plain = (c.to_numpy(float, na_value=np.nan) if hasattr(c, "to_numpy") else c for c in group)
            parts.append(_floats(list(plain), rows))
        else:
            parts += [(_dates if c.dtype.kind == "M" else _cells)(pd.Series(c), rows) for c in group]
    with open(path, "wb") as file:
        file.write(csv_line(table))
        for pieces in zip(*parts, strict=True):
            lines = pieces[0] if len(pieces) == 1 else map(b",".join, zip(*pieces, strict=True))
            if len(columns) == 1:
                lines = [line or b'""' for line in lines]  # a blank line would not count as a row
            file.write(b"\n".join(lines))
            file.write(b"\n")


def csv_line(cells: Iterable[object]) -> bytes:
    return b",".join(map(_cell, cells)) + b"\n"


def _floats(columns: list[Any], rows: int) -> Iterator[list[bytes]]:
    """Neighbouring float columns. The JSON encoder finds the shortest exact digits far faster than repr."""
    for start in range(0, len(columns[0]), rows):
        block = np.column_stack([column[start : start + rows] for column in columns])
        if np.isinf(block).any():  # JSON has no word for it
            yield [",".join(map(repr, row)).replace("nan", "").encode() for row in block.tolist()]
            continue
        text = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)
        yield (text.replace(b"null", b"") if np.isnan(block).any() else text)[2:-2].split(b"],[")


def _dates(column: "pd.Series", rows: int) -> Iterator[list[bytes]]:
    is_zoned = column.dt.tz is not None
    local = (column.dt.tz_localize(None) if is_zoned else column).to_numpy()
    known = ~np.isnat(local)
    units: Any = ("s", "ms", "us", "ns")
    unit = next(u for u in units if (local.astype(f"datetime64[{u}]") == local)[known].all())
    if is_zoned:
        minutes = np.nan_to_num((local - column.dt.tz_convert(None).to_numpy()) / np.timedelta64(1, "m"))
        offsets, which = np.unique(minutes.astype(int), return_inverse=True)
        suffixes = np.array(
            [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets], "S"
        )
    for start in range(0, len(local), rows):
        part = slice(start, start + rows)
        text = local[part].astype(f"datetime64[{unit}]").astype("S")
        if is_zoned:
            text = np.strings.add(text, suffixes[which[part]])
        yield np.where(known[part], text, b"").tolist()


def _cells(column: "pd.Series", rows: int) -> Iterator[list[bytes]]:
    if column.dtype == object:  # factorising would take True for 1
        texts = np.array([_cell(value) for value in column.where(column.notna(), "")], object)
    else:
        codes, values = column.factorize()
        texts = np.array([*map(_cell, values), b""], object)[codes]
    for start in range(0, len(texts), rows):
        yield texts[start : start + rows].tolist()


def _cell(value: object) -> bytes:
    if isinstance(value, bool | np.bool_):
        return b"true" if value else b"false"
    if isinstance(value, int | float | np.number):
        return str(value).encode()
    text = value.isoformat() if hasattr(value, "isoformat") else str(value)
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")
