"""Calls of functions and record constructors. Every call is inlined."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ..errors import listing, suggest
from . import algorithms, components, evaluation
from .arrays import Value, entries, fold, shape, vector
from .builtins import BUILTINS, UNSUPPORTED
from .classes import Class, Component, Layer, Scope
from .instances import Instance
from .parameters import is_parametric, number
from .refusal import Refusal, at
from .syntax import Call, Comprehension, Given, Modifier
from .terms import TIME, is_symbolic

if TYPE_CHECKING:
    from .evaluation import Context

_DEEPEST = 40
_REPORTERS = ("assert", "terminate", "print", "error")


def call(expression: Call, context: "Context") -> list[Value]:
    """The outputs of a call."""
    reference, name = expression.function, str(expression.function)
    with at(reference.place):
        is_builtin = name in BUILTINS or name in UNSUPPORTED
        if is_builtin and not reference.is_global and name not in ("Integer", "String"):
            own = context.scope.find(name)
            is_builtin = not _is_function(own)
        if is_builtin and name in UNSUPPORTED:
            raise Refusal(f"{name}() {UNSUPPORTED[name]}")
        if (
            name == "sum"
            and is_builtin
            and isinstance(loop := next(iter(expression.arguments), 0), Comprehension)
        ):
            return [fold("+", [inner.value(loop.item) for inner in context.loop(loop.iterators)], 0)]
        arguments = [context.value(argument) for argument in expression.arguments]
        named = {key: context.value(argument) for key, argument in expression.named.items()}
        if is_builtin:
            return [_builtin(name, arguments, named)]
        return _user(context.scope.find_class(reference), arguments, named, context, reference.place)


def is_report(expression: Call) -> bool:
    """Whether a call only checks or prints, and so has no part in the equations."""
    return expression.function.parts[-1][0] in _REPORTERS


def report(expression: Call, context: "Context") -> None:
    """Check an assert on parameters now. Note any other report as one that is not run."""
    place = expression.function.place
    if str(expression.function) == "assert" and expression.arguments:
        try:
            condition = context.value(expression.arguments[0])
        except Refusal:  # as for cardinality(), which libraries use only in their checks
            condition = TIME
        if not is_symbolic(condition) and condition:
            return
        if context.is_certain and is_parametric(condition) and len(expression.arguments) == 2:
            if number(condition):
                return
            if "level" not in expression.named:
                raise Refusal(f"this assert fails: {context.value(expression.arguments[1])}", place)
    context.scope.library.unchecked[place] = None


def _is_function(found: Class | Component | None) -> bool:
    return isinstance(found, Class) and found.definition.kind == "function"


def _builtin(name: str, arguments: Sequence[Value], named: Mapping[str, Value]) -> Value:
    try:
        return BUILTINS[name](*arguments, **named)
    except Refusal:
        raise
    except (TypeError, ValueError):
        raise Refusal(f"{name}() cannot take these {len(arguments) + len(named)} arguments.") from None


def _user(
    function: Class, arguments: Sequence[Value], named: Mapping[str, Value], context: "Context", place: str
) -> list[Value]:
    is_record = function.definition.kind == "record"
    if not is_record and function.definition.kind != "function":
        raise Refusal(f"{function.name} is a {function.definition.kind}, not a function.")
    inputs = {
        part.declaration.name: part
        for part in function.static.components()
        if "input" in part.prefixes or (is_record and _is_settable(part))
    }
    if len(arguments) > len(inputs):
        raise Refusal(f"{function.name} takes {len(inputs)} arguments, not {len(arguments)}.")
    given = dict(zip(inputs, arguments, strict=False))
    for name, value in named.items():
        if name in given or name not in inputs:
            cause = "is given twice." if name in given else f"does not exist.{suggest(name, inputs)}"
            raise Refusal(f"the input {name} of {function.name} {cause}")
        given[name] = value
    if missing := [n for n in inputs if n not in given and not components.binding_layer(inputs[n].layers)]:
        raise Refusal(f"this call of {function.name} gives no value for {listing(missing)}.")
    if spread := [name for name, value in given.items() if len(shape(value)) > _rank(inputs[name])]:
        if len({len(given[name]) for name in spread}) > 1:
            raise Refusal(f"the arrays given to {function.name} differ in size.")
        rows = [given | {name: given[name][k] for name in spread} for k in range(len(given[spread[0]]))]
        return [vector([_user(function, [], row, context, place)[0] for row in rows])]
    modifier = Modifier(place, arguments={name: [Modifier(place, Given(v))] for name, v in given.items()})
    instance = Instance(function, [Layer(modifier, Scope(context.scope.library))], f"{function.name}.")
    if is_record:
        return [context.unpacked(instance)]
    return _run(instance, context)


def _is_settable(field: Component) -> bool:
    is_fixed = field.prefixes & {"constant", "final"} and field.declaration.modifier.binding is not None
    return not is_fixed and "protected" not in field.prefixes


def _rank(part: Component) -> int:
    return len(part.dimensions) + len(part.type.ancestry.dimensions)


def _run(instance: Instance, caller: "Context") -> list[Value]:
    name, library = instance.kind.name, caller.scope.library
    result = evaluation.Context(instance.scopes[-1], is_certain=caller.is_certain)
    if library.depth >= _DEEPEST:
        raise Refusal(
            f"{name} calls itself more than {_DEEPEST} deep. The depth must not depend on a variable."
        )
    library.depth += 1
    try:
        for scope in instance.scopes:
            assert scope.definition
            if scope.definition.external:
                language, place = scope.definition.external
                inputs = [result.held(part) for part in instance.components() if "input" in part.prefixes]
                is_standard = language == "builtin" or name.startswith("Modelica.Math.")
                if is_standard and scope.definition.name in BUILTINS:
                    return [_builtin(scope.definition.name, inputs, {})]
                raise Refusal(
                    f"{name} is an external function ({place}), which plantc cannot differentiate. "
                    "Write its body in Modelica."
                )
            for block in scope.definition.blocks:
                if not block.is_algorithm:
                    raise Refusal(f"{name} is a function, so it needs an algorithm, not equations.")
                result.scope = scope
                algorithms.execute(result, block.clauses)
    finally:
        library.depth -= 1
    outputs = [part for part in instance.components() if "output" in part.prefixes]
    for part in outputs[:1]:
        is_set = part in result.assigned or components.binding_layer(part.layers)
        if not is_set and any(isinstance(v, float) and math.isnan(v) for v in entries(result.held(part))):
            raise Refusal(f"{name} does not set its output {part.declaration.name}.")
    return [result.unpacked(result.held(part)) for part in outputs]
