"""CasADi's scalar operations on Taylor series, each with its partial derivatives."""

from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, getcontext
from typing import TypeAlias

import casadi as ca

from .series import ONE, ZERO, Algebra, Value, term
from .tape import Undecided

Result: TypeAlias = tuple[Value, Sequence[Value]]
HALF = Decimal("0.5")

# Constant on each branch.
_STEPS: dict[int, Callable[..., Decimal | bool | int]] = {
    ca.OP_LT: lambda a, b: a < b,
    ca.OP_LE: lambda a, b: a <= b,
    ca.OP_EQ: lambda a, b: a == b,
    ca.OP_NE: lambda a, b: a != b,
    ca.OP_NOT: lambda a: not a,
    ca.OP_AND: lambda a, b: bool(a and b),
    ca.OP_OR: lambda a, b: bool(a or b),
    ca.OP_SIGN: lambda a: a.compare(0),
    ca.OP_FLOOR: lambda a: a.to_integral_value(ROUND_FLOOR),
    ca.OP_CEIL: lambda a: a.to_integral_value(ROUND_CEILING),
}
_COMPARISONS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_FMIN, ca.OP_FMAX}

# f' = sign * (offset + factor * a²) ^ power
_INVERSES = {
    ca.OP_ASIN: ("asin", 1, 1, -1, -HALF),
    ca.OP_ACOS: ("acos", -1, 1, -1, -HALF),
    ca.OP_ATAN: ("atan", 1, 1, 1, -ONE),
    ca.OP_ASINH: ("asinh", 1, 1, 1, -HALF),
    ca.OP_ACOSH: ("acosh", 1, -1, 1, -HALF),
    ca.OP_ATANH: ("atanh", 1, 1, -1, -ONE),
}


def side(code: int, operands: Sequence[Decimal]) -> Decimal | None:
    """Which branch a switching operation is on, with 0 for a tie. None for a smooth operation."""
    if code in _COMPARISONS:
        return operands[0].compare(operands[1])
    if code in (ca.OP_FABS, ca.OP_SIGN, ca.OP_COPYSIGN):
        return operands[-1].compare(0)
    return None


def _special(name: str, *arguments: Decimal) -> Decimal:
    """A function that `decimal` lacks, at the current precision."""
    import mpmath

    if any(argument.adjusted() > 1000 for argument in arguments):
        raise OverflowError(name)
    with mpmath.workdps(getcontext().prec + 5):
        value = getattr(mpmath, name)(*(mpmath.mpf(str(argument)) for argument in arguments))
        if not isinstance(value, mpmath.mpf) or not mpmath.isfinite(value):
            raise ArithmeticError(name)
        return +Decimal(str(value))


