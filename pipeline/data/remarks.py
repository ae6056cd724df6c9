"""What the reader has to say about one table: notes, questions and garbled lines."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError, PlantcWarning, listing

Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


class Doubt(InputError):
    """A question that one `key` of `[data]` settles. `choices` are values to offer, the likeliest first."""

    def __init__(self, message: str, key: str = "", choices: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.key, self.choices = key, choices


class Remarks:
    """`name` is the file's path. `word` is what its rows are called: "line" or "row"."""

    def __init__(self, name: str, word: str = "line") -> None:
        self.name, self.word = name, word
        self.notes: list[str] = []
        self._garbled: list[tuple[Integers, Callable[[int], str]]] = []

    def at(self, line: int, column: str | None = None) -> str:
        return f"{self.name}: {self.word} {line}" + (f', column "{column}"' if column else "")

    def lines(self, lines: Sequence[int] | Integers) -> str:
        """Such as "line 3", or "lines 3, 4, 5, 6, 7 and 20 more"."""
        more = [f"{len(lines) - 5:,} more"] if len(lines) > 5 else []
        return f"{self.word}{'s' * (len(lines) > 1)} {listing([*map(str, lines[:5]), *more])}"

    def note(self, text: str) -> None:
        if (note := f"{self.name}: {text}") not in self.notes:
            self.notes.append(note)

    def warn(self, text: str) -> None:
        """For what may well be wrong. A note is for what was only tidied."""
        warnings.warn(f"{self.name}: {text}", PlantcWarning, stacklevel=2)

    def garble(self, lines: Sequence[int] | Integers, explain: Callable[[int], str]) -> None:
        """Mark lines as garbled. `explain` is called only for a line that is to be reported."""
        if len(lines):
            self._garbled.append((np.asarray(lines), explain))

    @property
    def garbled(self) -> Integers:
        return np.unique(np.concatenate([np.empty(0, int), *(lines for lines, _ in self._garbled)]))

    def settle(self, may_skip: bool, rows: int) -> Integers:
        """The garbled lines to leave out of a table of this many rows, if that was asked for."""
        garbled = self.garbled
        if not len(garbled):
            return garbled
        is_most = 2 * len(garbled) > rows
        if may_skip and not is_most:
            self.warn(f"skipped as garbled: {self.lines(garbled)}.")
            self.note(f"{len(garbled):,} of its {self.word}s were skipped as garbled.")
            return garbled
        first = int(garbled[0])
        message = next(explain(first) for lines, explain in self._garbled if first in lines)
        if len(garbled) > 1:
            message += f" Also garbled: {self.lines(garbled[1:])}."
        if is_most:
            raise InputError(message + " That is too much of the table to skip." * may_skip)
        raise Doubt(
            f"{message} Mend the table, or set [data] skip_garbled = true to leave out such {self.word}s.",
            "skip_garbled",
            [True],
        )


def quoted(text: str) -> str:
    """A cell in a message."""
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'
