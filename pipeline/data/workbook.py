"""The sheets of an xlsx workbook, as the same blocks of cells that a text file gives."""

import datetime as dt
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from .splitting import Block

MOST_UNPACKED_BYTES = 2 * 10**9
_MOST_ROWS = 2**20  # Excel's own limit
_ROWS_AT_ONCE = 500
_SPACES = dict.fromkeys(range(32), " ")


class Workbook:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._readable(), zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{path}: a workbook holds at most {MOST_UNPACKED_BYTES / 1e9:g} GB unpacked. "
                    "Save it as CSV."
                )
            sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            self._has_formulas = any(_has_formula(archive, name) for name in sheets)
        with self._loaded(values=True) as book:
            self.titles = [sheet.title for sheet in book.worksheets]
            self.visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]

    def blocks(self, title: str, check_formulas: bool = True) -> Iterator[Block]:
        with ExitStack() as stack:
            rows = _rows(stack.enter_context(self._loaded(values=True))[title])
            if self._has_formulas and check_formulas:
                rows = self._computed(rows, _rows(stack.enter_context(self._loaded(values=False))[title]))
            for line in range(1, _MOST_ROWS + 1, _ROWS_AT_ONCE):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", module="openpyxl")
                    batch = [
                        [*map(_cell, row)] or [("", False)] for row in itertools.islice(rows, _ROWS_AT_ONCE)
                    ]
                if not batch:
                    return
                texts = ([text.encode(errors="replace") for text, _ in row] for row in batch)
                block = Block.of_rows(texts, range(line, line + len(batch)))
                block.typed = np.array([is_typed for row in batch for _, is_typed in row])
                yield block
            raise InputError(f"{self._path}: a sheet has at most {_MOST_ROWS:,} rows. Save it as CSV.")

    def _computed(self, rows: Iterator[Any], formulas: Iterator[Any]) -> Iterator[Any]:
        for row, written in zip(rows, formulas, strict=True):
            for cell, source in zip(row, written, strict=True):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{self._path}: cell {source.coordinate} has a formula with no value. "
                        "Open the workbook in a spreadsheet program and save it, so that it is computed."
                    )
            yield row

    @contextmanager
    def _loaded(self, values: bool) -> Iterator[Any]:
        import openpyxl

        with self._readable(), self._path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
            with closing(book):
                yield book

    @contextmanager
    def _readable(self) -> Iterator[None]:
        damage = (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, TypeError, EOFError)
        try:
            yield
        except (InputError, PermissionError):
            raise
        except (*damage, OSError, RuntimeError):
            raise InputError(
                f"{self._path}: this is not a readable xlsx workbook. Unpack it, or save it as xlsx or CSV."
            ) from None


def _has_formula(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(name) as file:
        tail = b""
        while chunk := file.read(2**20):
            if re.search(rb"[<:]f[ >]", tail + chunk):
                return True
            tail = chunk[-2:]
    return False


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table
    yield from sheet.iter_rows()


def _cell(cell: Any) -> tuple[str, bool]:
    """A cell's text, and whether it is a true number."""
    value = cell.value
    if value is None:
        return "", False
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in (style := cell.number_format or "") and "%" in re.sub(r'"[^"]*"|\\.', "", style):
            return f"{(Decimal(repr(value)) * 100).normalize():f}%", True
        return repr(value), True
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00"), False
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}", False
    return str(value).translate(_SPACES), False
