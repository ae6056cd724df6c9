"""Merging a class with its bases, modifiers and redeclarations."""

import re
from collections.abc import Iterator, Sequence

from ..errors import suggest
from .classes import Class, Component, Layer, Scope, layers_of
from .refusal import Refusal
from .syntax import Declaration, Definition, Extends, Given, Modifier


class Instance:
    """A class with its modifiers applied and its bases merged in.

    The variables of a live instance are part of the model. In any other (a package, a function
    call, a record's constructor) a variable is just the value that it is bound to.
    """

    def __init__(
        self,
        kind: Class,
        layers: Sequence[Layer],
        prefix: str,
        parent: "Instance | None" = None,
        prefixes: frozenset[str] = frozenset(),
        is_live: bool = False,
    ) -> None:
        self.kind, self.prefix, self.parent, self.prefixes = kind, prefix, parent, prefixes
        self.is_live = is_live
        self.is_call: bool = kind.definition.kind == "function" or bool(parent and parent.is_call)
        self.members: dict[str, Class | Component] = {}
        self.scopes: list[Scope] = []
        self._merged: dict[int, Scope] = {}
        self._merge(kind, layers, layers)

    def components(self) -> Iterator[Component]:
        return (member for member in self.members.values() if isinstance(member, Component))

    def _merge(self, kind: Class, outer: Sequence[Layer], new: Sequence[Layer]) -> Scope:
        """Add a class's elements. `new` are the layers whose names have yet to be checked."""
        definition, layers = kind.definition, [*outer, *kind.layers]
        if (id(definition) in self._merged) and not definition.is_short:  # inherited twice
            if any(layer.modifier.arguments for layer in new):
                cause = f"{kind.name} is inherited twice, so modify it only where it is first inherited."
                raise Refusal(cause, new[0].modifier.place)
            return self._merged[id(definition)]
        scope = self._merged[id(definition)] = Scope(kind.enclosing.library, definition, self, kind.enclosing)
        own = self._add_classes(kind, scope, layers)
        if definition.inherited is not None:
            if kind.replaced is None:
                raise Refusal(f"no base class has a {definition.name} to extend.", definition.place)
            layer = Layer(definition.inherited, scope)
            scope.names |= self._merge(kind.replaced, [*layers, layer], [layer]).names
        redeclarations = [
            Layer(Modifier(definition.place, arguments={e.name: [Modifier("", redeclared=e)]}), scope)
            for e in definition.elements
            if isinstance(e, Declaration) and "redeclare" in e.prefixes
        ]
        declared: set[str] = set()
        for element in definition.elements:
            if isinstance(element, Extends):
                where = kind.enclosing if definition.is_short else scope
                base, layer = where.find_class(element.base), Layer(element.modifier, where)
                if id(base.definition) in self._merged and not self._is_done(base.definition):
                    raise Refusal(f"{base.name} extends itself.", element.base.place)
                scope.names |= self._merge(base, [*layers, *redeclarations, layer], [layer]).names
            elif isinstance(element, Declaration) and "redeclare" not in element.prefixes:
                if element.name in declared or element.name in own:
                    raise Refusal(f"{element.name} is declared twice. Rename one.", element.modifier.place)
                declared.add(element.name)
                scope.names.add(element.name)
                self._add_component(element, scope, layers_of(element.name, layers))
        for layer in (*new, *kind.layers, *redeclarations):
            for name, (argument, *_) in layer.modifier.arguments.items():
                if name not in scope.names or name not in self.members:
                    cause = f'{kind.name} has no "{name}" to modify.{suggest(name, sorted(scope.names))}'
                    raise Refusal(cause, argument.place or layer.modifier.place)
        self.scopes.append(scope)
        return scope

    def _is_done(self, definition: Definition) -> bool:
        return any(scope.definition is definition for scope in self.scopes)

    def _add_classes(self, kind: Class, scope: Scope, layers: Sequence[Layer]) -> set[str]:
        readers = scope.library.classes_in(kind.definition)
        for name, read in readers.items():
            added = Class(f"{kind.name}.{name}", read, scope)
            mine = layers_of(name, layers, is_record=False)
            added.layers = [layer for layer in mine if layer.modifier.redeclared is None]
            for layer in mine:
                if isinstance(new := layer.modifier.redeclared, Definition):
                    outer = added.layers[: mine.index(layer)]
                    added = Class(added.name, Given(new).get, layer.scope, outer, added)
                    break
            heir = self.members.setdefault(name, added)  # an heir's class hides this one
            while isinstance(heir, Class) and heir is not added:
                heir.replaced = heir.replaced or added
                heir = heir.replaced
        scope.names |= readers.keys()
        return set(readers)

    def _add_component(self, original: Declaration, scope: Scope, outer: list[Layer]) -> None:
        versions = [
            (layer.modifier.redeclared, layer.scope)
            for layer in outer
            if isinstance(layer.modifier.redeclared, Declaration)
        ]
        versions.append((original, scope))
        layers = []
        for layer in (*outer, Layer(Modifier("", redeclared=original), scope)):
            version = layer.modifier.redeclared
            if not isinstance(version, Declaration):
                layers.append(layer)
                continue
            # With `constrainedby`, a declaration's own modifiers go with its type when that is replaced.
            if version is versions[0][0] or version.constraint is None:
                layers.append(layer._replace(modifier=version.modifier))
            if version.constraint is not None:
                layers.append(layer._replace(modifier=version.constraint))
        dimensions = next(([(size, s) for size in d.dimensions] for d, s in versions if d.dimensions), [])
        prefixes = frozenset.union(*(declaration.prefixes for declaration, _ in versions))
        component = Component(*versions[0], self, layers, prefixes, dimensions, (original.condition, scope))
        first = self.members.setdefault(original.name, component)
        if first is not component and not (
            isinstance(first, Component) and _text(first.declaration) == _text(original)
        ):
            cause = f"{original.name} is both declared and inherited, with a difference. Remove one."
            raise Refusal(cause, original.modifier.place)


def _text(declaration: Declaration) -> str:
    """A declaration without its places and description, to compare it with another."""
    parts = (sorted(declaration.prefixes - {"public"}), declaration.dimensions, declaration.modifier)
    return declaration.type.parts[-1][0] + re.sub(r"place=(['\"]).*?:\d+\1", "", repr(parts))
