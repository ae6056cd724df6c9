"""The files of an exported Python package."""

import ast
import keyword
import re
import sys
from collections.abc import Collection
from pathlib import Path

import casadi as ca

from ...models import InputError
from ..control import Controller
from ..estimation import Estimator
from .freezing import freeze
from .rendering import identifier, render

_TAKEN = {"c", "pc", "numpy", "casadi", "plantc", "pip", "setuptools", *sys.stdlib_module_names}
_FOLDERS = {
    "models": Path(sys.modules[InputError.__module__].__file__ or "").parent,
    "pipeline": Path(__file__).parents[1],
}


def package_name(given: str | None, model: str) -> str:
    """A name that Python, pip and C all accept, and that hides no other module."""
    if given is None:
        name = identifier(model).strip("_")
        return name if _is_free(name) else f"plant_{name}".strip("_")
    if not _is_free(given):
        raise InputError(
            f'--name "{given}" cannot name a package. Use letters, digits and underscores, start with a '
            "letter, and avoid Python's keywords and the names of its own modules."
        )
    return given


def package_files(name: str, estimator: Estimator, controller: Controller | None) -> dict[str, str | bytes]:
    """One folder, which Python can import as it lies and pip can install."""
    is_mhe = estimator.layout.method == "mhe"
    entries = ["pipeline.export.runtime"]
    entries += ["pipeline.estimation.mhe_fallback", "pipeline.estimation.mhe_inputs"] * is_mhe
    entries += ["pipeline.export.runtime_control"] * bool(controller)
    files = {f"_parts/{path}": content for path, content in freeze(estimator, controller).items()}
    packages = {"_runtime"}
    for module, source in _with_imports(entries).items():
        files[f"_runtime/{module.replace('.', '/')}.py"] = source
        packages |= {".".join(["_runtime", *module.split(".")[:end]]) for end in (1, -1)}
    files |= {f"{package.replace('.', '/')}/__init__.py": "" for package in packages}
    for file in ("__init__.py", "pyproject.toml"):
        files[file] = render(
            file,
            name=name,
            layout=estimator.layout,
            has_controller=bool(controller),
            casadi=ca.__version__ if is_mhe or controller else None,
            packages=sorted(packages),
        )
    return {f"{name}/{path}": content for path, content in files.items()}


def _is_free(name: str) -> bool:
    is_word = re.fullmatch(r"[A-Za-z]([A-Za-z0-9_]*[A-Za-z0-9])?", name)
    return bool(is_word) and not keyword.iskeyword(name) and name.lower() not in _TAKEN


def _with_imports(entries: Collection[str]) -> dict[str, str]:
    """The source of these modules of ours, and of all that they import at their top."""
    sources: dict[str, str] = {}
    pending = list(entries)
    while pending:
        if (module := pending.pop()) in sources:
            continue
        top, *rest = parts = module.split(".")
        sources[module] = _FOLDERS[top].joinpath(*rest).with_suffix(".py").read_text(encoding="utf-8")
        for node in ast.parse(sources[module]).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                pending.append(".".join([*parts[: -node.level], node.module or ""]))
    return sources
