"""Declaring a plant's variables and equations."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TypedDict, Unpack

import casadi as ca

from .errors import InputError, suggest
from .start import value_of
from .system import System, flatten
from .variable import Role, Variable

SECONDS_PER = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


class Attributes(TypedDict, total=False):
    min: float | ca.SX | None
    max: float | ca.SX | None
    nominal: float | None
    unit: str
    description: str


_NUMBER = (type(None), float, Real, ca.DM)
_ATTRIBUTE_TYPES: dict[str, type | tuple[type, ...]] = {
    "min": (*_NUMBER, ca.SX),
    "max": (*_NUMBER, ca.SX),
    "nominal": _NUMBER,
    "unit": str,
    "description": str,
}


class Model:
    """A plant: der(x) = f(x, z, u, p, t), and optionally 0 = g(x, z, u, p, t) of index 1.

    >>> model = Model("tank", time_unit="s")
    >>> h = model.state("h", start=1.0, min=0, unit="m")
    >>> q = model.input("q", start=0.5, unit="m3/s")
    >>> model.der(h, q - model.parameter("k", 0.4) * ca.sqrt(h))
    >>> level = model.output("level", h)

    Every declaration returns a CasADi symbol, and takes `min`, `max`, `nominal`, `unit` and
    `description`. A start, a bound or a parameter's value may be an expression of earlier parameters.
    """

    def __init__(self, name: str, time_unit: str = "s", description: str = "") -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'{name!r} cannot name a model. Give some text, as in Model("tank").')
        if time_unit not in SECONDS_PER:
            raise InputError(f'model {name}: no time unit "{time_unit}".{suggest(time_unit, SECONDS_PER)}')
        self.name = name
        self.time_unit = time_unit
        self.description = description
        self.time = ca.SX.sym("time")
        self.variables: dict[str, Variable] = {}
        self.derivatives: dict[str, ca.SX] = {}
        self.residuals: list[ca.SX] = []
        self.initial: dict[str, ca.SX] = {}  # residuals, by the variable whose start each one fixes
        self.limits: dict[tuple[str, str], ca.SX] = {}  # (name, "min" or "max") where that is an expression
        self._system: System | None = None

    def state(self, name: str, start: float | ca.SX = 0.0, **attributes: Unpack[Attributes]) -> ca.SX:
        """A variable that `der` gives a rate of change."""
        return self._declare(name, "state", start, attributes)

    def input(self, name: str, start: float | ca.SX = 0.0, **attributes: Unpack[Attributes]) -> ca.SX:
        """A variable set from outside, and held between rows."""
        return self._declare(name, "input", start, attributes)

    def parameter(self, name: str, value: float | ca.SX, **attributes: Unpack[Attributes]) -> ca.SX:
        """A constant. One given as an expression follows the parameters in it."""
        return self._declare(name, "parameter", value, attributes)

    def constant(self, name: str, value: float, **attributes: Unpack[Attributes]) -> ca.SX:
        """A parameter that can be neither set nor estimated, such as the number of tanks."""
        symbol = self._declare(name, "parameter", self._scalar(name, value), attributes)
        self.variables[name] = replace(self.variables[name], is_constant=True)
        return symbol

    def algebraic(self, name: str, start: float | ca.SX = 0.0, **attributes: Unpack[Attributes]) -> ca.SX:
        """A variable that `equation` fixes implicitly. `start` is the first guess."""
        return self._declare(name, "algebraic", start, attributes)

    def intermediate(self, name: str, expression: float | ca.SX, **attributes: Unpack[Attributes]) -> ca.SX:
        """A name for an expression of earlier variables."""
        return self._declare(name, "intermediate", self._scalar(name, expression), attributes)

    def output(self, name: str, expression: float | ca.SX, **attributes: Unpack[Attributes]) -> ca.SX:
        """An intermediate that estimators report, with its sd."""
        return self._declare(name, "output", self._scalar(name, expression), attributes)

    def der(self, state: ca.SX, rate: float | ca.SX) -> None:
        """The equation der(state) = rate."""
        variable = self._owner(state)
        if variable is None or variable.role != "state":
            raise InputError(f"model {self.name}: der({state}) needs a symbol from this model's state().")
        if variable.name in self.derivatives:
            raise InputError(f"model {self.name}: der({variable.name}) is given twice. Remove one.")
        self.derivatives[variable.name] = self._scalar(f"der({variable.name})", rate)
        self._system = None

    def equation(self, left: float | ca.SX, right: float | ca.SX = 0.0) -> None:
        """The algebraic equation left = right. There is one for each algebraic variable."""
        self.residuals.append(self._residual(f"equation {len(self.residuals) + 1}", left, right))
        self._system = None

    def initial_equation(self, fixes: ca.SX, left: float | ca.SX, right: float | ca.SX = 0.0) -> None:
        """Start the state or parameter `fixes` where left = right. Its own start is then the guess.

        The equation is solved anew when values change, and is dropped when `fixes` itself is set.
        """
        variable = self._owner(fixes)
        is_plain_parameter = variable and variable.role == "parameter" and variable.binding is None
        if variable is None or not (variable.role == "state" or is_plain_parameter):
            raise InputError(
                f"model {self.name}: an initial equation fixes one of its states or independent "
                f"parameters, which {fixes} is not."
            )
        if variable.name in self.initial:
            raise InputError(f"model {self.name}: {variable.name} has two initial equations. Remove one.")
        self.initial[variable.name] = self._residual(f"the initial equation of {variable.name}", left, right)
        self._system = None

    def __getitem__(self, name: str) -> Variable:
        if name not in self.variables:
            raise InputError(f'model {self.name} has no variable "{name}".{suggest(name, self.variables)}')
        return self.variables[name]

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    def names(self, *roles: Role) -> list[str]:
        """The variables with any of these roles, in the order declared."""
        return [name for name, variable in self.variables.items() if variable.role in roles]

    def system(self) -> System:
        """The checked equations, with every intermediate substituted."""
        if self._system is None:
            self._system = flatten(self)
        return self._system

    def copy(self) -> "Model":
        """A model with the same symbols, which can be changed without changing this one."""
        twin = Model(self.name, self.time_unit, self.description)
        twin.time = self.time
        twin.variables = dict(self.variables)
        twin.derivatives = dict(self.derivatives)
        twin.residuals = list(self.residuals)
        twin.initial = dict(self.initial)
        twin.limits = dict(self.limits)
        return twin

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """A copy with other parameter values, or other starts for states, inputs and algebraics."""
        twin = self.copy()
        for name, value in values.items():
            variable = self[name]
            if variable.role in ("intermediate", "output"):
                raise InputError(f"{name} is computed by model {self.name}, so it cannot be set.")
            if not isinstance(value, Real | ca.DM):
                raise InputError(f"model {self.name}: the value of {name} must be a number, not {value!r}.")
            if variable.is_constant:
                if value == float(ca.evalf(variable.binding)):
                    continue
                raise InputError(
                    f"{name} is a constant of model {self.name}, or shapes its equations, so it cannot "
                    "be set. Change it in the model."
                )
            twin.variables[name] = replace(variable, start=float(value), binding=None)
            twin.initial.pop(name, None)
        known: dict[str, float] = {}
        for (name, side), limit in twin.limits.items():
            value = value_of(twin, f"the {side} of {name}", limit, known)
            twin.variables[name] = twin.variables[name].bounded(side, value)
        for name in (*values, *(name for name, _ in twin.limits)):
            self._checked(twin.variables[name])
        return twin

    def _owner(self, symbol: object) -> Variable | None:
        if not (isinstance(symbol, ca.SX) and symbol.is_scalar() and symbol.is_symbolic()):
            return None
        variable = self.variables.get(symbol.name())
        return variable if variable and ca.is_equal(variable.symbol, symbol) else None

    def _residual(self, place: str, left: float | ca.SX, right: float | ca.SX) -> ca.SX:
        residual = self._scalar(place, left) - self._scalar(place, right)
        if residual.is_op(ca.OP_EQ):
            raise InputError(f"model {self.name}: {place} is a comparison. Write equation(left, right).")
        return residual

    def _declare(self, name: str, role: Role, value: float | ca.SX, attributes: Attributes) -> ca.SX:
        if not isinstance(name, str) or not name.strip() or name == "time" or "\0" in name:
            raise InputError(f"model {self.name}: {name!r} cannot name a variable. Choose another name.")
        if name in self.variables:
            raise InputError(
                f'model {self.name}: the name "{name}" is used twice '
                f"({self.variables[name].role}, then {role}). Rename one."
            )
        for key, setting in attributes.items():
            if key not in _ATTRIBUTE_TYPES:
                hint = suggest(key, _ATTRIBUTE_TYPES)
                raise InputError(f'model {self.name}: {name} has no attribute "{key}".{hint}')
            if not isinstance(setting, _ATTRIBUTE_TYPES[key]):
                wanted = "text" if _ATTRIBUTE_TYPES[key] is str else "a number"
                raise InputError(f"model {self.name}: the {key} of {name} must be {wanted}, not {setting!r}.")
        given = {"min": attributes.get("min"), "max": attributes.get("max")}
        limits = {(name, side): bound for side, bound in given.items() if isinstance(bound, ca.SX)}
        for (_, side), limit in limits.items():
            given[side] = value_of(self, f"the {side} of {name}", self._scalar(name, limit), {})
        low, high = given.values()
        is_number = isinstance(value, Real)
        variable = Variable(
            name,
            role,
            ca.SX.sym(name),
            start=float(value) if is_number else math.nan,
            binding=None if is_number else self._scalar(name, value),
            min=-math.inf if low is None else float(low),
            max=math.inf if high is None else float(high),
            nominal=attributes.get("nominal"),
            unit=attributes.get("unit", ""),
            description=attributes.get("description", ""),
        )
        self.variables[name] = self._checked(variable)
        self.limits |= limits
        self._system = None
        return variable.symbol

    def _checked(self, variable: Variable) -> Variable:
        place = f"model {self.name}: {variable.name}"
        if not variable.min <= variable.max:
            raise InputError(f"{place} has min {variable.min:g} above max {variable.max:g}.")
        if variable.nominal is not None and not 0 < abs(variable.nominal) < math.inf:
            raise InputError(f"{place} has nominal {variable.nominal}. Give its typical size, not 0.")
        if variable.binding is None and not math.isfinite(variable.start):
            raise InputError(f"{place} has the value {variable.start}. Give a finite number.")
        # An algebraic variable's start is only a guess, and an input's only a default.
        is_binding = variable.role in ("state", "parameter")
        if is_binding and (variable.start < variable.min or variable.start > variable.max):
            raise InputError(
                f"{place} = {variable.start:g} lies outside its bounds, {variable.min:g} to {variable.max:g}."
            )
        return variable

    def _scalar(self, place: str, value: float | ca.SX) -> ca.SX:
        if not isinstance(value, ca.SX):
            if not isinstance(value, Real | ca.DM):
                raise InputError(
                    f"model {self.name}: {place} must be a number or an expression of this model's "
                    f"symbols, not a {type(value).__name__}."
                )
            value = ca.SX(value if isinstance(value, ca.DM) else float(value))
        if not value.is_scalar():
            raise InputError(f"model {self.name}: {place} has shape {value.shape}. Declare each element.")
        return value if value.nnz() else ca.SX(0)
