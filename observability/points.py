"""Random points for the rank test: off every special value, yet on the operating point's branches."""

import math
import random
from collections.abc import Collection, Sequence
from contextlib import suppress
from decimal import Decimal, localcontext

import numpy as np

from ..models import NumericalError
from .expansion import Expansion, Point, Sweep, precision
from .operations import Operations
from .series import term
from .tape import Tape, Undecided, constant

_DIGITS = 30
_SPREADS = (0.1, 0.1, 0.1, 0.1, 0.01, 0.01, 1e-3, 1e-3, 1e-5, 1e-5, 1e-8, 1e-8)


class Points:
    """Draws points for a tape. Inputs in `held` keep their start values, and the others move."""

    def __init__(self, tape: Tape, sensors: Sequence[str], held: Collection[str]) -> None:
        system = tape.system
        self._tape, self._sensors = tape, sensors
        self._names = [*system.states, *system.algebraics, *system.inputs, *system.parameters]
        self._moving = set(system.inputs) - set(held)
        self._free = [name for name in (*system.states, *system.inputs) if name not in held]
        self._sizes = dict(zip(self._free, system.scales(self._free).tolist(), strict=True))
        with localcontext(precision(_DIGITS)):
            start = [constant(value, False) for value in (*self._solved({}, 0.0), *tape.constants)]
            sides = Sweep(tape, Operations(), start, ()).sides
        self.switches = bool(sides)
        self._sides = {slot: side for slot, side in sides.items() if side}
        self._is_tied = len(self._sides) < len(sides)

    def near(self, seed: int) -> Point:
        """A point close to the start. Where the start is on a switch, it takes the side that hides least."""
        draw = random.Random(seed)
        scored = []
        for attempt, spread in enumerate(_SPREADS):
            offsets = [spread * draw.uniform(0.1, 1) for _ in self._free]
            if attempt in (1, 2):  # tanks in series that start level need a slope for sqrt(h1 - h2)
                offsets.sort(reverse=attempt == 1)
            elif attempt == 3:
                offsets = [-offset for offset in offsets]
            elif attempt % 2:
                offsets = [offset * draw.choice((-1, 1)) for offset in offsets]
            values = {name: self._moved(name, by) for name, by in zip(self._free, offsets, strict=True)}
            point = self._point(values, spread * draw.uniform(0.1, 1), seed)
            if (score := self._score(point)) is not None:
                scored.append((score, -attempt, point))
                if score[0] == 0 and (not self._is_tied or attempt >= 5):
                    break
        return max(scored)[2] if scored else self.far(seed)

    def far(self, seed: int) -> Point:
        """A point anywhere within the bounds, or a factor of 10 from the start, on whichever branches."""
        draw = random.Random(f"far {seed}")
        for _ in range(20):
            values = {}
            for name in self._free:
                variable, start = self._tape.system.variable(name), self._tape.system.start[name]
                value = (start or self._sizes[name]) * 10 ** draw.uniform(-1, 1)
                is_inside = variable.min < value < variable.max
                values[name] = value if is_inside else self._moved(name, draw.uniform(-1, 1))
            point = self._point(values, 10 ** draw.uniform(-1, 4), seed)
            if self._score(point) is not None:
                return point
        raise Undecided("the equations have no finite value near the start values")

    def _moved(self, name: str, fraction: float) -> float:
        variable = self._tape.system.variable(name)
        start = min(max(self._tape.system.start[name], variable.min), variable.max)
        step = fraction * min(self._sizes[name], (variable.max - variable.min) / 2 or math.inf)
        return start + step if variable.min < start + step < variable.max else start - step

    def _point(self, values: dict[str, float], time: float, seed: int) -> Point:
        moving = {k: self._sizes[name] for k, name in enumerate(self._names) if name in self._moving}
        return Point(self._solved(values, time), moving, seed)

    def _solved(self, values: dict[str, float], time: float) -> list[float]:
        system = self._tape.system
        point = {**system.start, **values}
        x, z, u, p = (
            np.array([point[name] for name in names], dtype=float)
            for names in (system.states, system.algebraics, system.inputs, system.parameters)
        )
        with suppress(NumericalError), np.errstate(all="ignore"):
            z = system.solve_algebraics(x, z, u, p, time)
        return [*np.concatenate([x, z, u, p]).tolist(), time]

    def _score(self, point: Point) -> tuple[int, int] | None:
        """Minus the number of branches changed, and the number of dependencies. None outside the domain."""
        try:
            expansion = Expansion(self._tape, point, _DIGITS)
        except ArithmeticError:
            return None
        readings = [expansion.reading(sensor) for sensor in self._sensors]
        if None in readings:
            return None
        sides: dict[int, Decimal] = expansion.sweep.sides
        changed = sum(sides.get(slot, side) != side for slot, side in self._sides.items())
        gradients = [*expansion.jacobian, *filter(None, readings)]
        return -changed, sum(bool(term(entry)) for gradient in gradients for entry in gradient.values())
