"""Modelica's built-in functions and operators, on values."""

import functools
from collections.abc import Callable

import numpy as np

from . import arrays
from .algebra import differentiate
from .arrays import Value, each, elementwise, entries, fold, integer, shape, shaped, vector
from .refusal import Refusal
from .terms import OPERATIONS, UNKNOWN_TEXT, Leaf, apply, choose, leaves

_EVENT = "belongs to discrete events, and plantc's models are continuous. Use an if-expression or an input."
UNSUPPORTED = {
    **dict.fromkeys(("pre", "edge", "change", "sample", "reinit", "initial", "terminal"), _EVENT),
    **dict.fromkeys(("previous", "hold", "Clock", "subSample", "superSample", "interval"), _EVENT),
    **dict.fromkeys(
        ("delay", "spatialDistribution"), "has no finite number of states. Replace it with a chain of lags."
    ),
    "cardinality": "is not supported. Use a conditional connector.",
}


def _der(term: Value) -> Value:
    for leaf in leaves(term):
        if leaf.name.startswith("der(") and not leaf.is_named:
            raise Refusal(f"this differentiates {leaf.name} again. Declare a variable for it first.")
    return differentiate(term)


def _extreme(operation: str, *values: Value) -> Value:
    if len(values) == 2:
        return elementwise(operation, *values)
    (array,) = values
    return fold(operation, entries(array), np.inf if operation == "min" else -np.inf)


def _fill(value: Value, *sizes: Value) -> Value:
    counts = tuple(map(integer, sizes))
    return shaped([value] * int(np.prod(counts)), counts)


def _size(array: Value, dimension: Value = None) -> Value:
    sizes = vector(shape(array))
    return sizes if dimension is None else arrays.subscripted(sizes, [dimension])


def _linspace(first: Value, last: Value, count: Value) -> Value:
    steps, span = integer(count) - 1, apply("-", last, first)
    return vector([apply("+", first, apply("*", span, apply("/", k, steps))) for k in range(steps + 1)])


def _div(a: Value, b: Value) -> Value:
    ratio = apply("/", a, b)
    return apply("*", apply("sign", ratio), apply("floor", apply("abs", ratio)))


def _semi_linear(flow: Value, forward: Value, backward: Value) -> Value:
    """At a flow of exactly 0 a junction's mixture would be 0/0. A trace of diffusion makes it the mean."""
    trace = apply("*", choose(apply("==", flow, 0), 1e-20, 0), apply("-", forward, backward))
    return apply("+", apply("*", flow, choose(apply(">=", flow, 0), forward, backward)), trace)


def _skew(x: Value) -> Value:
    (a, b, c), (na, nb, nc) = x, elementwise("neg", x)
    return shaped([0, nc, b, c, 0, na, nb, a, 0], (3, 3))


def _in_stream(leaf: Value) -> Value:
    if not isinstance(leaf, Leaf) or leaf.inflow is None:
        raise Refusal("inStream() and actualStream() need a stream variable of a connector.")
    return leaf.inflow


def _actual_stream(leaf: Value) -> Value:
    inflow = _in_stream(leaf)
    return choose(apply(">", inflow.attributes["carrier"](), 0), inflow, leaf)


def _scalar(array: Value) -> Value:
    (entry,) = entries(array)
    return entry


def _for_each(function: Callable[..., Value]) -> Callable[..., Value]:
    return functools.partial(each, function)


def _unary(name: str) -> Callable[[Value], Value]:
    return lambda a: elementwise(name, a)


_BINARY = ("atan2", "min", "max", "rem")
_NOT_FUNCTIONS = ("neg", "not", "and", "or", "if")
BUILTINS: dict[str, Callable[..., Value]] = {
    **{name: _unary(name) for name in OPERATIONS if name.isalnum() and name not in _BINARY + _NOT_FUNCTIONS},
    "der": _for_each(_der),
    "atan2": lambda a, b: elementwise("atan2", a, b),
    "rem": lambda a, b: elementwise("rem", a, b),
    "mod": _for_each(lambda a, b: apply("-", a, apply("*", apply("floor", apply("/", a, b)), b))),
    "div": _for_each(_div),
    "integer": _unary("floor"),
    "min": functools.partial(_extreme, "min"),
    "max": functools.partial(_extreme, "max"),
    "sum": lambda array: fold("+", entries(array), 0),
    "product": lambda array: fold("*", entries(array), 1),
    "noEvent": lambda value: value,
    "pure": lambda value: value,
    "Integer": lambda value: value,
    "smooth": lambda order, value: value,
    "homotopy": lambda actual, simplified: actual,
    "semiLinear": _for_each(_semi_linear),
    "inStream": _for_each(_in_stream),
    "actualStream": _for_each(_actual_stream),
    "String": lambda *values, **options: UNKNOWN_TEXT,
    "getInstanceName": lambda: UNKNOWN_TEXT,
    "size": _size,
    "ndims": lambda array: len(shape(array)),
    "fill": _fill,
    "zeros": functools.partial(_fill, 0),
    "ones": functools.partial(_fill, 1),
    "identity": lambda n: np.eye(integer(n), dtype=int).astype(object),
    "diagonal": lambda values: np.diag(vector(list(values))),
    "linspace": _linspace,
    "array": lambda *items: vector(items),
    "scalar": _scalar,
    "vector": lambda array: vector(entries(array)),
    "matrix": lambda array: shaped(entries(array), (*shape(array), 1, 1)[:2]),
    "transpose": lambda array: np.swapaxes(array, 0, 1),
    "cat": lambda axis, *values: arrays.concatenate(integer(axis) - 1, values),
    "outerProduct": lambda a, b: vector([elementwise("*", x, b) for x in a]),
    "skew": _skew,
    "cross": lambda a, b: arrays.binary("*", _skew(a), b),
}
