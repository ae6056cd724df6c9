"""The value of an expression, in the scope in which it is written."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..errors import suggest
from . import arrays, components, functions, syntax
from .arrays import Value, each, shape, vector
from .classes import Class, Component, Scope, member_of
from .instances import Instance
from .parameters import is_parametric, settle, settle_switch
from .refusal import Refusal, at
from .syntax import Expression, Reference
from .terms import TIME, is_symbolic

T = TypeVar("T")


class Absent(Refusal):
    """A name leads into a conditional component that is switched off."""


@dataclass(slots=True)
class Context:
    """A scope, with the loop indices and the assignments in force.

    `is_certain` is false inside a branch that is taken only at some times.
    """

    scope: Scope
    indices: dict[str, Value] = field(default_factory=dict)
    assigned: dict[Component, Value] = field(default_factory=dict)
    is_certain: bool = True
    last: int | None = None  # what `end` means

    def value(self, expression: Expression) -> Value:
        match expression:
            case Reference():
                return self.unpacked(self.follow(expression))
            case bool() | int() | float() | str():
                return expression
            case syntax.Chain(first, rest):
                value = self.value(first)
                for operator, operand in rest:
                    if operator in ("and", "or") and value is (operator == "or"):
                        break
                    value = arrays.binary(operator, value, self.value(operand))
                return value
            case syntax.Call():
                results = functions.call(expression, self)
                if not results:
                    raise Refusal(f"{expression.function} has no output.")
                return results[0]
            case syntax.Unary(operator, operand):
                return arrays.elementwise(operator, self.value(operand))
            case syntax.Conditional(branches):
                return self.branch(branches, Context.value, arrays.select)
            case syntax.Given(value):
                return value
        return self._array(expression)

    def branch(
        self,
        branches: Sequence[tuple[Expression, Any]],
        run: Callable[["Context", Any], T],
        merge: Callable[[Value, T, T], T],
    ) -> T:
        """Run the branch that is taken. If that can change, run them all and merge the results.

        Where the branches cannot be merged and only parameters choose, those are settled instead.
        """
        open_branches: list[tuple[Value, Any]] = []
        for head, body in branches:
            condition = settle_switch(self.value(head))
            if is_symbolic(condition) or condition:
                open_branches.append((condition, body))
                if not is_symbolic(condition):
                    break
        if len(open_branches) == 1:
            return run(self, open_branches[0][1])
        try:
            results = [
                run(replace(self, assigned=dict(self.assigned), is_certain=False), body)
                for _, body in open_branches
            ]
            merged = results[-1]
            for (condition, _), result in zip(open_branches[-2::-1], results[-2::-1], strict=True):
                merged = merge(condition, result, merged)
        except Refusal:
            if not is_parametric(open_branches[0][0]):
                raise
            if settle(open_branches[0][0]):
                return run(self, open_branches[0][1])
            return self.branch([(syntax.Given(c), body) for c, body in open_branches[1:]], run, merge)
        return merged

    def loop(self, iterators: syntax.Iterators) -> Iterator["Context"]:
        (name, source), *inner = iterators
        values = self.value(source)
        if len(shape(values)) != 1:
            raise Refusal(f"{name} must run over a vector or a range.")
        for value in values:
            context = Context(self.scope, {**self.indices, name: value}, self.assigned, self.is_certain)
            yield from context.loop(inner) if inner else (context,)

    def follow(self, reference: Reference) -> Value:
        """What a reference stands for, with parts of the model left as instances."""
        name, subscripts = reference.parts[0]
        if name in self.indices and len(reference.parts) == 1:
            return self.subscripted(self.indices[name], subscripts)
        if name == "time" and name not in self.scope.names:
            return TIME
        with at(reference.place):
            return self._descend(self.scope.first(reference), reference, 0)

    def subscripts(self, value: Value, subscripts: Sequence[Expression]) -> list[Value]:
        sizes = (*shape(value), *[None] * len(subscripts))
        return [
            subscript
            if subscript is syntax.ALL
            else Context(self.scope, self.indices, self.assigned, self.is_certain, size).value(subscript)
            for subscript, size in zip(subscripts, sizes, strict=False)
        ]

    def subscripted(self, value: Value, subscripts: Sequence[Expression]) -> Value:
        return arrays.subscripted(value, self.subscripts(value, subscripts)) if subscripts else value

    def held(self, component: Component) -> Value:
        return self.assigned[component] if component in self.assigned else components.content(component)

    def unpacked(self, value: Value) -> Value:
        """The value, with each instance in it as a record."""
        if isinstance(value, Instance):
            fields = {part.declaration.name: self.held(part) for part in value.components()}
            return {name: self.unpacked(v) for name, v in fields.items() if v is not components.ABSENT}
        if shape(value) and value.size and isinstance(value.flat[0], Instance):
            return each(self.unpacked, value)
        return value

    def _descend(self, found: Class | Component, reference: Reference, depth: int) -> Value:
        rest = reference.parts[depth + 1 :]
        if isinstance(found, Class):
            if (literals := found.ancestry.literals) is not None:
                if rest and rest[0][0] not in literals:
                    raise Refusal(f'{found.name} has no "{rest[0][0]}".{suggest(rest[0][0], literals)}')
                return literals.index(rest[0][0]) + 1 if rest else vector(range(1, len(literals) + 1))
            if not rest:
                raise Refusal(f"{reference} is a {found.definition.kind}, and cannot be used as a value.")
            return self._descend(member_of(found, rest[0][0], reference.place), reference, depth + 1)
        value = self.held(found)
        if value is components.ABSENT:
            raise Absent(f"{components.name_of(found)} is switched off, so it has no value.", reference.place)
        value = self.subscripted(value, reference.parts[depth][1])
        if not rest:
            return value
        return each(lambda part: self._descend(field_of(part, rest[0][0]), reference, depth + 1), value)

    def _array(self, expression: Expression) -> Value:
        match expression:
            case syntax.Vector(items):
                return vector([self.value(item) for item in items])
            case syntax.Matrix(rows):
                cells = [[arrays.promoted(self.value(item), 2) for item in row] for row in rows]
                return arrays.concatenate(0, [arrays.concatenate(1, row) for row in cells])
            case syntax.Comprehension(item, [*inner, outermost]):
                element = syntax.Comprehension(item, inner) if inner else item
                return vector([context.value(element) for context in self.loop([outermost])])
            case syntax.Range(start, step, stop):
                start, step, stop = (settle(self.value(end)) for end in (start, step, stop))
                is_numeric = all(isinstance(end, int | float) for end in (start, step, stop))
                if not (is_numeric and step and abs((stop - start) / step) < 1e7):
                    raise Refusal("a range needs finite numbers, and a step other than 0.")
                return vector(
                    [start + k * step for k in range(math.floor((stop - start) / step + 1e-10) + 1)]
                )
        if expression is syntax.LAST and self.last is not None:
            return self.last
        raise Refusal("this is not a value. Check its commas and parentheses.")


def field_of(part: Value, name: str) -> Class | Component:
    if not isinstance(part, Instance):
        raise Refusal(f'a plain variable has no part "{name}".')
    if name not in part.members:
        raise Refusal(f'{part.prefix[:-1]} has no "{name}".{suggest(name, part.members)}')
    return part.members[name]