class Operations(Algebra):
    """Outside its domain, an operation raises ArithmeticError."""

    def apply(self, code: int, operands: Sequence[Value], wanted: Sequence[bool]) -> Result:
        """The result, and its derivative by each operand. Only the `wanted` ones need be right."""
        if code in _STEPS:
            return Decimal(_STEPS[code](*map(term, operands))), (ZERO,) * len(operands)
        if len(operands) == 1:
            value, slope = self._unary(code, operands[0], wanted[0])
            return value, (slope,)
        a, b = operands
        match code:
            case ca.OP_ADD:
                return self.add(a, b), (ONE, ONE)
            case ca.OP_SUB:
                return self.subtract(a, b), (ONE, -ONE)
            case ca.OP_MUL:
                return self.multiply(a, b), (b, a)
            case ca.OP_DIV:
                w = self.divide(a, b)
                inverse = self.divide(ONE, b) if any(wanted) else ZERO
                return w, (inverse, self.multiply(self.multiply(w, -ONE), inverse) if wanted[1] else ZERO)
            case ca.OP_POW | ca.OP_CONSTPOW:
                return self._general_power(a, b, wanted)
            case ca.OP_FMIN | ca.OP_FMAX:
                return (a, (ONE, ZERO)) if (term(a) <= term(b)) == (code == ca.OP_FMIN) else (b, (ZERO, ONE))
            case ca.OP_IF_ELSE_ZERO:
                return (b, (ZERO, ONE)) if term(a) else (ZERO, (ZERO, ZERO))
            case ca.OP_COPYSIGN:
                sign = ONE if (term(a) < 0) == (term(b) < 0) else -ONE
                return self.multiply(a, sign), (sign, ZERO)
            case ca.OP_FMOD | ca.OP_REMAINDER:
                ratio = term(a) / term(b)
                whole = -Decimal(int(ratio) if code == ca.OP_FMOD else round(ratio))
                return self.add(a, self.multiply(b, whole)), (ONE, whole)
            case ca.OP_HYPOT:
                w = self._power(self._squares(a, b), HALF, False)[0]
                return w, (self.divide(a, w), self.divide(b, w))
            case ca.OP_ATAN2:
                upright = abs(term(a)) > abs(term(b))
                ratio_of = self.divide(self.multiply(b, -ONE), a) if upright else self.divide(a, b)
                angle = self._unary(ca.OP_ATAN, ratio_of, False)[0]
                w = self.add(angle, _special("atan2", term(a), term(b)) - term(angle))
                squares = self._squares(a, b)
                return w, (self.divide(b, squares), self.divide(self.multiply(a, -ONE), squares))
        raise _unsupported(code)

    def _unary(self, code: int, a: Value, wanted: bool) -> tuple[Value, Value]:
        x = term(a)
        match code:
            case ca.OP_ASSIGN:
                return a, ONE
            case ca.OP_NEG:
                return self.multiply(a, -ONE), -ONE
            case ca.OP_TWICE:
                return self.multiply(a, 2 * ONE), 2 * ONE
            case ca.OP_FABS:
                sign = -ONE if x < 0 else ONE
                return self.multiply(a, sign), sign
            case ca.OP_SQ:
                return self.multiply(a, a), self.multiply(a, 2 * ONE)
            case ca.OP_INV:
                return self._power(a, -ONE, wanted)
            case ca.OP_SQRT:
                return self._power(a, HALF, wanted)
            case ca.OP_EXP | ca.OP_EXPM1:
                w, slope = self.compose(x.exp(), a, lambda w: w)
                return self.add(w, -ONE if code == ca.OP_EXPM1 else ZERO), slope
            case ca.OP_LOG | ca.OP_LOG1P:
                shifted = self.add(a, ONE if code == ca.OP_LOG1P else ZERO)
                return self.compose(term(shifted).ln(), shifted, lambda _: self.divide(ONE, shifted))
            case ca.OP_SIN | ca.OP_COS | ca.OP_SINH | ca.OP_COSH:
                return self._wave(code, a)
            case ca.OP_TAN:
                return self.compose(_special("tan", x), a, lambda w: self._squares(w, ONE))
            case ca.OP_TANH:  # 1 - w² would cancel to nothing far from 0
                return self.compose(
                    _special("tanh", x),
                    a,
                    lambda _: self._power(self._wave(ca.OP_COSH, a)[0], -2 * ONE, False)[0],
                )
            case ca.OP_ERF:
                return self.compose(_special("erf", x), a, lambda _: self._bell(a))
            case ca.OP_ERFINV:
                return self.compose(_special("erfinv", x), a, lambda w: self.divide(ONE, self._bell(w)))
        if code not in _INVERSES:
            raise _unsupported(code)
        name, outer, offset, factor, power = _INVERSES[code]
        base = self.add(self.multiply(self.multiply(a, a), Decimal(factor)), Decimal(offset))
        return self.compose(
            _special(name, x), a, lambda _: self.multiply(self._power(base, power, False)[0], Decimal(outer))
        )

    def _power(self, a: Value, exponent: Decimal, wanted: bool) -> tuple[Value, Value]:
        if exponent in (0, 1):
            return (a, ONE) if exponent else (ONE, ZERO)
        first = term(a).sqrt() if exponent == HALF else term(a) ** exponent
        if isinstance(a, Decimal) and not wanted:
            return first, ZERO
        return self.compose(first, a, lambda w: self.multiply(self.divide(w, a), exponent))

    def _general_power(self, a: Value, b: Value, wanted: Sequence[bool]) -> Result:
        if isinstance(a, Decimal) and not a and not wanted[0] and term(b) > 0:
            return ZERO, (ZERO, ZERO)
        if isinstance(b, Decimal) and not wanted[1]:
            w, slope = self._power(a, b, wanted[0])
            return w, (slope, ZERO)
        logarithm = self._unary(ca.OP_LOG, a, False)[0]
        w = self._unary(ca.OP_EXP, self.multiply(b, logarithm), False)[0]
        return w, (self.divide(self.multiply(w, b), a), self.multiply(w, logarithm))

    def _wave(self, code: int, a: Value) -> tuple[Value, Value]:
        """A function whose second derivative is itself, or minus itself."""
        name, slope_name, slope_sign, sign = {
            ca.OP_SIN: ("sin", "cos", 1, -ONE),
            ca.OP_COS: ("cos", "sin", -1, -ONE),
            ca.OP_SINH: ("sinh", "cosh", 1, ONE),
            ca.OP_COSH: ("cosh", "sinh", 1, ONE),
        }[code]
        slope = slope_sign * _special(slope_name, term(a))
        return self.compose(
            _special(name, term(a)), a, lambda w: self.compose(slope, a, lambda _: self.multiply(w, sign))[0]
        )

    def _squares(self, a: Value, b: Value) -> Value:
        return self.add(self.multiply(a, a), self.multiply(b, b))

    def _bell(self, a: Value) -> Value:
        """The slope of erf."""
        bell = self._unary(ca.OP_EXP, self.multiply(self.multiply(a, a), -ONE), False)[0]
        return self.multiply(bell, 2 / _special("acos", -ONE).sqrt())


def _unsupported(code: int) -> Undecided:
    names = [name[3:].lower() for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code]
    return Undecided(f"the equations use {names[0] if names else 'an operation'}, which has no Taylor series")
