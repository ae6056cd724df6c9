"""Differentiating terms in time, and solving an equation for one of its leaves."""

import math
from collections.abc import Callable, Container
from typing import Any, cast

from .refusal import Refusal
from .terms import STEPWISE, TIME, Leaf, Node, Term, apply, choose, is_symbolic, leaves, walk

Linear = tuple[dict[Leaf, Term], Term]  # coefficients, and the rest


def _square_plus(a: Term, sign: int, one: int) -> Any:
    return apply("+", apply("*", sign, apply("^", a, 2)), one)


# The slope of y = f(a), from a and y.
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "neg": lambda a, y: -1,
    "abs": lambda a, y: apply("sign", a),
    "sqrt": lambda a, y: apply("/", 0.5, y),
    "exp": lambda a, y: y,
    "log": lambda a, y: apply("/", 1, a),
    "log10": lambda a, y: apply("/", 1 / math.log(10), a),
    "sin": lambda a, y: apply("cos", a),
    "cos": lambda a, y: apply("neg", apply("sin", a)),
    "tan": lambda a, y: _square_plus(y, 1, 1),
    "sinh": lambda a, y: apply("cosh", a),
    "cosh": lambda a, y: apply("sinh", a),
    "tanh": lambda a, y: _square_plus(y, -1, 1),
    "asin": lambda a, y: apply("^", _square_plus(a, -1, 1), -0.5),
    "acos": lambda a, y: apply("neg", apply("^", _square_plus(a, -1, 1), -0.5)),
    "atan": lambda a, y: apply("/", 1, _square_plus(a, 1, 1)),
    "asinh": lambda a, y: apply("^", _square_plus(a, 1, 1), -0.5),
    "acosh": lambda a, y: apply("^", _square_plus(a, 1, -1), -0.5),
    "atanh": lambda a, y: apply("/", 1, _square_plus(a, -1, 1)),
    "erf": lambda a, y: apply("*", 2 / math.sqrt(math.pi), apply("exp", _square_plus(a, -1, 0))),
}
_INVERSES = {"neg": "neg", "exp": "log", "log": "exp", "sinh": "asinh", "asinh": "sinh", "tanh": "atanh"}


def rate_of(leaf: Leaf) -> Term:
    if leaf is TIME:
        return 1
    if leaf.role == "input":
        raise Refusal(
            f"this needs the derivative of the input {leaf.name}, but inputs are held between rows. "
            f"Make the rate the input, or pass {leaf.name} through a lag."
        )
    if leaf.role != "variable" or leaf.is_discrete:
        return 0
    if leaf.rate is None:
        leaf.rate = Leaf(f"der({leaf.name})", "variable", leaf.place, is_named=False)
    return leaf.rate


def differentiate(term: Term) -> Term:
    """der(term), by the chain rule."""
    rates: dict[Term, Term] = {}
    for part in walk(term):
        if type(part) is Leaf:
            rates[part] = rate_of(part)
        elif type(part) is Node and part.operation not in STEPWISE:
            rates[part] = _chain_rule(part, *(rates.get(a, 0) for a in part.arguments))
    return rates.get(term, 0)


def _chain_rule(y: Node, *rates: Term) -> Any:
    operation, a, b, da, db = y.operation, y.arguments[0], y.arguments[-1], rates[0], rates[-1]
    if operation in _SLOPES:
        return apply("*", _SLOPES[operation](a, y), da)
    if operation in ("+", "-"):
        return apply(operation, da, db)
    if operation == "if":
        return choose(a, *rates[1:])
    if operation in ("min", "max"):
        return choose(apply("<" if operation == "min" else ">", a, b), da, db)
    slopes: tuple[Term, Term]
    if operation == "*":
        slopes = b, a
    elif operation == "/":
        slopes = apply("/", 1, b), apply("neg", apply("/", y, b))
    elif operation == "^":
        slopes = apply("*", b, apply("^", a, apply("-", b, 1))), apply("*", y, apply("log", a))
    elif operation == "rem":
        slopes = 1, apply("/", apply("-", y, a), b)
    else:  # atan2
        radius = apply("+", apply("^", a, 2), apply("^", b, 2))
        slopes = apply("/", b, radius), apply("/", apply("neg", a), radius)
    by_a, by_b = (apply("*", slope, d) if d != 0 else 0 for slope, d in zip(slopes, rates, strict=True))
    return apply("+", by_a, by_b)


