"""The times at which a model's equations jump or bend, where its parameters alone fix them."""

import math
from contextlib import suppress

import casadi as ca
import numpy as np

from ...models import System
from ...models.system import Array
from ..native.graph import replay

Line = tuple[float, float] | None  # slope and offset in time, or None for anything else

_SWITCHES = (ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX, ca.OP_SIGN, ca.OP_FABS)


def switch_times(system: System) -> Array:
    """In order. They come from comparisons, `min`, `max`, `abs` and `sign` of straight lines in time."""
    equations = ca.vertcat(system.rates, system.residuals)
    if not ca.depends_on(equations, system.t):
        return np.empty(0)
    parameters, times = system.starts(system.parameters), set()

    def leaf(argument: int, entry: int) -> Line:
        if system.arguments[argument] is system.t:
            return 1.0, 0.0
        return (0.0, float(parameters[entry])) if system.arguments[argument] is system.p else None

    def operation(code: int, operands: list[Line]) -> Line:
        lines = [line for line in operands if line]
        if len(lines) < len(operands):
            return None
        if not any(slope for slope, _ in lines):
            return 0.0, float(
                (ca.DM.unary if len(lines) == 1 else ca.DM.binary)(code, *(b for _, b in lines))
            )
        (a, b), (c, d) = [*lines, (0.0, 0.0)][:2]
        if code in _SWITCHES:
            with suppress(ZeroDivisionError):
                times.add((d - b) / (a - c))
        forms: dict[int, Line] = {
            ca.OP_ADD: (a + c, b + d),
            ca.OP_SUB: (a - c, b - d),
            ca.OP_NEG: (-a, -b),
            ca.OP_TWICE: (2 * a, 2 * b),
            ca.OP_MUL: None if a and c else (a * d + b * c, b * d),
            ca.OP_DIV: None if c or not d else (a / d, b / d),
        }
        return forms.get(code)

    replay(system.arguments, [equations], leaf, lambda value: (0.0, value), operation, lambda *_: None)
    return np.array(sorted(filter(math.isfinite, times)))
