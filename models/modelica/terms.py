"""Scalar expressions: numbers, leaves, and operations on them.

Equations are sorted and solved in this light form, which is many times quicker to take apart than
CasADi's, and are turned into CasADi once at the end. No walk recurses, since sums can be long.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, TypeVar

import casadi as ca

from .refusal import Refusal

T = TypeVar("T", bound=Hashable)


@dataclass(eq=False, slots=True)
class Leaf:
    """One scalar of the flattened model. `attributes` holds its start, unit and so on."""

    name: str
    role: Literal["variable", "input", "parameter", "constant", "time"]
    place: str = ""
    prefixes: frozenset[str] = frozenset()
    is_discrete: bool = False
    is_output: bool = False
    is_named: bool = True  # false for derivatives and the like, which the user did not declare
    has_own_start: bool = False  # as opposed to none, or its type's
    description: str = ""
    attributes: dict[str, Any] = field(default_factory=dict)
    definition: Callable[[], "Term"] | None = None  # of a parameter or constant, worked out on demand
    number: float | None = None
    is_structural: bool = False  # the form of the equations depends on its value
    rate: "Leaf | None" = None
    inflow: "Leaf | None" = None  # inStream() of a stream variable


@dataclass(eq=False, slots=True)
class Node:
    operation: str
    arguments: tuple["Term", ...]


Term: TypeAlias = float | Leaf | Node


@dataclass(eq=False, slots=True)
class Equation:
    left: Term
    right: Term
    place: str


TIME = Leaf("time", "time")
UNKNOWN_TEXT = "…"  # what String() gives: it may go into a message, but cannot decide anything

_SAME_IN_MATH = ("sqrt", "exp", "log", "log10", "floor", "ceil", "erf", "atan2")
_TRIGONOMETRY = [f"{a}{name}{h}" for a in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")]
_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "neg": "neg"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "<>": "ne"}
# Each operation on numbers, and on CasADi's symbols.
OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    **{name: (getattr(math, name), getattr(ca, name)) for name in (*_SAME_IN_MATH, *_TRIGONOMETRY)},
    **{sign: (getattr(operator, name),) * 2 for sign, name in (_OPERATORS | _COMPARISONS).items()},
    "^": (math.pow, operator.pow),
    "abs": (abs, ca.fabs),
    "sign": (lambda a: (a > 0) - (a < 0), ca.sign),
    "min": (min, ca.fmin),
    "max": (max, ca.fmax),
    "rem": (math.fmod, ca.fmod),
    "not": (operator.not_, ca.logic_not),
    "and": (lambda a, b: bool(a and b), ca.logic_and),
    "or": (lambda a, b: bool(a or b), ca.logic_or),
    "if": (lambda c, a, b: a if c else b, ca.if_else),
}
STEPWISE = frozenset({*_COMPARISONS, "not", "and", "or", "sign", "floor", "ceil"})


def is_symbolic(term: object) -> bool:
    return type(term) is Node or type(term) is Leaf


def apply(operation: str, *arguments: Any) -> Any:
    """An operation on scalars, with numbers folded. Outside its domain, the result is NaN."""
    if operation == "if":
        return choose(*arguments)
    a, b = arguments[0], arguments[-1]
    if operation in _COMPARISONS and (isinstance(a, str) or isinstance(b, str)):
        is_known = isinstance(a, str) and isinstance(b, str) and UNKNOWN_TEXT not in a + b
        if not is_known:
            raise Refusal("a string can be compared only with another, and both must be written out.")
    if not (is_symbolic(a) or is_symbolic(b)):
        try:
            return OPERATIONS[operation][0](*arguments)
        except (ArithmeticError, ValueError):
            return math.nan
        except TypeError:
            raise Refusal(f'"{operation}" cannot be applied to a string or a record.') from None
    if isinstance(a, str | dict) or isinstance(b, str | dict):
        raise Refusal(f'"{operation}" cannot be applied to a string or a record.')
    if operation == "+" and (a == 0 or b == 0):
        return b if a == 0 else a
    if operation == "-" and (a == 0 or b == 0 or a is b):
        return 0 if a is b else apply("neg", b) if a == 0 else a
    if operation == "*" and (a in (0, 1, -1) or b in (0, 1, -1)):
        factor, other = (b, a) if is_symbolic(a) else (a, b)
        return 0 if factor == 0 else other if factor == 1 else apply("neg", other)
    if operation in ("/", "^") and b == 1:
        return a
    if operation == "/" and (a == 0 or b == -1):
        return apply("neg", a)
    if operation == "neg" and type(a) is Node and a.operation == "neg":
        return a.arguments[0]
    if operation in ("and", "or") and not (is_symbolic(a) and is_symbolic(b)):
        known, other = (b, a) if is_symbolic(a) else (a, b)
        return other if bool(known) == (operation == "and") else bool(known)
    return Node(operation, arguments)


def choose(condition: Any, yes: Any, no: Any) -> Any:
    if not is_symbolic(condition):
        return yes if condition else no
    if isinstance(yes, str) or isinstance(no, str):
        raise Refusal("a string cannot depend on a variable.")
    if type(yes) is Node and yes.operation == "if" and yes.arguments[0] is condition:
        yes = yes.arguments[1]
    if type(no) is Node and no.operation == "if" and no.arguments[0] is condition:
        no = no.arguments[2]
    if yes is True and no is False:
        return condition
    return yes if yes is no or yes == no else Node("if", (condition, yes, no))


def postorder(roots: Iterable[T], children: Callable[[T], Iterable[T]]) -> Iterator[T]:
    """Everything that the roots reach, once each, with children before their parents."""
    seen: set[T] = set()
    path: list[T] = []
    pending = [iter(roots)]
    while pending:
        for item in pending[-1]:
            if item not in seen:
                seen.add(item)
                path.append(item)
                pending.append(iter(children(item)))
                break
        else:
            pending.pop()
            if path:
                yield path.pop()


def walk(*terms: Term) -> Iterator[Term]:
    return postorder(terms, lambda term: term.arguments if type(term) is Node else ())


def leaves(*terms: Term) -> list[Leaf]:
    """From left to right. This has a loop of its own, being the commonest walk."""
    seen: dict[Leaf | Node, None] = {}
    pending = list(terms[::-1])
    while pending:
        term = pending.pop()
        if type(term) is Leaf:
            seen[term] = None
        elif type(term) is Node and term not in seen:
            seen[term] = None
            pending += term.arguments[::-1]
    return [term for term in seen if type(term) is Leaf]


def substitute(term: Term, values: Mapping[Leaf, Term]) -> Any:
    if type(term) is not Node:
        return values.get(term, term) if type(term) is Leaf else term
    done: dict[Term, Term] = {}
    for part in walk(term):
        if type(part) is Node:
            done[part] = apply(part.operation, *(done.get(a, a) for a in part.arguments))
        elif type(part) is Leaf and part in values:
            done[part] = values[part]
    return done.get(term, term)
