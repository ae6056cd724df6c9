"""Declaring streams, variables, equations and readings."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, TypeAlias

import casadi as ca

from ...models import Model
from ...models.errors import InputError, suggest

FLOW, VALUE = "flow", "value"


class Key(NamedTuple):
    """A stream's flow or grade. A variable has the quantity "value"."""

    stream: str
    quantity: str

    def __str__(self) -> str:
        return self.stream if self.quantity == VALUE else f"{self.quantity} of stream {self.stream}"


Name: TypeAlias = str | tuple[str, str]
"""(stream, quantity), or the bare name of a stream (its flow) or of a variable."""


@dataclass(frozen=True)
class Stream:
    """`source` or `target` is None for the outside. `place` says where a file declared the stream."""

    name: str
    source: str | None
    target: str | None
    place: str = ""

    @property
    def label(self) -> str:
        return f'{self.place} (stream "{self.name}")' if self.place else f'stream "{self.name}"'


class Reading(NamedTuple):
    """An sd of 0 fixes the value."""

    value: float
    sd: float


class Range(NamedTuple):
    start: float
    min: float
    max: float
    nominal: float


class Flowsheet:
    """Streams between nodes. At each node the flows balance, and so does flow times each grade.

    >>> sheet = Flowsheet(grades=["Cu"])
    >>> sheet.stream("feed", None, "cell", flow=(100, 2), Cu=(2.1, "3%"))
    >>> sheet.stream("concentrate", "cell", None, Cu=(24.0, "3%"))
    >>> sheet.stream("tails", "cell", None, flow=(93, 2), Cu=(0.3, 0.02))
    """

    def __init__(self, grades: Sequence[str] = (), nonnegative: bool = True) -> None:
        self.grades = (grades,) if isinstance(grades, str) else tuple(grades)
        for grade in self.grades:
            if grade in (FLOW, VALUE, "") or self.grades.count(grade) > 1:
                raise InputError(f'"{grade}" cannot name a grade: it is reserved or repeated. Rename it.')
        self.nonnegative = nonnegative
        self.streams: dict[str, Stream] = {}
        self.variables: dict[str, Range] = {}
        self.readings: dict[Key, Reading] = {}
        self.correlations: dict[tuple[Key, Key], float] = {}
        self.equations: dict[str, ca.SX] = {}
        self.symbols: dict[Key, ca.SX] = {}

    @property
    def quantities(self) -> tuple[str, ...]:
        return (FLOW, *self.grades)

    @property
    def nodes(self) -> list[str]:
        ends = (end for stream in self.streams.values() for end in (stream.source, stream.target))
        return [node for node in dict.fromkeys(ends) if node is not None]

    def stream(
        self, name: str, source: str | None, target: str | None, /, **readings: tuple[float, float | str]
    ) -> None:
        """A stream from `source` to `target`, with a (reading, sd) for its `flow` and any grades."""
        ends = (None if end in (None, "") else str(end) for end in (source, target))
        stream = Stream(str(name), next(ends), next(ends))
        checked = {}
        for quantity, pair in readings.items():
            key = Key(stream.name, self._quantity(quantity))
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"{key} has no sd. Give (reading, sd), with an sd of 0 to fix the value.")
            checked[key] = _reading(key, *pair)
        self.add(stream)
        self.readings |= checked

    def add(self, stream: Stream) -> None:
        if stream.name in self.streams or stream.name in self.variables:
            first = self.streams[stream.name].place if stream.name in self.streams else ""
            where = f", first in {first}" if first else ""
            raise InputError(f"{stream.label}: the name is used twice{where}. Rename or remove one.")
        if stream.source == stream.target:
            ends = f'starts and ends at "{stream.source}"' if stream.source else "has no `from` and no `to`"
            raise InputError(f"{stream.label}: it {ends}, so it is in no balance. Correct its ends.")
        self.streams[stream.name] = stream

    def variable(
        self,
        name: str,
        start: float = 1.0,
        *,
        min: float = -math.inf,
        max: float = math.inf,
        nominal: float | None = None,
    ) -> ca.SX:
        """Any other value, such as a temperature or an unknown parameter. `start` is the first guess."""
        if name in self.streams or name in self.variables:
            raise InputError(f'The name "{name}" is used twice. Rename one.')
        if not (math.isfinite(start) and min <= max):
            raise InputError(f"{name} needs a finite start, and a min that is not above its max.")
        self.variables[name] = Range(float(start), min, max, abs(nominal or start or 1.0))
        return self.symbol(name)

    def measure(self, name: Name, reading: float, sd: float | str) -> None:
        """Give a value its reading, in place of any earlier one. The sd may be written "2%"."""
        key = self.key(name)
        self.readings[key] = _reading(key, reading, sd)

    def fix(self, name: Name, value: float) -> None:
        """A value known exactly."""
        self.measure(name, value, 0.0)

    def correlate(self, first: Name, second: Name, correlation: float) -> None:
        """The correlation between the errors of two readings."""
        one, other = sorted((self.key(first), self.key(second)))
        if one == other or not -1 < correlation < 1:
            raise InputError(
                f"{one} and {other} cannot have the correlation {correlation:g}. "
                "Give two different readings, and a number between -1 and 1."
            )
        self.correlations[one, other] = float(correlation)

    def symbol(self, name: Name) -> ca.SX:
        """A value's CasADi symbol, for use in `equation`."""
        key = self.key(name)
        if key not in self.symbols:
            self.symbols[key] = ca.SX.sym(str(key))
        return self.symbols[key]

    def equation(self, left: float | ca.SX, right: float | ca.SX = 0.0, name: str = "") -> None:
        """The extra equation left = right."""
        name = name or f"equation {len(self.equations) + 1}"
        if name in self.equations:
            raise InputError(f'Two equations are named "{name}". Rename one.')
        if not all(isinstance(side, Real | ca.SX | ca.DM) for side in (left, right)):
            raise InputError(f"{name}: each side must be a number or an expression of this sheet's symbols.")
        residual = ca.SX(left - right)
        if not residual.is_scalar() or any(ca.SX(side).is_op(ca.OP_EQ) for side in (left, right)):
            raise InputError(f"{name} is a vector or a comparison. Write equation(left, right) for each one.")
        own = {symbol.element_hash() for symbol in self.symbols.values()}
        for symbol in ca.symvar(residual):
            if symbol.element_hash() not in own:
                raise InputError(
                    f'{name} uses the symbol "{symbol}", which is not this sheet\'s. '
                    "Use those that its variable() and symbol() return."
                )
        self.equations[name] = ca.densify(residual)

    def steady_state(
        self, model: Model, unknowns: Iterable[str] = (), *, prefix: str = "", time: float = 0.0
    ) -> None:
        """Add a model's variables, with every derivative zero.

        Inputs are free until measured or fixed. Parameters keep their values, but for `unknowns`.
        """
        system, freed = model.system(), list(unknowns)
        for name in freed:
            if model[name].name not in system.start:
                raise InputError(f"model {model.name} computes {name}, so it cannot be an unknown.")
        held = [name for name in system.parameters if name not in freed]
        names = [name for name in system.variables if name not in held]
        start = system.evaluate(time=time)
        new = {}
        for name, scale in zip(names, system.scales(names), strict=True):
            guess = start[name] if math.isfinite(start[name]) else 1.0
            low, high = model[name].min, model[name].max
            new[name] = self.variable(prefix + name, guess, min=low, max=high, nominal=scale)
        residuals = {f"der({prefix}{name}) = 0": system.rates[k] for k, name in enumerate(system.states)}
        for k in range(len(system.algebraics)):
            residuals[f"{prefix}{model.name} equation {k + 1}"] = system.residuals[k]
        for name, definition in system.definitions.items():
            residuals[f"the definition of {prefix}{name}"] = model[name].symbol - definition
        old = ca.vertcat(*(model[name].symbol for name in [*names, *held]), system.t)
        values = ca.vertcat(*new.values(), *(start[name] for name in held), time)
        replaced = ca.substitute(ca.vertcat(*residuals.values()), old, values)
        for k, label in enumerate(residuals):
            self.equation(replaced[k], name=label)

    def copy(self) -> "Flowsheet":
        """A sheet with the same symbols, which can be given other readings."""
        twin = copy.copy(self)
        vars(twin).update({name: dict(part) for name, part in vars(self).items() if isinstance(part, dict)})
        return twin

    def key(self, name: Name) -> Key:
        first, quantity = name if isinstance(name, tuple) else (name, None)
        first = str(first)
        if first in self.variables and quantity in (None, VALUE):
            return Key(first, VALUE)
        if first not in self.streams:
            hint = suggest(first, [*self.streams, *self.variables])
            raise InputError(f'There is no stream or variable "{first}".{hint}')
        return Key(first, self._quantity(quantity or FLOW))

    def _quantity(self, quantity: str) -> str:
        if quantity != FLOW and quantity not in self.grades:
            raise InputError(f'The sheet has no quantity "{quantity}".{suggest(quantity, self.quantities)}')
        return quantity


def _reading(key: Key, value: float, sd: float | str) -> Reading:
    try:
        value = float(value)
        is_share = isinstance(sd, str) and sd.strip().endswith("%")
        given = float(str(sd).strip().removesuffix("%")) if is_share else float(sd)
    except (TypeError, ValueError):
        given = math.nan
    if not (0 <= given < math.inf and math.isfinite(value)):
        raise InputError(
            f"{key} has the reading {value!r} with the sd {sd!r}. "
            'Give a finite reading, and an sd such as 0.5 or "2%" (0 fixes the value).'
        )
    return Reading(value, given * abs(value) / 100 if is_share else given)
