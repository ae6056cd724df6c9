"""The historian's long form: a row for each tag and time, with its value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.errors import InputError, suggest
from .decoding import text_of
from .names import Names
from .remarks import Integers
from .settings import Source
from .splitting import Cells

USUAL_NAMES = {
    "tag": ("tag", "tagname", "tag id", "tagpath", "point", "pointname", "item", "item id", "node id",
            "signal", "variable", "sensor", "name"),
    "value": ("value", "val", "reading", "wert"),
}  # fmt: skip


@dataclass(frozen=True)
class Labels:
    """A column of text with few distinct values: `words[codes[row]]`."""

    codes: Integers
    words: Sequence[str]

    def rows(self) -> list[Integers]:
        """The rows of each word."""
        counts = np.bincount(self.codes, minlength=len(self.words))
        return list(np.split(np.argsort(self.codes, kind="stable"), np.cumsum(counts))[:-1])


class LabelReader:
    """Collects such a column, block by block."""

    def __init__(self) -> None:
        self._codes = bytearray()
        self._words: dict[str, int] = {}

    def add(self, cells: Cells) -> None:
        texts, which = np.unique(cells, return_inverse=True)
        codes = [self._words.setdefault(text_of(text), len(self._words)) for text in texts]
        self._codes += np.array(codes, np.int32)[which].data

    def result(self) -> Labels:
        return Labels(np.frombuffer(self._codes, np.int32), list(self._words))


def long_columns(names: Names, source: Source, has_wanted: bool) -> dict[str, int]:
    """Where "tag" and "value" are. Empty if the table is wide, as one with a wanted column is."""
    is_declared = bool(source.tag or source.value)
    if has_wanted and not is_declared:
        return {}
    columns = {}
    for key, usual in USUAL_NAMES.items():
        given = getattr(source, key)
        found = [k for name in ([given] if given else usual) if (k := names.find(name)) is not None]
        if found:
            columns[key] = found[0]
        elif given:
            hint = suggest(given, names.names)
            raise InputError(f'{names.place}: [data] {key}: there is no column "{given}".{hint}')
        elif is_declared:
            raise InputError(f"{names.place}: the long form needs [data] {key}, the name of that column.")
        else:
            return {}
    return columns
