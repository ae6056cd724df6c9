"""The historian's long form: a row for each tag and time, with a value and perhaps its quality."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.errors import InputError, suggest
from .decoding import text_of
from .names import Names
from .numerals import is_status
from .remarks import Doubt, Integers, Mask, Remarks, quoted
from .settings import Source
from .splitting import Cells

USUAL_NAMES = {
    "tag": ("tag", "tagname", "tag id", "tagpath", "point", "pointname", "item", "item id", "node id",
            "signal", "variable", "sensor", "name"),
    "value": ("value", "val", "reading", "wert"),
    "quality": ("quality", "opc quality", "status code", "status"),
}  # fmt: skip
_UA_UNCERTAIN = 0x40000000  # OPC UA's codes from here up are uncertain or bad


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


def long_columns(names: Names, source: Source, has_wanted: bool, place: str) -> dict[str, int]:
    """Where "tag", "value" and perhaps "quality" are. Empty if the table is wide, or has a wanted column."""
    is_declared = any(getattr(source, key) for key in USUAL_NAMES)
    if has_wanted and not is_declared:
        return {}
    columns = {}
    for key, usual in USUAL_NAMES.items():
        given = getattr(source, key)
        found = next(
            (k for name in ([given] if given else usual) if (k := names.find(name)) is not None), None
        )
        if found is not None:
            columns[key] = found
        elif given:
            raise InputError(
                f'{place}: [data] {key}: there is no column "{given}".{suggest(given, names.names)}'
            )
        elif key != "quality":
            if is_declared:
                raise InputError(
                    f"{place}: a table in the long form needs [data] {key}, the name of that column."
                )
            return {}
    return columns


def good_qualities(
    quality: Labels, rows: Integers, lines: Integers, source: Source, remarks: Remarks
) -> Mask:
    """For each word of the quality column, whether it is good. Only those in `rows` need to be known."""
    words = [word.casefold() for word in quality.words]
    if source.good:
        listed = {str(entry).casefold() for entry in source.good}
        numbers = {_code(entry) for entry in listed} - {None}
        return np.array([word in listed or _code(word) in numbers for word in words], bool)
    codes = {code for word in words if (code := _code(word)) is not None}
    is_ua = any(code >= _UA_UNCERTAIN for code in codes)
    is_classic = not is_ua and any(192 <= code < 224 for code in codes) and max(codes) < 256

    def verdict(word: str) -> bool | None:
        if (code := _code(word)) is None:
            if not word or word.startswith("good") or word in ("ok", "valid", "normal"):
                return True
            return (
                False if is_status(word) or word in ("questionable", "suspect", "stale", "doubtful") else None
            )
        if is_ua or is_classic:
            return code < _UA_UNCERTAIN if is_ua else code >= 192
        if len(codes) == 1:
            remarks.note(f"the only quality code, {word}, was taken as good.")
            return True
        return None

    verdicts = [verdict(word) for word in words]
    unknown = rows[np.array([found is None for found in verdicts], bool)[quality.codes[rows]]]
    if len(unknown):
        word = quality.words[quality.codes[unknown[0]]]
        raise Doubt(
            f"{remarks.at(lines[unknown[0]])}: is the quality {quoted(word)} good or bad? "
            f"List the good ones, as in [data] good = [{quoted(word)}].",
            "good",
            [[word]],
        )
    return np.array([bool(found) for found in verdicts], bool)


def _code(word: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", word):
        return int(word, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})(\.0*)?", word)
    return int(whole[1]) % 2**32 if whole else None
