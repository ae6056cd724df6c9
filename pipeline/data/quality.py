"""Quality columns: which values each speaks for, and which of its words and codes are good."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ...models.errors import InputError, suggest
from .names import Names, without_unit
from .numerals import is_status
from .remarks import Doubt, Integers, Mask, Remarks, quoted
from .settings import Source

_NAMES = ("quality", "opc quality", "status code", "status")
_UA_UNCERTAIN = 0x40000000  # OPC UA's codes from here up are uncertain or bad
_TELLTALE = re.compile(r"(good|bad|uncertain).*|192(\.0)?", re.IGNORECASE)


def quality_columns(
    names: Names, columns: Collection[int], sample: Callable[[int], list[str]], is_long: bool, source: Source
) -> dict[int, int]:
    """The quality column of each of these that has one: "NAME quality", or else one for the whole row.

    In a wide table it must hold qualities, since "Pump status" may as well be a signal.
    """

    def find(prefix: str) -> int | None:
        found = (names.find(prefix + name) for name in _NAMES)
        others = (k for k in found if k is not None and k not in columns)
        return next((k for k in others if is_long or any(map(_TELLTALE.fullmatch, sample(k)))), None)

    if source.quality:
        if (shared := names.find(source.quality)) is None:
            hint = suggest(source.quality, names.names)
            raise InputError(f'{names.place}: [data] quality: there is no column "{source.quality}".{hint}')
        return dict.fromkeys(columns, shared)
    if not any(word in name.casefold() for name in names.names for word in ("quality", "status")):
        return {}
    shared, qualities = find(""), {}
    for k in columns:
        bare = without_unit(names.names[k])[0].removesuffix(".Value")
        if found := [own for own in (find(bare), find(f"{bare}."), shared) if own is not None]:
            qualities[k] = found[0]
    return qualities


def good_qualities(
    written: Sequence[str], used: Integers, lines: Integers, source: Source, remarks: Remarks
) -> Mask:
    """For each word of a quality column, whether it is good. Only those `used` at `lines` must be known."""
    words = [word.casefold() for word in written]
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
    unknown = np.flatnonzero(np.array([found is None for found in verdicts], bool)[used])
    if len(unknown):
        word = written[used[unknown[0]]]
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
