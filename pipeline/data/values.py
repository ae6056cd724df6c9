"""A column's values, once its decimal mark is settled and its missing readings are taken out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...models.errors import listing
from ...models.system import Array
from .numerals import COMMA, PLAIN, POINT, WORD, Numerals, is_status, numeral, switch
from .remarks import Doubt, Integers, Remarks, quoted
from .settings import Column

_MARK = {POINT: ".", COMMA: ","}
_USUAL_SENTINELS = (-9999.0, -999.0, -99999.0, -999.9, -9999.9, -999.25, -32768.0)


@dataclass(frozen=True)
class Decimals:
    """What tells a decimal mark from a thousands mark. `seen` holds POINT or COMMA if some cell proves it."""

    declared: str | None
    delimiter: str | None
    seen: frozenset[int]

    def settled(self, column: Numerals, lines: Integers, label: str, remarks: Remarks) -> Array:
        """The column's own array of values, with thousands put right."""
        values, kinds = column.values, column.kinds
        present = kinds_in(column)
        clash = f'the decimal mark is not the "{self.declared}" that [data] decimal gives.'
        for kind, mark in _MARK.items():
            if kind in present and self.declared not in (None, mark):
                remarks.garble(lines[kinds == kind], lambda line: f"{remarks.at(line, label)}: {clash}")
            if kind + 2 in present and self._is_thousands(kind, column, present, lines, label, remarks):
                values[kinds == kind + 2] = np.round(1000 * values[kinds == kind + 2])
        return values

    def _is_thousands(
        self, kind: int, column: Numerals, present: set[int], lines: Integers, label: str, remarks: Remarks
    ) -> bool:
        if self.declared:
            return self.declared != _MARK[kind]
        first = int(np.argmax(column.kinds == kind + 2))
        written = f"{column.values[first]:.3f}"
        text, whole = written.replace(".", _MARK[kind]), written.replace(".", "")
        own = present & _MARK.keys()
        seen = self.seen | own
        if len(own) == 1 and own != {{",": COMMA, ";": POINT}.get(self.delimiter or "")}:
            seen = frozenset(own)  # the column's own mark decides, unless the delimiter speaks against it
        if len(seen) == 1:
            if kind not in seen and not own:
                remarks.warn(
                    f'"{text}" in column "{label}" was read as {whole}, going by the decimal mark of the '
                    "other columns. Set [data] decimal to confirm that."
                )
            return kind not in seen
        if not seen and kind == POINT and self.delimiter != ";":
            has_whole_numbers = np.isfinite(column.values[column.kinds == PLAIN]).any()
            if self.delimiter == "," or not has_whole_numbers:
                return False
        marks = listing(quoted(_MARK[k]) for k in sorted(own))
        both = f" The table has both decimal marks, and the column also has cells with {marks}."
        raise Doubt(
            f'{remarks.at(lines[first], label)}: "{text}" may be {whole} or {written}.{both if own else ""} '
            'Say which mark is the decimal one: [data] decimal = "." or decimal = ",".',
            "decimal",
            [_MARK[kind], _MARK[POINT + COMMA - kind]],
        )


def kinds_in(column: Numerals) -> set[int]:
    highest = int(column.kinds.max(initial=PLAIN))
    return {kind for kind in range(1, highest + 1) if (column.kinds == kind).any()}


def marks_in(texts: Iterable[str]) -> frozenset[int]:
    """The decimal marks that these cells prove."""
    found = (numeral(text.removesuffix("%").strip()) for text in set(texts))
    return frozenset(number[1] for number in found if number and number[1] in _MARK)


class Missing:
    """The sentinels and words that a study declares. A number may be given as text too."""

    def __init__(self, entries: Iterable[str | float]) -> None:
        self.numbers: list[float] = []
        self._words = set()
        for entry in entries:
            if not isinstance(entry, str):
                self.numbers.append(entry)
            elif number := numeral(entry.strip()):
                self.numbers.append(number[0])
            else:
                self._words.add(entry.strip().casefold())

    def has_word(self, text: str) -> bool:
        return text.casefold() in self._words or is_status(text)


def cleaned(
    cells: Numerals, lines: Integers, label: str, column: Column, missing: Missing, remarks: Remarks
) -> Counter[str]:
    """Turn settled cells into the variable's values, in place. Returns how often each non-reading came."""
    values, counts = cells.values, Counter[str]()
    if cells.words:
        rows = np.flatnonzero(cells.kinds == WORD)
        codes, which, times = np.unique(values[rows].astype(int), return_inverse=True, return_counts=True)
        words = [cells.words[code] for code in codes]
        meanings = [_meaning(word, missing, "scale" in column.model_fields_set) for word in words]
        values[rows] = np.array(meanings, float)[which]
        counts.update({w: int(n) for w, n in zip(words, times, strict=True) if missing.has_word(w)})
        is_bad = np.array([meaning is None for meaning in meanings], bool)[which]
        bad_lines, bad_words = lines[rows[is_bad]], which[is_bad]

        def explain(line: int) -> str:
            return f"{remarks.at(line, label)}: {not_a_number(words[bad_words[bad_lines == line][0]])}"

        remarks.garble(bad_lines, explain)
    for sentinel in missing.numbers:
        if (is_sentinel := values == sentinel).any():
            counts[f"{sentinel:.12g}"] = int(is_sentinel.sum())
            values[is_sentinel] = np.nan
    lowest = np.fmin.reduce(values, initial=np.inf)
    if lowest in _USUAL_SENTINELS and not ((values > lowest) & (values < lowest / 2)).any():
        remarks.warn(
            f'"{label}" holds {lowest:g}, which many loggers write for no reading. '
            f"If this one does, set [data] missing = [{lowest:g}]."
        )
    if (column.scale, column.offset) != (1, 0):
        values *= column.scale
        values += column.offset
    return counts


def not_a_number(text: str) -> str:
    if "\x01" in text:
        return "the cell has control characters."
    if _percentage(text) is not None:
        return (
            f"{quoted(text)} may be meant as a percentage or a fraction. "
            "Give the column scale = 1 for the one, or scale = 0.01 for the other."
        )
    return f"{quoted(text)} is not a number. If it means no reading, add it to [data] missing."


def _meaning(word: str, missing: Missing, is_scaled: bool) -> float | None:
    if missing.has_word(word):
        return np.nan
    return _percentage(word) if is_scaled and word.endswith("%") else switch(word)


def _percentage(text: str) -> float | None:
    number = numeral(text[:-1].strip()) if text.endswith("%") else None
    return number[0] if number else None
