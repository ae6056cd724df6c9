"""A first study of a model and a log: columns matched by name, and noise taken from the data."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...models import InputError, Model
from ...models.errors import located, suggest
from ...models.variable import Role
from ..data import Log, read_log
from ..data.names import Names
from ..data.remarks import Doubt
from ..data.settings import Column, DataSettings
from ..data.survey import Signal, noise_sd, survey

_LOGGED: tuple[Role, ...] = ("input", "output", "state", "algebraic", "intermediate")


@dataclass(frozen=True)
class Start:
    """A state's entry. `sensor` is the one that reads it directly, if any does."""

    start: float
    sd: float
    drift: float
    sensor: str | None


@dataclass(frozen=True)
class Draft:
    """`columns` has the matched variables, and `others` the rest of the log's signals.

    `doubts` are the reader's open questions. `log` was read with the first choice of each.
    """

    model: Model
    log: Log
    time: Sequence[str]
    doubts: Sequence[Doubt]
    columns: Mapping[str, Signal]
    others: Sequence[Signal]

    @property
    def unmatched_inputs(self) -> list[str]:
        return [name for name in self.model.names("input") if name not in self.columns]

    def sensors(self) -> dict[str, float | None]:
        """The noise on each, where the log tells it."""
        return {name: noise_sd(values, self.log.time) for name, values in self.log.readings.items()}

    def starts(self) -> dict[str, Start]:
        """Over the log, a state may stray by a third of its readings' spread, or a tenth of its size."""
        system, log, noise = self.model.system(), self.log, self.sensors()
        root = math.sqrt(np.ptp(log.time) or 1.0)
        direct = {}
        for name, values in log.readings.items():
            if (reads := system.expressions([name])).is_symbolic() and np.isfinite(values).any():
                direct[reads.name()] = name
        starts = {}
        for name, size in zip(system.states, system.scales(system.states), strict=True):
            variable, sensor = self.model[name], direct.get(name)
            starts[name] = Start(system.start[name], 0.1 * size, 0.1 * size / root, None)
            if sensor:
                rows = np.flatnonzero(np.isfinite(log.readings[sensor]))
                values = log.readings[sensor][rows]
                sd = noise[sensor] or guessed_sd(values[0])
                spread = max(np.ptp(np.percentile(values, [16, 84])) / 2, sd)
                first = float(np.clip(values[0], variable.min, variable.max))
                starts[name] = Start(first, spread if rows[0] else 3 * sd, spread / 3 / root, sensor)
        return starts


def guessed_sd(typical: float) -> float:
    return 0.01 * (abs(typical) or 1.0)


def draft(model: Model, path: Path, chosen: Mapping[str, str]) -> Draft:
    """`chosen` gives the columns of variables that go by another name in the log."""
    for name in chosen:
        with located("--column"):
            if model[name].role == "parameter":
                raise InputError(f"{name} is a parameter, and only inputs and sensors are read from a log.")
    expected = [*chosen.values(), *model.names("input", "output", "state")]
    doubts: dict[str, Doubt] = {}
    while True:
        settings = DataSettings(file=str(path), **{key: doubt.choices[0] for key, doubt in doubts.items()})
        try:
            time, signals = survey(path, settings, expected, model.time_unit)
            columns = _matched(model, signals, chosen, str(path))
            inputs, sensors = (
                {
                    n: Column(column=s.name)
                    for n, s in columns.items()
                    if (model[n].role == "input") == is_input
                }
                for is_input in (True, False)
            )
            log = read_log(settings, inputs, sensors, model.time_unit, Path())
        except Doubt as doubt:
            if doubt.key in doubts:
                raise
            doubts[doubt.key] = doubt
        else:
            others = [signal for signal in signals if signal not in columns.values()]
            return Draft(model, log, time, list(doubts.values()), columns, others)


def _matched(
    model: Model, signals: Sequence[Signal], chosen: Mapping[str, str], place: str
) -> dict[str, Signal]:
    """By the variable's name, or else its description or the last part of its name, if unique."""
    names = Names([signal.name for signal in signals], place)
    found: dict[str, int] = {}
    for name, column in chosen.items():
        if (k := names.find(column)) is None:
            raise InputError(f'{place}: no column "{column}" holds numbers.{suggest(column, names.names)}')
        found[name] = k
    variables = [name for role in _LOGGED for name in model.names(role)]
    taken = names.claimed(model.variables)
    for alias in (lambda n: n, lambda n: model[n].description, lambda n: n.rpartition(".")[2]):
        fits = {}
        for name in (name for name in variables if name not in found):
            with suppress(InputError):  # it fits several columns
                k = names.find(alias(name), taken)
                if k is not None and k not in found.values() and (k not in taken or alias(name) == name):
                    fits[name] = k
        rivals = Counter(fits.values())
        found |= {name: k for name, k in fits.items() if rivals[k] == 1}
    return {name: signals[found[name]] for name in variables if name in found}
