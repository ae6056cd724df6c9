"""The equations that connect() stands for: equal potentials, flows that sum to zero, mixed streams."""

from collections.abc import Iterator, Sequence

from . import components
from .arrays import Value, fold, pairs
from .classes import Component
from .evaluation import Absent, Context
from .parameters import number
from .refusal import Refusal
from .syntax import Call, Reference
from .terms import Equation, Leaf, Term, apply

_End = tuple[Leaf, bool]  # a connector's variable, and whether it is seen from within its own model
_LEAST_FLOW = 1e-12  # keeps a mixture defined when nothing flows


class Connections:
    def __init__(self) -> None:
        self._groups: dict[_End, list[_End]] = {}
        self._places: dict[_End, str] = {}

    def connect(self, call: Call, context: Context) -> None:
        if len(call.arguments) != 2 or not all(isinstance(a, Reference) for a in call.arguments):
            raise Refusal("connect() takes two connectors.")
        if not context.is_certain:
            raise Refusal("a connection cannot depend on a variable.")
        try:
            (left, left_own), (right, right_own) = (_connector(a, context) for a in call.arguments)
        except Absent:
            return
        for a, b in pairs(left, right):
            if not (isinstance(a, Leaf) and isinstance(b, Leaf)):
                continue
            if a.definition or b.definition:
                if number(a) != number(b):
                    raise Refusal(f"{a.name} and {b.name} are connected, but their values differ.")
                continue
            if a.prefixes & {"flow", "stream"} != b.prefixes & {"flow", "stream"}:
                raise Refusal(f"only one of {a.name} and {b.name} is a flow or a stream.")
            self._join((a, left_own), (b, right_own), call.function.place)

    def equations(self, variables: Sequence[Leaf]) -> Iterator[Equation]:
        for group in {id(group): group for group in self._groups.values()}.values():
            first = group[0][0]
            if "flow" in first.prefixes:
                total = fold("+", [apply("neg", leaf) if is_own else leaf for leaf, is_own in group], 0)
                yield Equation(total, 0, self._places[group[0]])
            elif first.inflow:
                for end in group:
                    leaf, is_own = end
                    mixture = _mixture([other for other in group if other is not end] or [end])
                    yield Equation(leaf if is_own else _inflow(leaf), mixture, self._places[end])
            else:
                yield from (Equation(end[0], first, self._places[end]) for end in group[1:])
        for leaf in variables:
            if (leaf, False) not in self._groups:
                if "flow" in leaf.prefixes:
                    yield Equation(leaf, 0, leaf.place)
                elif leaf.inflow:
                    yield Equation(leaf.inflow, leaf, leaf.place)

    def _join(self, a: _End, b: _End, place: str) -> None:
        for end in (a, b):
            self._groups.setdefault(end, [end])
            self._places.setdefault(end, place)
        small, large = sorted((self._groups[b], self._groups[a]), key=len)
        if small is not large:
            large += small
            self._groups.update(dict.fromkeys(small, large))


def _connector(reference: Reference, context: Context) -> tuple[Value, bool]:
    value, first = context.value(reference), context.scope.first(reference)
    is_own = len(reference.parts) == 1 or (
        isinstance(first, Component)
        and first.type.definition.kind == "connector"
        and not components.is_outer(first)
    )
    return value, is_own


def _inflow(leaf: Leaf) -> Leaf:
    assert leaf.inflow
    return leaf.inflow


def _mixture(ends: Sequence[_End]) -> Term:
    """The mean of what these ends bring to their junction, weighted by their flows into it."""
    values = [_inflow(leaf) if is_own else leaf for leaf, is_own in ends]
    if len(ends) == 1:
        return values[0]
    weights = [
        apply("max", apply("*", 1 if is_own else -1, _inflow(leaf).attributes["carrier"]()), _LEAST_FLOW)
        for leaf, is_own in ends
    ]
    carried = fold("+", [apply("*", weight, v) for weight, v in zip(weights, values, strict=True)], 0)
    mean: Term = apply("/", carried, fold("+", weights, 0))
    return mean