def linear_form(term: Term, unknowns: Container[Leaf]) -> Linear | None:
    """The term as a sum of coefficients times unknowns plus a rest, if it has that form."""
    forms: dict[Term, Linear] = {}
    for part in walk(term):
        if type(part) is Leaf and part in unknowns:
            forms[part] = {part: 1}, 0
        elif type(part) is Node and any(a in forms for a in part.arguments):
            operation, arguments = part.operation, part.arguments
            if operation in ("+", "-", "neg"):
                fixed: tuple[int, ...] = ()
            elif operation == "*":
                fixed = (1,) if arguments[0] in forms else (0,)
            elif operation in ("/", "if"):
                fixed = (1,) if operation == "/" else (0,)
            else:
                return None
            if any(arguments[k] in forms for k in fixed):
                return None
            parts = [forms.get(a) or ({}, a) for a in arguments]
            coefficients = {
                leaf: apply(
                    operation, *(rest if k in fixed else c.get(leaf, 0) for k, (c, rest) in enumerate(parts))
                )
                for leaf in {leaf: None for c, _ in parts for leaf in c}
            }
            forms[part] = coefficients, apply(operation, *(rest for _, rest in parts))
    return forms.get(term) or ({}, term)


def isolate(left: Any, right: Any, unknown: Leaf) -> Term | None:
    """The only solution of left = right, where it has a closed form."""
    for side, other in ((left, right), (right, left)):
        if side is unknown and unknown not in leaves(other):
            return cast(Term, other)
    holders: set[Term] = {unknown}
    for part in walk(left, right):
        if type(part) is Node and not holders.isdisjoint(part.arguments):
            holders.add(part)
    if right in holders:
        left, right = (apply("-", left, right), 0) if left in holders else (right, left)
        holders.add(left)
    while type(left) is Node:
        inside = [k for k, argument in enumerate(left.arguments) if argument in holders]
        undone = _undo(left, inside[0], right) if len(inside) == 1 else None
        if undone is None:
            break
        left, right = left.arguments[inside[0]], undone
    form = linear_form(left, (unknown,))
    if form is None or form[0].get(unknown, 0) == 0:
        return None
    solution: Term = apply("/", apply("-", right, form[1]), form[0][unknown])
    return solution


def _undo(node: Node, position: int, value: Term) -> Any:
    """The argument at `position` for which the node has this value."""
    operation, other = node.operation, node.arguments[-1 - position]
    if operation in _INVERSES:
        return apply(_INVERSES[operation], value)
    if operation in ("+", "*"):
        return apply("-" if operation == "+" else "/", value, other)
    if operation in ("-", "/"):
        inverse = "+" if operation == "-" else "*"
        return apply(operation, other, value) if position else apply(inverse, value, other)
    if operation == "log10":
        return apply("^", 10, value)
    if operation == "sqrt":
        return _root_undone(value, 2)
    if operation == "^" and position:
        return apply("/", apply("log", value), apply("log", other))
    if operation == "^" and not is_symbolic(other) and isinstance(other, float) and other % 1:
        return _root_undone(value, 1 / other)
    return None


def _root_undone(value: Term, exponent: float) -> Any:
    """value^exponent, but NaN for a negative value, which no root equals. The slope at 0 is kept."""
    return apply("*", apply("^", value, exponent), apply("sqrt", choose(apply("<", value, 0), -1, 1)))
