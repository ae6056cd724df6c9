"""A model's equations as a list of scalar operations, and its constants as they were meant."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

import casadi as ca

from ..models import PlantcError, System


class Undecided(PlantcError):
    """The rank test cannot decide this model. The message is the reason, as a clause."""


@dataclass(frozen=True)
class Tape:
    """Slots hold x, z, u, p and t, then `constants`, then the result of each of `operations`.

    An operation is CasADi's code for it and the slots that it reads.
    """

    system: System
    constants: Sequence[float]
    operations: Sequence[tuple[int, Sequence[int]]]
    rates: Sequence[int]
    residuals: Sequence[int]
    readings: dict[str, int]

    def reach(self, sensors: Sequence[str]) -> set[str]:
        """The states that these sensors depend on, on any branch. Algebraic variables count as one block."""
        states = self.system.states
        first_result = sum(symbols.numel() for symbols in self.system.arguments) + len(self.constants)
        found, fresh = set(), {self.readings[sensor] for sensor in sensors}
        while fresh:
            found.add(slot := fresh.pop())
            if slot >= first_result:
                fresh |= set(self.operations[slot - first_result][1]) - found
            elif slot < len(states) + len(self.residuals):
                fresh |= set([self.rates[slot]] if slot < len(states) else self.residuals) - found
        return {name for slot, name in enumerate(states) if slot in found}


def record(system: System, readable: Sequence[str], most_operations: int) -> Tape:
    """The operations that give the rates, the residuals and the variables in `readable`."""
    arguments = ca.vertcat(*system.arguments)
    results = ca.densify(ca.vertcat(system.rates, system.residuals, system.expressions(readable)))
    function = ca.Function("tape", [arguments], [results])
    if function.n_instructions() > most_operations:
        raise Undecided(f"the equations have more than {most_operations:,} operations")
    codes = [function.instruction_id(k) for k in range(function.n_instructions())]
    first_constant = arguments.numel()
    first_result = first_constant + codes.count(ca.OP_CONST)
    constants: list[float] = []
    operations: list[tuple[int, Sequence[int]]] = []
    slots: dict[int, int] = {}
    outputs = [0] * results.numel()
    for k, code in enumerate(codes):
        if code == ca.OP_CALL:
            raise Undecided("the equations call a table or an outside function, which has no Taylor series")
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_INPUT:
            slots[targets[0]] = sources[1]
        elif code == ca.OP_OUTPUT:
            outputs[targets[1]] = slots[sources[0]]
        elif code == ca.OP_CONST:
            slots[targets[0]] = first_constant + len(constants)
            constants.append(function.instruction_constant(k))
        else:
            operations.append((code, [slots[source] for source in sources]))
            slots[targets[0]] = first_result + len(operations) - 1
    n, equations = len(system.states), len(system.states) + len(system.algebraics)
    readings = dict(zip(readable, outputs[equations:], strict=True))
    return Tape(system, constants, operations, outputs[:n], outputs[n:equations], readings)


@lru_cache(maxsize=4096)
def intended(value: float) -> Fraction | None:
    """The short decimal or simple fraction of which `value` is a rounding, if there is one.

    In doubles 3 * 0.1 is not 0.3, and exact arithmetic would take the difference for a real effect.
    """
    exact = Fraction(value)
    tolerance = abs(exact) / 2**51
    short = Fraction(f"{value:.9e}")
    if abs(short - exact) <= tolerance:
        return short
    simple = exact.limit_denominator(max(1, int(math.sqrt(1e11 / max(abs(value), 1e-11)))))
    return simple if abs(simple - exact) <= tolerance else None


def constant(value: float, nudged: bool) -> Decimal:
    """A constant at the current precision. If `nudged`, a rounded one moves by a few last bits."""
    if not math.isfinite(value):
        return Decimal(value)
    if (fraction := intended(value)) is not None:
        return Decimal(fraction.numerator) / fraction.denominator
    if not nudged:
        return +Decimal(value)
    draw = random.Random(abs(math.frexp(value)[0]))  # c, -c and 2c move together
    return Decimal(value) * (1 + Decimal(draw.choice((-1, 1)) * draw.uniform(1e-15, 4e-15)))
