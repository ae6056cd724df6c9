"""A draft as a commented study file."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

from ...models.errors import listing
from ..data.names import loose
from ..data.survey import Signal
from .draft import Draft, guessed_sd
from .file import moved_model, moved_path

_MOST_OFFERS = 30
_SAME_UNITS = {"°c": "degc", "c": "degc", "°f": "degf", "sec": "s", "percent": "%", "": "1"}


def to_fill_in(draft: Draft) -> list[str]:
    """What the user must settle before the study can be trusted."""
    tasks = [str(doubt) for doubt in draft.doubts]
    if draft.unmatched_inputs:
        tasks.append(f"[inputs]: give a column or a constant for {listing(draft.unmatched_inputs)}.")
    if not draft.log.readings:
        tasks.append("[sensors]: say which variable each measured column reads.")
    for name, signal in draft.columns.items():
        if _units_differ(signal, draft.model[name].unit):
            tasks.append(
                f'{name} is in {draft.model[name].unit}, and the column "{signal.name}" in {signal.unit}. '
                "If these differ, give it a scale and an offset."
            )
    return tasks


def study_text(draft: Draft, model_source: str, data: Path, folder: Path) -> str:
    """The file, with paths that work from `folder`. Open questions are comments, so they are asked again."""
    lines = [
        "# A first study, written by `plantc new`. Paths start from this file's folder.",
        f"model = {_value(moved_model(model_source, Path(), folder))}",
        "\n[data]",
        f"file = {_value(moved_path(str(data), Path(), folder))}",
        *_data(draft),
        *_inputs(draft),
        *_sensors(draft),
        *_states(draft),
        *_unknowns(draft),
        "\n[estimator]",
        'method = "ekf"  # or ukf, pf, dual-pf, mhe, uio',
    ]
    return "\n".join(lines) + "\n"


def _data(draft: Draft) -> Iterator[str]:
    if draft.time and all(draft.time) and all(doubt.key != "time" for doubt in draft.doubts):
        yield f"time = {_value(draft.time[0] if len(draft.time) == 1 else list(draft.time))}"
    for doubt in draft.doubts:
        yield from textwrap.wrap(
            _plain(str(doubt)), 100, initial_indent="# FILL IN: ", subsequent_indent="# "
        )
        yield from (f"# {doubt.key} = {_value(choice)}" for choice in doubt.choices[:8])
    yield "# missing = [-9999]  # values that stand for no reading"


def _inputs(draft: Draft) -> Iterator[str]:
    if names := draft.model.names("input"):
        yield "\n[inputs]  # a column, or a constant"
    for name in names:
        if name in draft.columns:
            yield f"{_key(name)} = {_value(draft.columns[name].name)}{_about(draft, name)}"
        else:
            start = draft.model.system().start[name]
            yield f'# {_key(name)} = "COLUMN"{_about(draft, name, f"FILL IN, or it stays at {start:g}")}'


def _sensors(draft: Draft) -> Iterator[str]:
    yield "\n[sensors]  # sd is the noise, estimated from the scatter between neighbouring readings"
    for name, sd in draft.sensors().items():
        remark = "" if sd else "sd is a guess: too few readings differ"
        yield f"{_key(name)} = {_sensor(draft.columns[name], sd)}{_about(draft, name, remark)}"
    if not draft.others:
        return
    if draft.log.readings:
        yield "# To use another column, put the variable that it reads in place of NAME."
    else:
        yield "# FILL IN: put the variable that a column reads in place of NAME."
    if unread := [
        n for n in draft.model.names("output") or draft.model.names("state") if n not in draft.columns
    ]:
        yield f"# With no sensor so far: {_plain(listing(unread))}."
    for signal in draft.others[:_MOST_OFFERS]:
        guess = "" if signal.noise else "; sd is a guess"
        yield f"# NAME = {_sensor(signal, signal.noise)}  # median {signal.typical:.4g}{guess}"
    if len(draft.others) > _MOST_OFFERS:
        yield "# The log has further columns."


def _states(draft: Draft) -> Iterator[str]:
    yield "\n[states]  # first guesses, which `plantc fit --noise` tunes"
    unit = draft.model.time_unit
    yield f"# sd is the doubt in the start; drift is the model's error per square root of {unit}."
    for name, entry in draft.starts().items():
        start = f"start = {_rounded(entry.start, 12)}, " if entry.sensor else ""
        remark = f"starts at the first reading of {entry.sensor}" if entry.sensor else ""
        settings = f"{start}sd = {_rounded(entry.sd)}, drift = {_rounded(entry.drift)}"
        yield f"{_key(name)} = {{ {settings} }}{_about(draft, name, remark)}"


def _unknowns(draft: Draft) -> Iterator[str]:
    model = draft.model
    names = [n for n in model.names("parameter") if model[n].binding is None and not model[n].is_constant]
    yield "\n[unknowns]  # parameters or inputs to estimate; add a drift to one that changes over time"
    for name in names[:_MOST_OFFERS]:
        start = model[name].start
        settings = f"start = {_rounded(start, 12)}, sd = {_rounded(0.2 * (abs(start) or 1))}"
        yield f"# {_key(name)} = {{ {settings} }}{_about(draft, name)}"
    if len(names) > _MOST_OFFERS:
        yield "# `plantc check` lists all the parameters."


def _sensor(signal: Signal, sd: float | None) -> str:
    return f"{{ column = {_value(signal.name)}, sd = {_rounded(sd or guessed_sd(signal.typical))} }}"


def _about(draft: Draft, name: str, remark: str = "") -> str:
    variable = draft.model[name]
    unit = f"[{variable.unit}]" if variable.unit not in ("", "1") else ""
    if name in draft.columns and _units_differ(draft.columns[name], variable.unit):
        unit += f", but the column is in {draft.columns[name].unit}: FILL IN any scale and offset"
    text = "; ".join(filter(None, [f"{variable.description} {unit}".strip(), remark]))
    return f"  # {_plain(text)}" if text else ""


def _units_differ(signal: Signal, unit: str) -> bool:
    first, second = (loose(text).replace("^", "") for text in (signal.unit, unit))
    return bool(signal.unit and unit) and _SAME_UNITS.get(first, first) != _SAME_UNITS.get(second, second)


def _rounded(value: float, digits: int = 2) -> str:
    return repr(float(f"{value:.{digits}g}"))


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, str):
        return '"' + re.sub(r'["\\\x00-\x1f\x7f]', _escape, value) + '"'
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return str(value).lower()


def _escape(match: re.Match[str]) -> str:
    return f"\\{match[0]}" if match[0] in '"\\' else f"\\u{ord(match[0]):04x}"


def _plain(text: str) -> str:
    """Users' text must not end a comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
