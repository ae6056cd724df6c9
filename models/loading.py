"""Finding a model by its file or its bundled name."""

import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from os import PathLike, fspath
from pathlib import Path

from .errors import InputError, PlantcError, located, suggest
from .model import Model

BUNDLED = ("circuit", "mill", "electrowinning", "slurry")


def load(source: str | PathLike[str], folder: str | PathLike[str] = "") -> Model:
    """Load "Tank.mo", "Lib.mo:Lib.Tank", "tank.py" or a bundled plant, with paths taken from `folder`.

    A `.py` model is code, and loading it runs that code.
    """
    text = fspath(source)
    if text in BUNDLED:
        model: Model = import_module(f".plants.{text}", __package__).model
        return model.copy()
    path, class_name = split_source(text, folder)
    if not path.exists():
        nearby = [file.name for file in path.parent.glob("*") if file.suffix in (".mo", ".py")]
        raise InputError(f"{path}: there is no such model.{suggest(path.name, [*nearby, *BUNDLED])}")
    if path.suffix.lower() == ".py" and not path.is_dir():
        if class_name:
            raise InputError(f'{path}: a .py file offers one `model`. Leave out ":{class_name}".')
        return _run_python(path)
    if path.suffix.lower() == ".mo" or path.is_dir():
        from .modelica import read_modelica

        return read_modelica(path, class_name)
    raise InputError(f"{path}: a model is a .mo file, a .py file, or one of {', '.join(BUNDLED)}.")


def split_source(source: str, folder: str | PathLike[str] = "") -> tuple[Path, str | None]:
    """The path and the class name in "Lib.mo:Lib.Tank"."""
    file, colon, class_name = source.rpartition(":")
    if not colon or len(file) < 2 or Path(folder, source).exists():  # one letter is a Windows drive
        return Path(folder, source), None
    return Path(folder, file), class_name


@contextmanager
def _neighbours_importable(folder: Path) -> Iterator[None]:
    """Let a model import the files beside it. None is cached, so the next load sees any edit."""
    before, was_off = set(sys.modules), sys.dont_write_bytecode
    sys.path.append(str(folder))  # last, so that a neighbour cannot stand in for a library
    sys.path_importer_cache.pop(str(folder), None)
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = was_off
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(str(folder))]
        for name in sys.modules.keys() - before:
            file, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
            if file and (Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)):
                del sys.modules[name]


def _run_python(path: Path) -> Model:
    try:
        with _neighbours_importable(path.resolve().parent):
            namespace = runpy.run_path(str(path), run_name="plantc_model")
    except SyntaxError as error:
        raise InputError(f"{error.filename or path}:{error.lineno or 1}: {error.msg}.") from None
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        cause = error if isinstance(error, PlantcError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}{f':{lines[-1]}' if lines else ''}: {cause}") from None
    model = namespace.get("model")
    if not isinstance(model, Model):
        raise InputError(f'{path}: the file must set a variable `model`, as in model = Model("tank").')
    with located(path):
        model.system()
    return model
