"""Finding a column by name, through the ways in which headers get retyped."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from ...models.errors import InputError

# "x[1]" is an array's element, not x in the unit 1.
_UNIT = re.compile(r"(?<=\S)(?:\s*\[(?![\d, ]+\])([^\]]*)\]|\s+\[([^\]]*)\]|\s*\((?!\d+\))(.*)\))$")
_GAPS = re.compile(r"[\s_-]+")


def without_unit(name: str) -> tuple[str, str]:
    """Split "Flow [t/h]" into "Flow" and "t/h"."""
    unit = _UNIT.search(name[:300])
    return (name[: unit.start()], unit[unit.lastindex or 0].strip()) if unit else (name, "")


def loose(name: str) -> str:
    return _GAPS.sub("", unicodedata.normalize("NFKC", name).casefold())


def unescaped(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a cell."""
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


class Names:
    """A header, or the tags of a long table."""

    def __init__(self, names: Sequence[str], place: str, word: str = "columns") -> None:
        self.names, self.place, self._word = names, place, word
        self._indexes: list[dict[str, list[int]]] = []

    def find(self, name: str, taken: Collection[int] = ()) -> int | None:
        found = self.match(name, taken)
        return found[1] if found else None

    def match(self, name: str, taken: Collection[int] = ()) -> tuple[int, int] | None:
        """How loosely the name fits, from 0 for exactly, and where. A `taken` one must fit in letter case."""
        for looseness, found in enumerate(self._fits(name)):
            if found := [k for k in found if looseness < 2 or k not in taken]:
                if len(found) > 1:
                    choices = " and ".join(f'{k + 1} ("{self.names[k]}")' for k in found[:6])
                    raise InputError(
                        f'{self.place}: "{name}" could be any of the {self._word} {choices}. '
                        "Give the whole name, or rename one of them."
                    )
                return looseness, found[0]
        return None

    def claimed(self, names: Collection[str]) -> set[int]:
        """The columns that these names fit in their own letter case."""
        return {k for name in names for found in self._fits(name)[:2] for k in found}

    def _fits(self, name: str) -> list[list[int]]:
        if not self._indexes:
            self._indexes = [{} for _ in range(6)]
            for k, own in enumerate(self.names):
                for index, key in zip(self._indexes, _keys(own, without_unit(own)[0]), strict=True):
                    index.setdefault(key, []).append(k)
        name = unicodedata.normalize("NFC", name.strip())
        keys = _keys(name, name)
        return [index.get(key, []) if key else [] for index, key in zip(self._indexes, keys, strict=True)]


def _keys(name: str, bare: str) -> tuple[str, ...]:
    return name, bare, name.casefold(), bare.casefold(), loose(name), loose(bare)
