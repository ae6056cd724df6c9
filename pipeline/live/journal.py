"""A live run's files. The CSV holds each row's inputs and readings too, so the rows after the last
checkpoint can be run again, and a crash at any point loses and doubles nothing.
"""

import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from ...models.errors import InputError
from ..data.writing import csv_line
from ..estimation import Estimates
from ..estimation.core import Core
from ..native.memory import Array

CHECKPOINT_SECONDS = 30.0


class Journal:
    """`stamp` is the last row's, and `resumed` the number of rows that were there at the start."""

    def __init__(self, estimator: Core, file: BinaryIO, folder: Path) -> None:
        self.estimator, self._file, self._state = estimator, file, folder / "state.npz"
        self.stamp: datetime | None = None
        self._header = b""  # empty once the file has it
        self.resumed, self._saved_at = 0, time.monotonic()
        layout = estimator.layout
        given = [
            *(f"{name}_input" for name in layout.inputs),
            *(f"{name}_reading" for name in layout.sensors),
        ]
        self._resume(csv_line(["time", *result_columns(estimator), *given]), folder / "estimates.csv")

    def step(self, stamp: datetime, inputs: Mapping[str, float], readings: Mapping[str, float]) -> Estimates:
        """Run a row, and have it on disk before anything else is done with it."""
        layout = self.estimator.layout
        given = [
            *(inputs.get(name, math.nan) for name in layout.inputs),
            *(readings[n] for n in layout.sensors),
        ]
        if self._header:
            self.checkpoint()  # from now on, another model cannot take these files over
            self._append(self._header)
            self._header = b""
        estimates = self._run(stamp, given)
        cells = [*(values[0] for values in estimates.columns().values()), *given]
        self._append(csv_line([_text(stamp), *("" if math.isnan(cell) else cell for cell in cells)]))
        self.stamp = stamp
        if time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self.checkpoint()
        return estimates

    def checkpoint(self) -> None:
        self.estimator.save(self._state)
        self._saved_at = time.monotonic()

    def _time(self, stamp: datetime) -> float:
        return (stamp - (self.estimator.origin or stamp)).total_seconds() / self.estimator.layout.seconds

    def _run(self, stamp: datetime, given: list[float]) -> Estimates:
        estimates = self.estimator.run_rows(np.array([[self._time(stamp), *given]]))
        self.estimator.origin = self.estimator.origin or stamp
        return estimates

    def _append(self, line: bytes) -> None:
        self._file.write(line)
        self._file.flush()
        os.fsync(self._file.fileno())

    def _resume(self, header: bytes, path: Path) -> None:
        file, estimator = self._file, self.estimator
        file.seek(0)
        start = file.read(len(header))
        if not header.startswith(start):
            raise InputError(f"{path} has other columns than this study's. Move it, or give another --out.")
        if self._state.exists():
            estimator.restore(self._state)
        end, given = len(header) * (start == header), estimator.layout.row_length - 1
        for line in file:
            if not line.endswith(b"\n"):  # cut short by a crash
                break
            try:
                self.stamp = datetime.fromisoformat(line[: line.index(b",")].decode())
                if estimator.time is None or self._time(self.stamp) > estimator.time:
                    cells = line.rstrip().split(b",")
                    self._run(self.stamp, [float(cell or "nan") for cell in cells[len(cells) - given :]])
            except (ValueError, TypeError):
                raise InputError(
                    f"{path}, line {self.resumed + 2}: this row has been changed. Move the file to go on."
                ) from None
            end, self.resumed = end + len(line), self.resumed + 1
        if estimator.origin and estimator.time is not None:  # the rows may have been moved away
            saved = estimator.origin + timedelta(seconds=estimator.time * estimator.layout.seconds)
            self.stamp = max(self.stamp or saved, saved)
        file.truncate(end)
        self._header = b"" if end else header


def result_columns(estimator: Core) -> list[str]:
    empty: Array = np.empty((0, estimator.layout.result_length))
    return list(Estimates(estimator.layout, np.empty(0), empty).columns())


@contextmanager
def open_journal(estimator: Core, folder: Path) -> Iterator[Journal]:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder}: another live run is writing here. Stop it, or give another --out."
        ) from None
    with lock, open(folder / "estimates.csv", "a+b") as file:
        journal = Journal(estimator, file, folder)
        yield journal
        if journal.stamp:
            journal.checkpoint()


def _text(stamp: datetime) -> str:
    return stamp.isoformat(timespec="microseconds")
