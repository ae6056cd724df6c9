"""One named scalar of a model."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca

Role = Literal["state", "input", "parameter", "algebraic", "intermediate", "output"]


@dataclass(frozen=True, eq=False, slots=True)
class Variable:
    """A variable's role, symbol and attributes.

    `binding` is the expression that defines an intermediate, an output or a dependent parameter, or
    that gives a state, input or algebraic variable its start from the parameters. Where there is a
    binding, `start` is NaN: `System.start` has the value.
    """

    name: str
    role: Role
    symbol: ca.SX
    start: float = math.nan
    binding: ca.SX | None = None
    min: float = -math.inf
    max: float = math.inf
    nominal: float | None = None
    unit: str = ""
    description: str = ""
    is_constant: bool = False  # a parameter that can be neither set nor estimated

    @property
    def label(self) -> str:
        """The name with its unit, for an axis or a table."""
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def bounded(self, side: str, bound: float) -> "Variable":
        """A copy with another "min" or "max"."""
        return replace(self, min=bound) if side == "min" else replace(self, max=bound)
