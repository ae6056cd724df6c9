"""A model's equations made safe to integrate and differentiate."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ...models import System
from ...models.system import Array, column
from ..native.graph import call_entry, replay
from .switches import switch_times

# Added under roots. It changes no value that matters, and keeps two derivatives finite at zero.
_TINY = 1e-100


class Equations:
    """der(x) = rates, 0 = residuals and the `observed` variables, in w = [x; z], u, p and t.

    States are held to their bounds before use, and roots have finite slopes at zero. `p` is always
    `parameters`, since whole-number exponents among them are already multiplied out.
    """

    def __init__(self, system: System, observed: Sequence[str] = (), scale: Array | None = None) -> None:
        self.system = system
        self.observed_names = tuple(observed)
        self.states, self.algebraics = len(system.states), len(system.algebraics)
        self.parameters = system.starts(system.parameters)
        self.low, self.high = system.bounds(system.states)
        self.scale = np.concatenate(
            [system.scales(system.states) if scale is None else scale, system.scales(system.algebraics)]
        )
        self.w, self.u, self.p, self.t = ca.vertcat(system.x, system.z), system.u, system.p, system.t
        self._plain = _softened(system, [system.rates, system.residuals, system.expressions(observed)])
        self.dynamics, self.observed = (
            self._at_held(ca.vertcat(*self._plain[:2])),
            self._at_held(self._plain[2]),
        )

    @property
    def arguments(self) -> list[ca.SX]:
        return [self.w, self.u, self.p, self.t]

    @cached_property
    def start(self) -> Array:
        """w at the start, with z only a guess."""
        return self.system.starts([*self.system.states, *self.system.algebraics])

    @cached_property
    def switches(self) -> Array:
        return switch_times(self.system)

    @cached_property
    def dynamics_jacobian(self) -> ca.SX:
        return self._jacobian(ca.vertcat(*self._plain[:2]))

    @cached_property
    def observed_jacobian(self) -> ca.SX:
        return self._jacobian(self._plain[2])

    @cached_property
    def is_linear(self) -> bool:
        return not ca.depends_on(ca.jacobian(ca.vertcat(*self._plain[:2]), self.w), self.w)

    def function(self, bounded: bool = True) -> ca.Function:
        """(w, u, t) -> (rates, residuals, observed), with the parameters' values filled in.

        An optimiser that keeps to the bounds itself can do without `bounded`, and its kinks.
        """
        outputs, x = self._plain, self.system.x
        if bounded:
            # Not fmin and fmax, whose slope on the bound itself is a half.
            held = [ca.if_else(self._is_inside(k), x[k], self._held(k)) for k in range(self.states)]
            outputs = ca.substitute(outputs, [x], [column(held)])
        filled = ca.substitute(outputs, [self.p], [ca.SX(ca.DM(self.parameters).reshape((-1, 1)))])
        return ca.Function(
            "equations",
            [self.w, self.u, self.t],
            [ca.densify(output) for output in filled],
            ["w", "u", "t"],
            ["rates", "residuals", "observed"],
        )

    def _held(self, k: int) -> ca.SX:
        held = ca.fmax(self.w[k], self.low[k]) if np.isfinite(self.low[k]) else self.w[k]
        return ca.fmin(held, self.high[k]) if np.isfinite(self.high[k]) else held

    def _is_inside(self, k: int) -> ca.SX:
        is_bounded = k < self.states and np.isfinite([self.low[k], self.high[k]]).any()
        return self._held(k) == self.w[k] if is_bounded else ca.SX(1)

    def _at_held(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.system.x, column([self._held(k) for k in range(self.states)]))

    def _jacobian(self, expression: ca.SX) -> ca.SX:
        """On a bound it is the slope from inside, and beyond one it is zero."""
        inside = column([self._is_inside(k) for k in range(self.w.numel())])
        return ca.mtimes(self._at_held(ca.jacobian(expression, self.w)), ca.diag(inside))


def _sealed(function: ca.Function) -> ca.Function:
    """CasADi expands a call's derivatives into scalars unless told not to, and cannot do so for a spline."""
    options: dict[str, object] = {"never_inline": True}
    for _order in range(3):
        options = {"never_inline": True, "der_options": options}
    arguments = function.mx_in()
    return ca.Function("sealed", arguments, function.call(arguments), options)


def _softened(system: System, expressions: list[ca.SX]) -> list[ca.SX]:
    leaves: list[list[ca.SX]] = [
        ca.vertsplit(argument) if argument.numel() else [] for argument in system.arguments
    ]
    parameters = set(system.parameters)

    def operation(code: int, operands: list[ca.SX]) -> ca.SX:
        if code == ca.OP_SQRT:
            return ca.sqrt(operands[0] + _TINY)
        if code in (ca.OP_POW, ca.OP_CONSTPOW):
            base, exponent = operands
            if exponent.is_symbolic() and exponent.name() in parameters:
                value = system.start[exponent.name()]
                exponent = ca.SX(value) if value.is_integer() else exponent
            if exponent.is_constant() and (float(exponent).is_integer() or float(exponent) < 0):
                return base**exponent
            return (base + _TINY) ** exponent
        return ca.SX.unary(code, *operands) if len(operands) == 1 else ca.SX.binary(code, *operands)

    sealed: dict[int, ca.Function] = {}

    def call(function: ca.Function, operands: list[ca.SX], entry: int) -> ca.SX:
        if hash(function) not in sealed:
            sealed[hash(function)] = _sealed(function)
        return call_entry(sealed[hash(function)], operands, entry)

    dense = [ca.densify(expression) for expression in expressions]
    rebuilt = replay(system.arguments, dense, lambda k, i: leaves[k][i], ca.SX, operation, call)
    return [column(entries) for entries in rebuilt]
