"""One run of a campaign: how it travels to a worker, and what happens there.

The study travels as its equations and keys. Each worker compiles them for its own processor.
"""

import functools
import inspect
import os
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ...models.errors import InputError, PlantcError, PlantcWarning
from .file import with_dotted_names, with_moved_logs
from .study import Study

Point: TypeAlias = Mapping[str, Any]

# Without cloudpickle a worker imports the work by name, from the caller's script if need be.
SENDS_CODE = find_spec("cloudpickle") is not None

_ONE_AT_A_TIME = threading.RLock()  # CasADi's symbols and Python's warning filters are not thread-safe


@dataclass(frozen=True)
class Task:
    """`point` splits into `arguments` for the work and `changes` to the study."""

    point: Point
    seed: int
    arguments: Point
    changes: Point


@dataclass(frozen=True)
class Finished:
    result: Any
    warnings: list[str]


def describe(point: Point) -> str:
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def varied(study: Study, changes: Point) -> Study:
    """The study with keys such as "sensors.level.sd" changed."""
    for key, value in changes.items():
        nested = value.item() if isinstance(value, np.generic) else value
        for part in reversed(str(key).split(".")):
            nested = {part: nested}
        study = study.replace(**with_dotted_names(nested))
    return study


def function_of(work: Callable[..., Any]) -> Callable[..., Any]:
    return function_of(work.func) if isinstance(work, functools.partial) else work


def pack(work: Callable[..., Any], study: Study | None, for_cluster: bool) -> bytes:
    """What all runs share."""
    recipe = None
    if study is not None:
        keys = with_moved_logs(study.tables.given(), lambda file: os.path.abspath(study.folder / file))
        recipe = (study.model.copy(), keys, study.path and study.path.absolute(), study.model_source)
    module = inspect.getmodule(function_of(work))
    name = (module.__name__ if module else "__main__").partition(".")[0]
    file = getattr(module, "__file__", None) or ""
    is_installed = name == "plantc" or "site-packages" in file
    is_within_reach = is_installed or (not for_cluster and _is_importable(module))
    try:
        if not SENDS_CODE or is_within_reach or module is None:
            return dumps((work, recipe))
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)
        try:
            return dumps((work, recipe))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"the work cannot be sent to a worker: {error}. Define it at the top level of a module."
        ) from None


def _is_importable(module: Any) -> bool:
    """Would a new process with our `sys.path` find this module by its name?"""
    name, file = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    places = (Path(folder, *name.split(".")).absolute() for folder in sys.path)
    return any(file in (f"{place}.py", str(place / "__init__.py")) for place in places)


def dumps(value: object) -> bytes:
    """For our own workers only: nothing pickled is ever read from a file."""
    with _ONE_AT_A_TIME, ca.global_pickle_context():
        if not SENDS_CODE:
            return pickle.dumps(value)
        import cloudpickle

        return bytes(cloudpickle.dumps(value))


def loads(content: bytes) -> Any:
    with _ONE_AT_A_TIME, ca.global_unpickle_context():
        return pickle.loads(content)


def perform(parcel: bytes, packed_task: bytes) -> bytes:
    """Do one run, on a fresh copy of the study."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlantcWarning)
        try:
            work, recipe = loads(parcel)
        except ModuleNotFoundError as error:
            raise InputError(f"campaign: the work needs {error.name}. Install it on every worker.") from None
        task: Task = loads(packed_task)
        place = f"The run with {describe({**task.point, 'seed': task.seed})}"
        try:
            study = None
            if recipe is not None:
                model, keys, path, source = recipe
                study = Study(model, **keys)
                study.path, study.model_source = path, source
                study = varied(study, task.changes)
            result = work(study, task.seed, **task.arguments)
        except PlantcError as error:
            raise type(error)(f"{place}: {error}") from None
        except Exception as error:
            error.add_note(f"{place} raised this.")
            raise
    ours = [str(warning.message) for warning in caught if issubclass(warning.category, PlantcWarning)]
    for text in {f"{w.category.__name__}: {w.message}" for w in caught if str(w.message) not in ours}:
        print(f"{place}: {text}", file=sys.stderr)
    return dumps(Finished(result, list(dict.fromkeys(ours))))
