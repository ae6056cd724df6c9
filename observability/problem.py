"""What every analysis starts from: a model with its unknowns as states, and its sensors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from ..models import InputError, Model, System, Unknown, augment
from ..models.errors import suggest
from ..models.unknowns import Kind

Unknowns: TypeAlias = Mapping[str, Unknown] | Iterable[str]


@dataclass(frozen=True)
class Problem:
    """`system` is `model` with `unknowns` among its states."""

    model: Model
    sensors: tuple[str, ...]
    unknowns: Mapping[str, Unknown]
    system: System

    @property
    def added(self) -> tuple[str, ...]:
        """The states that stand for unknowns, the rates of ramps included."""
        own = set(self.model.names("state"))
        return tuple(name for name in self.system.states if name not in own)


def pose(model: Model, sensors: Iterable[str] | None, unknowns: Unknowns) -> Problem:
    """Check the names. The sensors default to the outputs, and unknowns given by name are constant."""
    if not isinstance(unknowns, Mapping):
        unknowns = {name: Unknown() for name in names_in(unknowns, "unknowns")}
    for name, unknown in unknowns.items():
        if not isinstance(unknown, Unknown):
            raise InputError(f'unknowns: {name} must be an Unknown, as in Unknown(kind="ramp").')
    system = (augment(model, unknowns) if unknowns else model).system()
    names = system.outputs if sensors is None else names_in(sensors, "sensors")
    for name in names:
        system.variable(name)
    return Problem(model, names, dict(unknowns), system)


def held_inputs(problem: Problem, held: Iterable[str]) -> tuple[str, ...]:
    names = names_in(held, "held")
    for name in names:
        if name not in problem.system.inputs:
            raise InputError(f"held: {name} is not a known input.{suggest(name, problem.system.inputs)}")
    return names


def names_in(names: Iterable[str], what: str) -> tuple[str, ...]:
    """Each name once."""
    if isinstance(names, str):
        raise InputError(f'{what} must be a list of names, as in ["{names}"].')
    return tuple(dict.fromkeys(names))


def with_kind(unknown: Unknown, kind: Kind) -> Unknown:
    """The same unknown, less any key that this kind does not take."""
    dropped = {"tau"} | ({"drift"} if kind == "constant" else set())
    keys = {key: value for key, value in unknown.given().items() if key not in dropped}
    keys["kind"] = kind
    return Unknown(**keys)
