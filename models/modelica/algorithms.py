"""Running an algorithm on symbols, so that what it assigns becomes expressions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import arrays, components, evaluation, functions
from .arrays import Value, entries, select, shape, size_text
from .classes import Component
from .instances import Instance
from .parameters import is_parametric, settle
from .refusal import Refusal, at
from .syntax import Call, Clause, Expression, Given, Reference, Results
from .terms import apply, is_symbolic

if TYPE_CHECKING:
    from .evaluation import Context

# Whether a `return` or a `break` has been met is kept among the assignments, and merged like them.
_JUMPS: dict[str, Any] = {"return": object(), "break": object()}
_MOST_ROUNDS = 100_000
EVENT = (
    '"when" is an event that resets states or holds values, and plantc\'s models are continuous. '
    "Use an if-expression, a bound such as min = 0, or an input."
)


def execute(context: "Context", clauses: Sequence[Clause]) -> None:
    """Run statements. The results are in `context.assigned`."""
    for clause in clauses:
        has_left = _has_left(context)
        if has_left is True:
            return
        with at(clause.place):
            if has_left is False:
                _statement(context, clause)
            else:
                _choose(context, [(Given(has_left), []), (True, [clause])], _JUMPS)


def assigned_components(context: "Context") -> dict[Component, Value]:
    return {key: value for key, value in context.assigned.items() if isinstance(key, Component)}


def only_reports(clause: Clause) -> bool:
    """Whether a when-clause does nothing but check, print or stop."""
    return all(c.kind == "call" and functions.is_report(c.left) for _, body in clause.branches for c in body)


def results(left: Results, right: Expression, context: "Context") -> list[tuple[Expression, Value]]:
    """The targets of (a, b) = f(x), each with its value."""
    values = functions.call(right, context) if isinstance(right, Call) else []
    if len(values) < len(left.targets):
        raise Refusal(f"the right side must be a function with {len(left.targets)} outputs.")
    return [pair for pair in zip(left.targets, values, strict=False) if pair[0] is not None]


def _has_left(context: "Context") -> Value:
    return apply("or", *(context.assigned.get(jump, False) for jump in _JUMPS.values()))


def _statement(context: "Context", clause: Clause) -> None:
    if clause.kind == ":=":
        if isinstance(clause.left, Results):
            assignments = results(clause.left, clause.right, context)
        else:
            assignments = [(clause.left, context.value(clause.right))]
        for target, value in assignments:
            if not isinstance(target, Reference):
                raise Refusal("only a variable can be assigned to. Put der() in an equation section.")
            _assign(context, context.scope.first(target), target.parts, value)
    elif clause.kind == "if":
        _choose(context, clause.branches, {})
    elif clause.kind in ("for", "while"):
        _loop(context, clause)
    elif clause.kind in _JUMPS:
        context.assigned[_JUMPS[clause.kind]] = True
    elif clause.kind == "when":
        if not only_reports(clause):
            raise Refusal(EVENT)
        context.scope.library.unchecked[clause.place] = None
    elif functions.is_report(clause.left):
        functions.report(clause.left, context)
    else:
        functions.call(clause.left, context)


def _loop(context: "Context", clause: Clause) -> None:
    ((head, body),) = clause.branches
    if clause.kind == "for":
        for inner in context.loop(head):
            if _has_left(inner) is True:
                break
            execute(inner, body)
    else:
        for _ in range(_MOST_ROUNDS):
            condition = apply("and", apply("not", _has_left(context)), context.value(head))
            if is_symbolic(condition) and not is_parametric(condition):
                raise Refusal(
                    "how often this loop runs depends on a variable. Use a for-loop of fixed length, "
                    "or write the equation that the loop solves."
                )
            if not settle(condition):
                break
            execute(context, body)
        else:
            raise Refusal(f"this loop has not ended after {_MOST_ROUNDS} rounds.")
    context.assigned.pop(_JUMPS["break"], None)


def _choose(context: "Context", branches: Sequence[Any], cleared: dict[str, Any]) -> None:
    """Run an if-statement. A branch with a body starts with the jumps in `cleared` not taken."""

    def run(inner: "Context", body: Sequence[Clause]) -> dict[Any, Value]:
        for jump in cleared.values() if body else ():
            inner.assigned.pop(jump, None)
        execute(inner, body)
        return inner.assigned

    def merge(condition: Value, yes: dict[Any, Value], no: dict[Any, Value]) -> dict[Any, Value]:
        def held(side: dict[Any, Value], key: Any) -> Value:
            if key in side:
                return side[key]
            return components.content(key) if isinstance(key, Component) else False

        return {
            key: yes[key] if yes.get(key) is no.get(key) else select(condition, held(yes, key), held(no, key))
            for key in yes | no
        }

    context.assigned.update(context.branch(branches, run, merge))


def _assign(context: "Context", target: Any, parts: Sequence[tuple[str, Any]], value: Value) -> None:
    (name, subscripts), *rest = parts
    if not isinstance(target, Component):
        raise Refusal(f"{name} is not a variable.")
    held = context.held(target)
    if not target.type.ancestry.primitive:
        chosen = context.subscripted(held, subscripts)
        if shape(chosen) != shape(value)[: len(shape(chosen))]:
            raise Refusal(f"{name} and its value differ in size.")
        for index in np.ndindex(shape(chosen)):
            _assign_record(
                context, chosen[index] if index else chosen, rest, value[index] if index else value
            )
    elif rest:
        evaluation.field_of(held, rest[0][0])
    elif subscripts:
        numbered = np.arange(len(entries(held))).reshape(shape(held))
        places = arrays.subscripted(numbered if shape(held) else 0, context.subscripts(held, subscripts))
        updated = held.copy()
        for place, entry in arrays.pairs(places, value):
            updated.flat[place] = entry
        context.assigned[target] = updated
    elif shape(held) != shape(value) or isinstance(value, dict):
        raise Refusal(f"{name} is {size_text(shape(held))}, and this value does not fit it.")
    else:
        context.assigned[target] = value


def _assign_record(context: "Context", record: Instance, rest: Sequence[Any], value: Value) -> None:
    if rest:
        _assign(context, evaluation.field_of(record, rest[0][0]), rest, value)
    elif isinstance(value, dict):
        for name, field in value.items():
            _assign(context, evaluation.field_of(record, name), [(name, [])], field)
    else:
        raise Refusal(f"{record.prefix[:-1]} is a record, and this value is not.")
