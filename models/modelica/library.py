"""Where classes come from: the user's file, its neighbours, MODELICAPATH and our standard library.

A file is read only when a name leads to it, so an unrelated broken neighbour does no harm.
"""

import functools
import glob
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from .classes import PRIMITIVES, Class, Scope
from .parse import parse
from .refusal import Refusal
from .syntax import Definition, Given
from .tokens import decode

_ENUMERATIONS = {
    "StateSelect": ["never", "avoid", "default", "prefer", "always"],
    "AssertionLevel": ["warning", "error"],
}


class Library:
    """The top level of names, for one reading of one file. `own` are the classes of that file."""

    def __init__(self, path: Path) -> None:
        self.scope = Scope(self)
        self.unchecked: dict[str, None] = {}  # the places of asserts and the like, which are not run
        self.depth = 0  # of function calls
        self.file = path / "package.mo" if path.is_dir() else path
        if not self.file.is_file():
            raise Refusal("this folder has no package.mo. Name one of its .mo files.", str(path))
        within, definitions = self._read(self.file)
        folder = self.file.parent if self.file.name != "package.mo" else _above(self.file.parent)
        for _ in within:
            folder = _above(folder) if (folder / "package.mo").is_file() else folder
        paths = os.environ.get("MODELICAPATH", "").split(os.pathsep)
        self._folders = [folder, *map(Path, filter(None, paths))]
        self._top: dict[str, Class | None] = {}
        self._homes = {within[0]: self.file.parent} if within else {}
        self.own = self._adopt(within, definitions)

    def top(self, name: str) -> Class | None:
        if name not in self._top:
            found: Class | None
            if name in PRIMITIVES or name in _ENUMERATIONS:
                definition = Definition(name, name, "", literals=_ENUMERATIONS.get(name))
                found = Class(name, Given(definition).get, self.scope)
            elif name == "Modelica":
                found = Class(name, _standard_library, self.scope)
                found.fallback = functools.cache(lambda: self._on_disk(name))
            else:
                found = self._on_disk(name)
            self._top[name] = found
        return self._top[name]

    def classes_in(self, definition: Definition) -> dict[str, Callable[[], Definition]]:
        """A reader for each class in a class, and in its folder if it is a package stored as one."""
        readers: dict[str, Callable[[], Definition]] = {}
        for element in definition.elements:
            if isinstance(element, Definition):
                if element.name in readers:
                    raise Refusal(f"{element.name} is defined twice. Rename one.", element.place)
                if "outer" in element.prefixes:
                    raise Refusal("an outer class is not supported. Make it replaceable.", element.place)
                readers[element.name] = Given(element).get
        for entry in sorted(definition.folder.iterdir()) if definition.folder else ():
            file = entry if entry.suffix == ".mo" else entry / "package.mo"
            if entry.name != "package.mo" and entry.stem.isidentifier() and file.is_file():
                readers.setdefault(entry.stem, functools.partial(self._class_in, file, entry.stem))
        return readers

    def _adopt(self, within: Sequence[str], definitions: Sequence[Definition]) -> list[Class]:
        """Put the file's classes in the package that its `within` names, or else at the top."""
        package = self.top(within[0]) if within else None
        for name in within[1:]:
            member = package.member(name) if package else None
            package = member if isinstance(member, Class) else None
        scope = package.static.scopes[-1] if package else self.scope
        classes: dict[str, Class] = {}
        for definition in definitions:
            name = definition.name
            if name in classes:
                raise Refusal(f"{name} is defined twice. Rename one.", definition.place)
            classes[name] = Class(".".join([*within, name]), Given(definition).get, scope)
        if package:
            package.static.members.update(classes)
            scope.names |= classes.keys()
        else:
            self._top.update(classes)
        return list(classes.values())

    def _on_disk(self, name: str) -> Class | None:
        if not name.isidentifier():
            return None
        for folder in self._folders:
            versions = sorted(folder.glob(f"{glob.escape(name)} */package.mo"), reverse=True)
            for file in (folder / f"{name}.mo", folder / name / "package.mo", *versions):
                if file.is_file() and file != self.file:
                    return Class(name, functools.partial(self._class_in, file, name), self.scope)
        return self._renamed_home(name)

    def _renamed_home(self, name: str) -> Class | None:
        """The package around the user's file, when its folder has another name, as a download's does."""
        folder = self._homes.get(name)
        while folder and (folder / "package.mo").is_file():
            within, definitions = self._read(folder / "package.mo")
            if not within and definitions and definitions[0].name == name:
                return Class(name, Given(definitions[0]).get, self.scope)
            folder = _above(folder) if within else None
        return None

    def _class_in(self, file: Path, name: str) -> Definition:
        for definition in self._read(file)[1]:
            if definition.name == name:
                return definition
        raise Refusal(f"this file should define {name}, but does not.", str(file))

    @staticmethod
    def _read(file: Path) -> tuple[list[str], list[Definition]]:
        try:
            content = file.read_bytes()
        except OSError as error:
            raise Refusal(f"{error.strerror}.", str(file)) from None
        within, definitions = parse(decode(content), str(file))
        if file.name == "package.mo" and definitions:
            definitions[0].folder = file.parent
        return within, definitions


def _above(folder: Path) -> Path:
    return folder.parent if folder.name not in ("", "..") else folder.resolve().parent


@functools.cache
def _standard_library() -> Definition:
    return parse(Path(__file__).with_name("Modelica.mo").read_text("utf-8"), "Modelica.mo")[1][0]
