"""Values: a scalar term, a string, a record as a dict, or a NumPy array of any of these."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from .parameters import settle
from .refusal import Refusal
from .terms import apply, choose

Value: TypeAlias = Any


def shape(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def size_text(sizes: Sequence[int]) -> str:
    return f"an array of size {list(sizes)}" if sizes else "a scalar"


def entries(value: Value) -> list[Value]:
    return list(value.flat) if isinstance(value, np.ndarray) else [value]


def shaped(items: Sequence[Value], sizes: tuple[int, ...]) -> Value:
    """An array from its entries in row order. Entries that are arrays add their dimensions."""
    if not sizes:
        return items[0]
    inner = shape(items[0]) if items else ()
    if any(shape(item) != inner for item in items):
        raise Refusal("the elements of this array differ in size.")
    flat = [entry for item in items for entry in item.flat] if inner else items
    return np.fromiter(flat, object, len(flat)).reshape(sizes + inner)


def vector(items: Sequence[Value]) -> Value:
    return shaped(items, (len(items),))


def each(function: Callable[..., Value], *values: Value) -> Value:
    """Apply a function element by element. Scalars go with every element; arrays must agree in size."""
    sizes = {value.shape for value in values if isinstance(value, np.ndarray)}
    if not sizes:
        return function(*values)
    if len(sizes) > 1:
        raise Refusal(f"the sizes differ: {' and '.join(map(size_text, sorted(sizes)))}.")
    size = sizes.pop()
    columns = [entries(value) if shape(value) else [value] * int(np.prod(size)) for value in values]
    return shaped([function(*row) for row in zip(*columns, strict=True)], size)


def pairs(left: Value, right: Value) -> Iterator[tuple[Value, Value]]:
    """The matching scalars of two values of the same form."""
    if shape(left) != shape(right):
        raise Refusal(f"one side is {size_text(shape(left))}, and the other {size_text(shape(right))}.")
    for a, b in zip(entries(left), entries(right), strict=True):
        if not (isinstance(a, dict) or isinstance(b, dict)):
            yield a, b
        elif isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
            for name in a:
                yield from pairs(a[name], b[name])
        else:
            raise Refusal("the two sides are not records with the same fields.")


def select(condition: Value, yes: Value, no: Value) -> Value:
    if shape(yes) != shape(no):
        raise Refusal("the branches of this if differ in size.")
    if isinstance(yes, dict) and isinstance(no, dict) and yes.keys() == no.keys():
        return {name: select(condition, yes[name], no[name]) for name in yes}
    return each(functools.partial(select, condition), yes, no) if shape(yes) else choose(condition, yes, no)


def integer(value: Value) -> int:
    number = settle(value)
    if isinstance(number, bool) or not isinstance(number, int | float) or number % 1:
        shown = size_text(shape(value)) if shape(value) else repr(number)
        raise Refusal(f"a size or a subscript must be a whole number, not {shown}.")
    return int(number)


def positions(sizes: tuple[int, ...], subscripts: Sequence[Value]) -> list[Any]:
    """Modelica's subscripts as NumPy's, one for each dimension given."""

    def position(subscript: Value, size: int) -> int:
        if not 1 <= (k := integer(subscript)) <= size:
            raise Refusal(f"the subscript {k} is outside 1 to {size}.")
        return k - 1

    if len(subscripts) > len(sizes):
        raise Refusal(f"{size_text(sizes)} cannot take {len(subscripts)} subscripts.")
    return [
        s if isinstance(s, slice) else [position(k, n) for k in s.flat] if shape(s) else position(s, n)
        for s, n in zip(subscripts, sizes, strict=False)
    ]


def subscripted(value: Value, subscripts: Sequence[Value]) -> Value:
    axis = 0
    for position in positions(shape(value), subscripts):
        value = value[(slice(None),) * axis + (position,)]
        axis += not isinstance(position, int)
    return value


def fold(operation: str, items: Sequence[Value], empty: Value) -> Value:
    return functools.reduce(functools.partial(elementwise, operation), items) if len(items) else empty


def elementwise(operation: str, *values: Value) -> Value:
    return each(functools.partial(apply, operation), *values)


def binary(operator: str, a: Value, b: Value) -> Value:
    if not (isinstance(a, np.ndarray) or isinstance(b, np.ndarray)):
        return apply(operator.lstrip("."), a, b)
    if operator == "*" and shape(a) and shape(b):
        return _matrix_product(a, b)
    if operator == "^" and len(shape(a)) == 2 and not shape(b) and integer(b) >= 0:
        return functools.reduce(_matrix_product, [a] * integer(b), np.eye(len(a), dtype=int).astype(object))
    if operator == "^" or (operator == "/" and shape(b)):
        raise Refusal(f'"{operator}" is not defined for these arrays. For each element, write ".{operator}".')
    return elementwise(operator.lstrip("."), a, b)


def _matrix_product(a: Value, b: Value) -> Value:
    if a.shape[-1] != b.shape[0] or max(a.ndim, b.ndim) > 2:
        raise Refusal(f"{size_text(a.shape)} cannot be multiplied by {size_text(b.shape)}.")
    products = [
        fold("+", [apply("*", x, y) for x, y in zip(row, column, strict=True)], 0)
        for row in np.atleast_2d(a)
        for column in np.atleast_2d(b.T)
    ]
    return shaped(products, a.shape[:-1] + b.shape[1:])


def promoted(value: Value, dimensions: int) -> Value:
    sizes = shape(value)
    return shaped(entries(value), sizes + (1,) * (dimensions - len(sizes)))


def concatenate(axis: int, values: Sequence[Value]) -> Value:
    try:
        return np.concatenate(values, axis)
    except ValueError:
        sizes = ", ".join(str(list(shape(value))) for value in values)
        raise Refusal(f"arrays of the sizes {sizes} cannot be joined along dimension {axis + 1}.") from None
