"""Finished runs on disk: one whole file each, without pickle, named by all that the result depends on."""

import dataclasses
import functools
import hashlib
import inspect
import json
import os
import sys
import tempfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...models import Model
from ...models.errors import InputError
from .campaign_tasks import Finished, Task, dumps, function_of, varied
from .study import Study


class UnsavableError(InputError):
    """A result holds something that only pickle could save."""


class Store:
    def __init__(self, folder: Path, shared: str, study: Study | None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._shared, self._study = folder, shared, study
        self._logs: dict[str, str] = {}
        self._file_digest = functools.cache(_file_digest)

    def load(self, plan: Sequence[Task]) -> dict[int, Finished]:
        """The runs that are here, by their place in the plan. A damaged file is as good as none."""
        found = {}
        for k, task in enumerate(plan):
            path = self._path(task)
            damage = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)
            with suppress(*damage), path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                result, warnings = json.loads(arrays["tree"].tobytes())
                found[k] = Finished(_restored(result, arrays), warnings)
        return found

    def save(self, task: Task, finished: Finished) -> None:
        arrays: dict[str, Any] = {}
        tree = json.dumps([_plain(finished.result, arrays), finished.warnings])
        with tempfile.TemporaryDirectory(dir=self._folder, prefix=".writing-") as scratch:
            np.savez(Path(scratch, "run.npz"), tree=np.frombuffer(tree.encode(), np.uint8), **arrays)
            os.replace(Path(scratch, "run.npz"), self._path(task))

    def _path(self, task: Task) -> Path:
        point = _digest(task.point)
        if point not in self._logs:
            study = self._study and varied(self._study, task.changes)
            files = [path for path, _ in study.tables.data.sources(study.folder)] if study else []
            self._logs[point] = _digest([self._file_digest(file) for file in files if file.is_file()])
        return self._folder / f"{_digest([self._shared, point, self._logs[point]])}-{task.seed}.npz"


def fingerprint(work: Callable[..., Any], study: Study | None) -> str:
    """Changes with the work, its module, the study, or plantc itself."""
    function = function_of(work)
    models, pipeline = Path(inspect.getfile(Model)).parent, Path(__file__).parents[1]
    packages = (models, models.with_name("observability"), pipeline)
    files = sorted(f for package in packages for f in package.rglob("*.*") if f.suffix != ".pyc")
    with suppress(TypeError):
        files.append(Path(inspect.getfile(function)))
    return _digest([work, study, [_file_digest(file) for file in files if file.is_file()]])


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(_content(value)).encode()).hexdigest()[:24]


def _content(value: Any, seen: tuple[Any, ...] = ()) -> Any:
    """What decides a value, in a form that is the same in every process."""
    if isinstance(value, str | bytes | int | float | None):
        return value
    if isinstance(value, Mapping):
        return [(key, _content(item, seen)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_content(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_content(item, seen)) for item in value)
    if isinstance(value, Study):
        return _content([value.model, value.tables.given()])
    if isinstance(value, Model):
        return dumps(value.copy())
    if isinstance(value, functools.partial):
        return _content([value.func, value.args, value.keywords], seen)
    if inspect.ismodule(value) or inspect.isclass(value) or any(value is other for other in seen):
        return value.__name__
    if inspect.iscode(value):
        return _content([value.co_code, value.co_consts, value.co_names], seen)
    if inspect.isfunction(value):
        if (value.__module__ or "").startswith("plantc."):
            return _content([value.__module__, value.__qualname__, _captured(value)], (*seen, value))
        # A notebook has no file, so its functions are known by their code and the globals that they use.
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        own = {
            name: item
            for name, item in used.items()
            if not callable(item) or getattr(item, "__module__", None) == value.__module__
        }
        return _content([value.__code__, _captured(value), own], (*seen, value))
    try:
        return dumps(value)
    except TypeError:  # such as a lock or an open file
        return type(value).__name__


def _captured(function: Any) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__defaults__, function.__kwdefaults__, cells]


def _names(code: Any) -> list[str]:
    return [*code.co_names, *(name for c in code.co_consts if inspect.iscode(c) for name in _names(c))]


def _plain(value: Any, arrays: dict[str, Any]) -> Any:
    """A JSON tree, whose arrays are put in `arrays`."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays[name := f"array{len(arrays)}"] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if isinstance(value, str | int | float | None):
        return value
    kind = type(value)
    if kind in (list, tuple):
        return {kind.__name__: [_plain(item, arrays) for item in value]}
    if isinstance(value, Mapping):
        return {"dict": [[_plain(key, arrays), _plain(item, arrays)] for key, item in value.items()]}
    if kind.__name__ == "DataFrame":
        parts = [value.index, *(column for _, column in value.items())]
        listed = [part.tolist() if part.dtype.kind == "O" else part.to_numpy() for part in parts]
        return {"frame": _plain([list(value.columns), value.index.name, listed], arrays)}
    if dataclasses.is_dataclass(value) and _record_class(kind.__module__, kind.__qualname__) is kind:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"record": _plain([kind.__module__, kind.__qualname__, fields], arrays)}
    raise UnsavableError(
        f"campaign: a result that holds a {kind.__name__} cannot be kept in a folder. Return numbers, text, "
        "arrays or DataFrames, in lists, tuples, dicts or dataclasses."
    )


def _restored(tree: Any, arrays: Mapping[str, Any]) -> Any:
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind in ("array", "scalar"):
        return arrays[content] if kind == "array" else arrays[content][()]
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(_restored(item, arrays) for item in content)
    if kind == "dict":
        return {_restored(key, arrays): _restored(item, arrays) for key, item in content}
    if kind == "frame":
        import pandas as pd

        names, title, (index, *columns) = _restored(content, arrays)
        return pd.DataFrame(dict(enumerate(columns)), pd.Index(index, name=title)).set_axis(names, axis=1)
    module, name, fields = _restored(content, arrays)
    record = object.__new__(_record_class(module, name))
    for field in dataclasses.fields(record):
        object.__setattr__(record, field.name, fields[field.name])
    return record


def _record_class(module: str, name: str) -> Any:
    """A dataclass that this program has already defined. A file cannot make us import or call anything."""
    found = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    return found if isinstance(found, type) and dataclasses.is_dataclass(found) else None
