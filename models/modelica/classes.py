"""Classes, components and the lookup of names. Nothing is evaluated here, and all is lazy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import listing, suggest
from .refusal import Refusal
from .syntax import Declaration, Definition, Extends, Modifier, Reference

if TYPE_CHECKING:
    from .instances import Instance
    from .library import Library

PRIMITIVES = ("Real", "Integer", "Boolean", "String")
_UNSUPPORTED = {
    "Clock": "belongs to sampled models, and plantc's are continuous. Make the sampled signal an input.",
    "ExternalObject": "needs external functions, which plantc cannot differentiate. Make a table an input.",
    "Connections": "belongs to over-determined connectors, which are not supported.",
}


class Layer(NamedTuple):
    """One modifier of a thing. A thing has a list of them, and the first that says something wins.

    `picks` are the (position, size) pairs and fields that select this thing's part of a binding that was
    written for a whole array or record. The last `fresh` of them are those that `each` cancels.
    """

    modifier: Modifier
    scope: "Scope"
    picks: tuple[tuple[int, int] | str, ...] = ()
    fresh: int = 0


def layers_of(name: str, layers: Sequence[Layer], is_record: bool = True) -> list[Layer]:
    """The layers of a member, from those of its owner."""
    found = []
    for modifier, scope, picks, fresh in layers:
        for argument in modifier.arguments.get(name, ()):
            found.append(Layer(argument, scope, picks[: len(picks) - fresh] if argument.each else picks))
        if is_record and modifier.binding is not None:
            found.append(Layer(Modifier(modifier.place, modifier.binding), scope, (*picks, name)))
    return found


class Ancestry(NamedTuple):
    """What a class gets from the chain of short definitions or single bases behind it."""

    primitive: str | None
    layers: list[Layer]
    dimensions: list[tuple[Any, "Scope"]]
    prefixes: frozenset[str]
    literals: list[str] | None = None


@dataclass(eq=False)
class Class:
    name: str
    read: Callable[[], Definition]
    enclosing: "Scope"
    layers: Sequence[Layer] = ()
    replaced: "Class | None" = None
    fallback: Callable[[], "Class | Component | None"] | None = None  # for members that this one lacks

    @cached_property
    def definition(self) -> Definition:
        return self.read()

    @cached_property
    def static(self) -> "Instance":
        """The instance in which the class's own constants and classes are looked up."""
        from .instances import Instance

        # It is known before it is filled, since a package may extend a class inside itself.
        instance = self.__dict__["static"] = Instance.__new__(Instance)
        try:
            Instance.__init__(instance, self, [], f"{self.name}.")
        except Exception:
            del self.__dict__["static"]
            raise
        return instance

    @cached_property
    def ancestry(self) -> Ancestry:
        definition = self.definition
        if definition.literals is not None:
            return Ancestry("Integer", [], [], frozenset(), definition.literals)
        if definition.kind in PRIMITIVES:
            return Ancestry(definition.kind, [], [], frozenset())
        bases = [element for element in definition.elements if isinstance(element, Extends)]
        if definition.is_short or definition.kind in ("type", "connector"):
            for extends in bases:
                base = self.enclosing.find_class(extends.base).ancestry
                if base.primitive or definition.is_short:
                    return base._replace(
                        layers=[*self.layers, Layer(extends.modifier, self.enclosing), *base.layers],
                        dimensions=[(size, self.enclosing) for size in definition.dimensions]
                        + base.dimensions,
                        prefixes=base.prefixes | (definition.prefixes & {"input", "output", "flow"}),
                    )
        return Ancestry(None, [], [], frozenset())

    def member(self, name: str) -> "Class | Component | None":
        def spare() -> Class | Component | None:
            other = self.fallback() if self.fallback else None
            return other.member(name) if isinstance(other, Class) else None

        found = self.static.members.get(name)
        if self.fallback and isinstance(found, Class):
            found.fallback = spare
        return found or spare()


@dataclass(eq=False)
class Component:
    """A declared variable or part. `content` is filled in on first use."""

    declaration: Declaration
    scope: "Scope"
    owner: "Instance"
    layers: list[Layer]
    prefixes: frozenset[str]
    dimensions: list[tuple[Any, "Scope"]]
    condition: tuple[Any, "Scope"]
    content: Any = None

    @cached_property
    def type(self) -> Class:
        return self.scope.find_class(self.declaration.type)

    @property
    def place(self) -> str:
        return self.declaration.modifier.place


@dataclass(eq=False)
class Scope:
    """The text of one class, as part of one instance. The outermost scope has neither."""

    library: "Library"
    definition: Definition | None = None
    instance: "Instance | None" = None
    enclosing: "Scope | None" = None
    names: set[str] = field(default_factory=set)
    bindings: dict[int, Any] = field(default_factory=dict)  # values of the modifiers written here

    def find(self, name: str) -> Class | Component | None:
        scope = self
        while scope.enclosing and scope.instance and scope.definition:
            if name in scope.names:
                return scope.instance.members[name]
            if name in scope.definition.imports:
                return scope.resolve(scope.definition.imports[name])
            if found := scope._from_wildcards(name, scope.definition.wildcards):
                return found
            scope = scope.enclosing
        return self.library.top(name)

    def _from_wildcards(self, name: str, packages: Sequence[Reference]) -> Class | Component | None:
        offers = {}  # by the text that defines each, since two packages may inherit one
        for package in packages:
            if found := self.find_class(package).member(name):
                text = found.definition if isinstance(found, Class) else found.declaration
                offers[id(text)] = package, found
        if len(offers) > 1:
            sources = listing(str(package) for package, _ in offers.values())
            raise Refusal(f'"{name}" is imported from both {sources}. Write its full name.')
        return next((found for _, found in offers.values()), None)

    def first(self, reference: Reference) -> Class | Component:
        """What the first name of a reference stands for."""
        name = reference.parts[0][0]
        if name in PRIMITIVES or reference.is_global:
            found: Class | Component | None = self.library.top(name)
        else:
            found = self.find(name)
        if found is None and name in _UNSUPPORTED:
            raise Refusal(f"{name} {_UNSUPPORTED[name]}", reference.place)
        if found is None:
            hint = suggest(name, sorted(self.names))
            if len(reference.parts) > 1 and "Did you mean" not in hint:
                hint = " If it is a library, put it beside this file or add its folder to MODELICAPATH."
            raise Refusal(f'"{name}" is not declared.{hint}', reference.place)
        return found

    def resolve(self, reference: Reference) -> Class | Component:
        found = self.first(reference)
        for name, _ in reference.parts[1:]:
            if isinstance(found, Class):
                found = member_of(found, name, reference.place)
            else:  # a function of a part, as in fluid.density(T)
                from .components import content
                from .evaluation import field_of

                found = field_of(content(found), name)
        return found

    def find_class(self, reference: Reference) -> Class:
        found = self.resolve(reference)
        if isinstance(found, Component) and self.enclosing and len(reference.parts) == 1:
            return self.enclosing.find_class(reference)  # as in `Tank Tank;`
        if not isinstance(found, Class):
            raise Refusal(f"{reference} is a variable, not a class.", reference.place)
        return found


def member_of(owner: Class, name: str, place: str) -> Class | Component:
    if found := owner.member(name):
        return found
    hint = suggest(name, owner.static.members)
    if owner.fallback:
        hint = (
            " plantc's own copy of the standard library has its units, constants, maths and signal "
            "connectors. For the rest, add the folder that holds the full library to MODELICAPATH."
        ) + (hint if "Did you mean" in hint else "")
    raise Refusal(f'{owner.name} has no "{name}".{hint}', place)
