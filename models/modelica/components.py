"""What a component holds: leaves in a live instance, values in any other, or instances of its class."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import suggest
from . import evaluation
from .arrays import Value, each, entries, integer, shape, shaped, size_text
from .classes import Component, Layer, layers_of
from .instances import Instance
from .parameters import settle, settle_switch
from .refusal import Refusal, at, warn
from .syntax import ALL
from .terms import Leaf
from .tokens import unquote

ABSENT = object()  # the content of a conditional component that is switched off
_PENDING = object()
_ATTRIBUTES = ("start", "fixed", "min", "max", "nominal", "unit", "stateSelect")
_COSMETIC = ("quantity", "displayUnit", "unbounded", "uncertain")
_HANDED_DOWN = frozenset({"parameter", "constant", "discrete", "input", "output", "flow", "stream"})
_MOST_ELEMENTS = 10_000_000


def content(component: Component) -> Value:
    if component.content is None:
        component.content = _PENDING
        try:
            with at(component.place):
                component.content = _expand(component)
        except Refusal:
            component.content = None
            raise
    if component.content is _PENDING:
        raise Refusal(f"{name_of(component)} is defined in terms of itself.", component.place)
    return component.content


def name_of(component: Component) -> str:
    return component.owner.prefix + unquote(component.declaration.name)


def is_outer(component: Component) -> bool:
    if component.prefixes >= {"inner", "outer"}:
        raise Refusal(f'{name_of(component)} is both "inner" and "outer", which is not supported.')
    return "outer" in component.prefixes


def prefixes_of(component: Component) -> frozenset[str]:
    return component.prefixes | component.type.ancestry.prefixes | component.owner.prefixes


def binding_layer(layers: Sequence[Layer]) -> Layer | None:
    return next((layer for layer in layers if layer.modifier.binding is not None), None)


def bound_value(layer: Layer, sizes: tuple[int, ...] | None = None, spread: bool = False) -> Value:
    """The part of a binding that a layer picks. With `spread`, a smaller value is repeated to fit."""
    modifier, scope, picks, _ = layer
    with at(modifier.place):
        key = id(modifier.binding)
        if key not in scope.bindings:  # the expression is kept too, so that its id is not reused
            scope.bindings[key] = evaluation.Context(scope).value(modifier.binding), modifier.binding
        value = scope.bindings[key][0]
        for pick in picks:
            value = _picked(value, pick)
        if sizes is None or shape(value) == sizes:
            return value
        if spread and shape(value) == sizes[len(sizes) - len(shape(value)) :]:
            return shaped([value] * math.prod(sizes[: len(sizes) - len(shape(value))]), _lead(sizes, value))
        raise Refusal(f"this value is {size_text(shape(value))}, where {size_text(sizes)} is needed.")


def _lead(sizes: tuple[int, ...], value: Value) -> tuple[int, ...]:
    return sizes[: len(sizes) - len(shape(value))]


def _picked(value: Value, pick: tuple[int, int] | str) -> Value:
    if isinstance(pick, str):
        if not isinstance(value, dict) or pick not in value:
            raise Refusal(f"this value should be a record with the field {pick}.")
        return value[pick]
    position, size = pick
    if shape(value) and len(value) != size:
        raise Refusal(f'this has {len(value)} values for {size} components. Is "each" missing?')
    return value[position] if shape(value) else value


def read_attributes(component: Component) -> None:
    """Give a variable's leaves their start, unit, bounds and so on."""
    variables, inherited = component.content, component.type.ancestry.layers
    seen = set()
    for rank, layer in enumerate((*component.layers, *inherited)):
        for name, (argument, *_) in layer.modifier.arguments.items():
            if name not in _ATTRIBUTES and name not in _COSMETIC:
                hint = suggest(name, _ATTRIBUTES + _COSMETIC)
                raise Refusal(f'{name_of(component)} has no attribute "{name}".{hint}', argument.place)
            if name in seen or name in _COSMETIC or argument.binding is None:
                continue
            seen.add(name)
            values = bound_value(layers_of(name, [layer], False)[0], shape(variables), spread=True)
            for leaf, value in zip(entries(variables), entries(values), strict=True):
                if isinstance(value, dict) or isinstance(value, str) != (name == "unit"):
                    wanted = "a string" if name == "unit" else "a number"
                    raise Refusal(f"the {name} of {leaf.name} must be {wanted}.", argument.place)
                leaf.attributes[name] = value
                leaf.has_own_start |= name == "start" and rank < len(component.layers)


def _expand(component: Component) -> Value:
    condition, scope = component.condition
    if condition is not True and not settle(settle_switch(evaluation.Context(scope).value(condition))):
        return ABSENT
    if is_outer(component):
        return content(_inner(component))
    kind, owner, name = component.type, component.owner, name_of(component)
    sizes, prefixes = _sizes(component), prefixes_of(component)
    indices = list(itertools.product(*map(range, sizes)))
    names = [f"{name}[{','.join(str(k + 1) for k in index)}]" if index else name for index in indices]
    if kind.ancestry.primitive:
        if owner.is_live and kind.ancestry.primitive != "String":
            return shaped(_leaves(component, names, sizes, prefixes), sizes)
        return _plain_value(component, sizes, prefixes)
    definition = kind.definition
    if "expandable" in definition.prefixes:
        raise Refusal(f"{name} is an expandable connector, which is not supported. Declare its signals.")
    if definition.kind in ("package", "function") or (owner.is_live and "partial" in definition.prefixes):
        what = "partial" if "partial" in definition.prefixes else f"a {definition.kind}"
        raise Refusal(f"{kind.name} is {what}, so it cannot be the type of {name}.")
    if name.count(".") > 100:
        raise Refusal(f"{kind.name} contains itself.")
    instances = []
    for index, element in zip(indices, names, strict=True):
        picks = tuple(zip(index, sizes, strict=True))
        layers = [Layer(m, s, (*p, *picks), len(picks)) for m, s, p, _ in component.layers]
        instances.append(Instance(kind, layers, f"{element}.", owner, prefixes & _HANDED_DOWN, owner.is_live))
    return shaped(instances, sizes)


