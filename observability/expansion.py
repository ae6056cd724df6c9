"""The trajectory through a point as a Taylor series, and the observability matrix along it."""

import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, getcontext, localcontext
from functools import partial
from operator import mul
from typing import TypeAlias

import casadi as ca

from .operations import Operations, side
from .series import ONE, ZERO, Series, Value, term
from .tape import Tape, constant

Gradient: TypeAlias = dict[int, Value]


@dataclass(frozen=True)
class Point:
    """Values for x, z, u, p and t. Inputs in `moving` follow a random curve of the given size."""

    values: Sequence[float]
    moving: Mapping[int, float]
    seed: int = 0


def precision(digits: int) -> Context:
    return Context(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN)


class Sweep:
    """One pass over a tape: each slot's value, and its gradient by the slots in `seeds`.

    A slot outside its domain holds None, which does no harm on a branch that is not taken.
    """

    def __init__(self, tape: Tape, algebra: Operations, start: Sequence[Value], seeds: Collection[int]):
        self._algebra = algebra
        self.values: list[Value | None] = list(start)
        self.gradients: list[Gradient] = [{k: ONE} if k in seeds else {} for k in range(len(start))]
        self.sides: dict[int, Decimal] = {}
        for code, slots in tape.operations:
            try:
                value, gradient = self._step(code, slots)
            except ArithmeticError:
                value, gradient = None, {}
            self.values.append(value)
            self.gradients.append(gradient)

    def value(self, slot: int) -> Value:
        value = self.values[slot]
        if value is None or not term(value).is_finite():
            raise ArithmeticError
        return value

    def _step(self, code: int, slots: Sequence[int]) -> tuple[Value | None, Gradient]:
        operands = [value for slot in slots if (value := self.values[slot]) is not None]
        if len(operands) < len(slots):
            if code in (ca.OP_FMIN, ca.OP_FMAX) and operands:  # as in C, these pass over a NaN
                return operands[0], self.gradients[slots[0]] or self.gradients[slots[1]]
            is_off = code == ca.OP_IF_ELSE_ZERO and self.values[slots[0]] == 0
            return (ZERO if is_off else None), {}
        if (branch := side(code, [term(operand) for operand in operands])) is not None:
            self.sides[len(self.values)] = branch
        value, slopes = self._algebra.apply(code, operands, [bool(self.gradients[slot]) for slot in slots])
        gradient: Gradient = {}
        for slot, slope in zip(slots, slopes, strict=True):
            _accumulate(self._algebra, gradient, slope, self.gradients[slot])
        return value, gradient


def _accumulate(algebra: Operations, total: Gradient, factor: Value, gradient: Gradient) -> None:
    """total += factor * gradient"""
    if factor != 0:
        for key, entry in gradient.items():
            total[key] = algebra.add(total.get(key, ZERO), algebra.multiply(factor, entry))


def _solve(algebra: Operations, equations: list[Gradient], wanted: range) -> dict[int, Gradient]:
    """From linear forms that equal 0, each key in `wanted` as a form in the other keys."""
    solved: dict[int, Gradient] = {}
    for key in wanted:
        sizes = [abs(term(equation.get(key, ZERO))) for equation in equations]
        equation = equations.pop(sizes.index(max(sizes)))
        factor = algebra.divide(-ONE, equation.pop(key, ZERO))
        form = {other: algebra.multiply(entry, factor) for other, entry in equation.items()}
        for other in (*equations, *solved.values()):
            _accumulate(algebra, other, other.pop(key, ZERO), form)
        solved[key] = form
    return solved


