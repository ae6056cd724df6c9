"""Taylor series in time with decimal coefficients, extended one order at a time."""

from collections.abc import Callable
from decimal import Decimal
from operator import mul
from typing import TypeAlias

ZERO, ONE = Decimal(0), Decimal(1)


class Series:
    """`terms[k]` multiplies t^k. `rule(k)` gives the next term from those of earlier series."""

    __slots__ = ("rule", "terms")

    def __init__(self, first: Decimal, rule: Callable[[int], Decimal]) -> None:
        self.terms = [first]
        self.rule = rule


# What does not change in time stays a plain number, which saves most of the work.
Value: TypeAlias = Series | Decimal


def term(value: Value, k: int = 0) -> Decimal:
    if isinstance(value, Series):
        return value.terms[k]
    return ZERO if k else value


class Algebra:
    """Arithmetic on values. It keeps every series that it makes, in an order fit to extend them."""

    def __init__(self) -> None:
        self.made: list[Series] = []

    def series(self, first: Decimal, rule: Callable[[int], Decimal]) -> Series:
        self.made.append(Series(first, rule))
        return self.made[-1]

    def extend(self, k: int) -> None:
        """Work out term k of every series, again if it is there already."""
        for series in self.made:
            series.terms[k:] = (series.rule(k),)

    def add(self, a: Value, b: Value) -> Value:
        if isinstance(a, Decimal):
            if isinstance(b, Decimal):
                return a + b
            a, b = b, a
        p = a.terms
        if isinstance(b, Decimal):
            return self.series(p[0] + b, p.__getitem__) if b else a
        q = b.terms
        return self.series(p[0] + q[0], lambda k: p[k] + q[k])

    def subtract(self, a: Value, b: Value) -> Value:
        return self.add(a, self.multiply(b, -ONE))

    def multiply(self, a: Value, b: Value) -> Value:
        if isinstance(a, Decimal):
            if isinstance(b, Decimal):
                return a * b
            a, b = b, a
        p = a.terms
        if isinstance(b, Decimal):
            if not b:
                return ZERO
            return a if b == 1 else self.series(p[0] * b, lambda k: p[k] * b)
        q = b.terms
        return self.series(p[0] * q[0], lambda k: sum(map(mul, p, q[k::-1]), ZERO))

    def divide(self, a: Value, b: Value) -> Value:
        """w = a / b, from a_k = sum of w_j b_(k-j)."""
        if isinstance(b, Decimal):
            return self.multiply(a, 1 / b)
        q = b.terms
        w: Series = self.series(
            term(a) / q[0], lambda k: (term(a, k) - sum(map(mul, w.terms, q[k:0:-1]), ZERO)) / q[0]
        )
        return w

    def compose(self, first: Decimal, a: Value, slope: Callable[[Value], Value]) -> tuple[Value, Value]:
        """w = f(a) and f'(a), from w' = f'(a) a'. `first` is w at t = 0, and `slope(w)` makes f'(a)."""
        if isinstance(a, Decimal):
            return first, slope(first)
        p = a.terms
        w = self.series(first, lambda k: sum((j * p[j] * term(g, k - j) for j in range(1, k + 1)), ZERO) / k)
        try:
            g = slope(w)
        except ArithmeticError:
            g = ZERO  # w stays among the series to extend
            raise
        return w, g