def _inner(component: Component) -> Component:
    name, instance = component.declaration.name, component.owner.parent
    while instance:
        found = instance.members.get(name)
        if isinstance(found, Component) and "inner" in found.prefixes:
            return found
        instance = instance.parent
    raise Refusal(f'"outer {name}" has no match. Add "inner {component.type.name} {name};" to the top model.')


def _sizes(component: Component) -> tuple[int, ...]:
    sizes = []
    for axis, (size, scope) in enumerate(component.dimensions + component.type.ancestry.dimensions):
        if size is ALL:
            layer = binding_layer(component.layers) or binding_layer(layers_of("start", component.layers))
            given = shape(bound_value(layer)) if layer else ()
            if len(given) <= axis:
                raise Refusal(
                    f"the size of {name_of(component)} is not known. Give a size or an array value."
                )
            sizes.append(given[axis])
        else:
            value = evaluation.Context(scope).value(size)
            sizes.append(len(value) if shape(value) else integer(value))  # an enumeration is its literals
    if sizes and (min(sizes) < 0 or math.prod(sizes) > _MOST_ELEMENTS):
        raise Refusal(f"{name_of(component)} cannot have the size {sizes}.")
    return tuple(sizes)


def _plain_value(component: Component, sizes: tuple[int, ...], prefixes: frozenset[str]) -> Value:
    if layer := binding_layer(component.layers):
        return bound_value(layer, sizes)
    if component.owner.kind.definition.kind == "package" or prefixes & {"input", "constant", "parameter"}:
        raise Refusal(f"{name_of(component)} has no value. Give it one.")
    if not component.owner.is_call and component.type.ancestry.primitive != "String":
        raise Refusal(f"{name_of(component)} is a variable of a class, not of a component. It has no value.")
    return np.full(sizes, math.nan, object) if sizes else math.nan  # until it is assigned


def _leaves(
    component: Component, names: Sequence[str], sizes: tuple[int, ...], prefixes: frozenset[str]
) -> list[Leaf]:
    is_outermost = bool(prefixes & {"input", "output"}) and _is_interface(component)
    role: Any = next((role for role in ("constant", "parameter") if role in prefixes), "variable")
    if role == "variable" and is_outermost and "input" in prefixes:
        role = "input"
    is_discrete = component.type.ancestry.primitive != "Real"
    is_output = is_outermost and "output" in prefixes
    description = component.declaration.description
    leaves = [
        Leaf(name, role, component.place, prefixes, is_discrete, is_output, description=description)
        for name in names
    ]
    if role in ("constant", "parameter") and leaves and not _is_left_free(component):
        values = functools.cache(lambda: entries(_parameter_value(component, sizes)))
        for k, leaf in enumerate(leaves):
            leaf.definition = functools.partial(lambda k: values()[k], k)
    for leaf in leaves if "stream" in prefixes else ():
        leaf.inflow = Leaf(f"inStream({leaf.name})", "variable", leaf.place, is_named=False)
        leaf.inflow.attributes["carrier"] = functools.partial(_carrier, component.owner)
    return leaves


def _is_interface(component: Component) -> bool:
    """Whether this is a public variable of the top model, or of one of its connectors or records."""
    instance = component.owner
    while instance.parent:
        if instance.kind.definition.kind not in ("connector", "record"):
            return False
        instance = instance.parent
    return "protected" not in component.prefixes


def _carrier(connector: Instance) -> Leaf:
    flows = [content(part) for part in connector.components() if "flow" in part.prefixes]
    if len(flows) != 1 or not isinstance(flows[0], Leaf):
        raise Refusal(f"{connector.kind.name} has a stream variable, so it needs one scalar flow variable.")
    return flows[0]


def _is_left_free(component: Component) -> bool:
    fixed = binding_layer(layers_of("fixed", component.layers, False))
    if fixed is None or binding_layer(component.layers):
        return False
    return not any(entries(each(settle, bound_value(fixed))))


def _parameter_value(component: Component, sizes: tuple[int, ...]) -> Value:
    name = name_of(component)
    if layer := binding_layer([*component.layers, *component.type.ancestry.layers]):
        value = bound_value(layer, sizes)
    elif layer := binding_layer(layers_of("start", component.layers, False)):
        warn(component.place, f"the parameter {name} has no value, so its start is used.")
        value = bound_value(layer, sizes, spread=True)
    else:
        raise Refusal(f"the parameter {name} has no value. Give it one, as in {name} = 1.", component.place)
    if any(isinstance(entry, str | dict) for entry in entries(value)):
        raise Refusal(f"the value of {name} must be a number.", layer.modifier.place)
    return value
