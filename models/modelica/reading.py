"""Reading a Modelica file or package folder as a Model."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import listing, suggest
from ..model import Model
from .building import build
from .classes import Class
from .flattening import flatten
from .library import Library
from .refusal import Refusal, at, warn
from .syntax import Declaration, Definition, Extends, Modifier

_MODELS = ("model", "block", "class")


def read_modelica(path: Path, class_name: str | None = None) -> Model:
    """The model in a file or a package folder. `class_name` chooses one where there are several."""
    with at(str(path)), _collector_paused():
        library = Library(Path(path))
        chosen = _named(library, class_name) if class_name else _obvious(library, path)
        definition = chosen.definition
        if definition.kind not in _MODELS or "partial" in definition.prefixes:
            what = "partial" if definition.kind in _MODELS else f"a {definition.kind}"
            hint = suggest("", [model.name for model in _models([chosen])])
            raise Refusal(f"{chosen.name} is {what}, not a complete model.{hint}", definition.place)
        model = build(flatten(chosen))
    if library.unchecked:
        first, *others = library.unchecked
        more = f" The same goes for {listing(others, most=3)}." if others else ""
        warn(first, f"this check or message is not run during simulation and estimation.{more}")
    return model


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes many objects and frees few. Scanning them is a quarter of a large model's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _named(library: Library, class_name: str) -> Class:
    """A class by its full name, or by its name within the file."""
    first, *rest = class_name.split(".")
    own = {kind.definition.name: kind for kind in library.own}
    roots = [own.get(first) or library.top(first)]
    for found in (*roots, *(kind.member(first) for kind in library.own if first not in own)):
        for name in rest:
            found = found.member(name) if isinstance(found, Class) else None
        if isinstance(found, Class):
            return found
    for kind in library.own:
        if kind.name == class_name:
            return kind
    hint = suggest(class_name, [model.name for model in _models(library.own)])
    raise Refusal(f'there is no class "{class_name}".{hint}')


def _obvious(library: Library, path: Path) -> Class:
    """The model named as the file is, or else the one that no other model in it uses."""
    models = list(_models(library.own))
    if not models:
        raise Refusal('there is no model here. A model starts with "model NAME" and ends with "end NAME;".')
    for model in models:
        if model in library.own and model.definition.name == Path(path).stem:
            return model
    used = {name for kind in library.own for name in _types_used(kind.definition)}
    used |= {name for model in models for name in _types_used(model.definition)}
    tops = [model for model in models if model.definition.name not in used] or models
    if len(tops) == 1:
        return tops[0]
    names = listing(model.name for model in tops)
    if not all(model in library.own for model in tops):
        raise Refusal(f'there are several models here: {names}. Choose one, as in "{path}:{tops[-1].name}".')
    warn(str(path), f'of the models {names}, the last is used. Choose one, as in "{path}:{tops[-1].name}".')
    return tops[-1]


def _models(classes: Sequence[Class]) -> Iterator[Class]:
    for kind in classes:
        definition = kind.definition
        if definition.kind == "package" and not definition.is_short:
            yield from _models(
                [member for member in kind.static.members.values() if isinstance(member, Class)]
            )
        elif definition.kind in _MODELS and "partial" not in definition.prefixes:
            yield kind


def _types_used(element: Definition | Declaration | Extends | Modifier) -> Iterator[str]:
    if isinstance(element, Definition):
        for inner in element.elements:
            yield from _types_used(inner)
    elif isinstance(element, Modifier):
        for arguments in element.arguments.values():
            for argument in arguments:
                yield from _types_used(argument.redeclared or argument)
    else:
        yield (element.base if isinstance(element, Extends) else element.type).parts[-1][0]
        yield from _types_used(element.modifier)