class Expansion:
    """The rows of the observability matrix at a point, in `digits` digits.

    With A = df/dx and R_0 = dh/dx as series in time, R_(k+1) = dR_k/dt + R_k A, and row k is R_k(0).
    Raises ArithmeticError if the point is outside the model's domain.
    """

    def __init__(self, tape: Tape, point: Point, digits: int, nudged: bool = False) -> None:
        self.context = precision(digits)
        self.work = 0
        self._tape, self._order = tape, 0
        self._algebra = Operations()
        self._rows: dict[str, list[dict[int, list[Decimal]]]] = {}
        self._readings: dict[str, Gradient] = {}
        n = len(tape.rates)
        self._z = range(n, n + len(tape.residuals))
        with localcontext(self.context):
            # States and moving inputs are random numbers, which mean just what they are.
            start: list[Value] = [
                Decimal(value) if k < self._z.stop or k in point.moving else constant(value, nudged)
                for k, value in enumerate([*point.values, *tape.constants])
            ]
            self._settle(start)
            self._set_moving(start, point)
            self.sweep = Sweep(tape, self._algebra, start, range(self._z.stop))
            self._rates = [self.sweep.value(slot) for slot in tape.rates]
            self._residuals = [self.sweep.value(slot) for slot in tape.residuals]
            self._through = _solve(
                self._algebra, [dict(self.sweep.gradients[s]) for s in tape.residuals], self._z
            )
            self.jacobian = [self._by_states(slot) for slot in tape.rates]
            for name, slot in tape.readings.items():
                if self.sweep.values[slot] is not None:
                    self._readings[name] = self._by_states(slot)
        self.work += 20 * len(self._algebra.made) + 20 * len(tape.operations)

    def reading(self, sensor: str) -> Gradient | None:
        """dh/dx, or None where the sensor has no value."""
        return self._readings.get(sensor)

    def row(self, sensor: str, order: int) -> dict[int, Decimal]:
        """The gradient of the sensor's `order`-th time derivative by the states."""
        rows = self._rows.setdefault(sensor, [])
        with localcontext(self.context):
            while len(rows) <= order:
                depth = len(rows)
                self._extend(depth)
                rows.append({})
                for state, entry in self._readings.get(sensor, {}).items():
                    rows[0].setdefault(state, []).append(term(entry, depth))
                for k in range(1, depth + 1):
                    self._differentiate(rows[k - 1], rows[k], depth - k)
        return {state: terms[0] for state, terms in rows[order].items()}

    def _differentiate(self, row: dict[int, list[Decimal]], result: dict[int, list[Decimal]], j: int) -> None:
        """Append term j of dR/dt + R A."""
        total = {state: (j + 1) * terms[j + 1] for state, terms in row.items()}
        work = 0
        for state, terms in row.items():
            for column, entry in self.jacobian[state].items():
                if isinstance(entry, Series):
                    total[column] = sum(map(mul, terms, entry.terms[j::-1]), total.get(column, ZERO))
                    work += j + 3
                else:
                    total[column] = total.get(column, ZERO) + terms[j] * entry
                    work += 2
        for column, value in total.items():
            result.setdefault(column, []).append(value)
        self.work += work

    def _extend(self, order: int) -> None:
        for k in range(self._order + 1, order + 1):
            self._z_terms = dict.fromkeys(self._z, ZERO)
            self._algebra.extend(k)
            if self._z:  # term k of the residuals is linear in term k of z
                self._z_terms = self._correction([term(residual, k) for residual in self._residuals])
                self._algebra.extend(k)
            self._order = k
            self.work += len(self._algebra.made) * (k // 2 + 2)

    def _by_states(self, slot: int) -> Gradient:
        gradient = dict(self.sweep.gradients[slot])
        for key in [key for key in gradient if key in self._z]:
            _accumulate(self._algebra, gradient, gradient.pop(key), self._through[key])
        return {state: entry for state, entry in gradient.items() if entry != 0}

    def _set_moving(self, start: list[Value], point: Point) -> None:
        system = self._tape.system
        rules = {
            i: partial(lambda i, k: term(self._rates[i], k - 1) / k, i)
            for i, rate in enumerate(system.rates.nonzeros())
            if not rate.is_zero()
        }
        rules |= {i: partial(lambda i, k: self._z_terms[i], i) for i in self._z}
        rules |= {i: partial(_random_term, f"{point.seed} {i}", size) for i, size in point.moving.items()}
        rules[len(point.values) - 1] = partial(lambda k: ONE if k == 1 else ZERO)
        for i, rule in rules.items():
            start[i] = self._algebra.series(term(start[i]), rule)

    def _settle(self, start: list[Value]) -> None:
        """Refine z by Newton's method, from double precision to the current one."""
        if not self._z:
            return
        algebra, slots = Operations(), self._tape.residuals
        for _ in range(getcontext().prec.bit_length()):
            sweep = Sweep(self._tape, algebra, start, self._z)
            forms = [sweep.gradients[slot] | {-1 - k: ONE} for k, slot in enumerate(slots)]
            self._inverse = _solve(algebra, forms, self._z)
            moves = self._correction([term(sweep.value(slot)) for slot in slots])
            for i, move in moves.items():
                start[i] = term(start[i]) + move
            self.work += 20 * len(self._tape.operations) + len(slots) ** 2
        largest = max(ONE, *(abs(term(start[i])) for i in self._z))
        if any(abs(move) > largest.scaleb(-getcontext().prec // 2) for move in moves.values()):
            raise ArithmeticError

    def _correction(self, residuals: Sequence[Decimal]) -> dict[int, Decimal]:
        """The change in z that cancels these residuals, to first order."""
        return {
            i: sum((term(entry) * residuals[-1 - key] for key, entry in form.items()), ZERO)
            for i, form in self._inverse.items()
        }


def _random_term(seed: str, size: float, k: int) -> Decimal:
    return Decimal(size * random.Random(f"{seed} {k}").uniform(-1, 1))
