"""What an exported package runs: plantc's own verbs, on the parts that `freezing` wrote beside them."""

import ctypes
import json
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import PlantcError
from ..estimation.core import Core
from ..estimation.kernel import Kernel, NativeKernel
from ..estimation.layout import Layout
from ..estimation.results import Estimates
from ..native.cache import load_library
from ..native.compiler import SUFFIX, find_compiler, processor
from ..native.memory import Block


def host() -> dict[str, str]:
    return {"platform": f"{sys.platform} {platform.machine()}", "processor": processor()}


class Parts:
    """A folder with parts.json, arrays.npz and each library's source and builds."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.about = json.loads((folder / "parts.json").read_text(encoding="utf-8"))

    def block(self, name: str) -> Block:
        with np.load(self.folder / "arrays.npz", allow_pickle=False) as arrays:
            return Block({field: arrays[f"{name}.{field}"] for field in self.about["blocks"][name]})

    def functions(self, name: str) -> dict[str, Any]:
        import casadi

        texts = json.loads((self.folder / f"{name}.functions.json").read_text(encoding="utf-8"))
        return {key: casadi.Function.deserialize(text) for key, text in texts.items()}

    def library(self, name: str) -> ctypes.CDLL:
        built_on, threads = self.about["host"], self.about["threads"][name]
        return _library(self.folder, name, threads, built_on["platform"], built_on["processor"])


@cache
def _library(folder: Path, name: str, threads: bool, built_for: str, tuned_for: str) -> ctypes.CDLL:
    """The build for this very processor, or else a new one, or else the one for any of its family."""
    is_same_platform = built_for == host()["platform"]
    if is_same_platform and tuned_for == processor():
        with suppress(OSError):
            return ctypes.CDLL(os.fspath(folder / f"{name}.tuned{SUFFIX}"))
    source = (folder / f"{name}.c").read_text(encoding="utf-8")
    if find_compiler() and (library := load_library(source, f"the {name}", threads)):
        return library
    if is_same_platform:
        with suppress(OSError):
            return ctypes.CDLL(os.fspath(folder / f"{name}.portable{SUFFIX}"))
    raise PlantcError(
        f"This {name} was built for {built_for}, and does not load here. "
        "Install gcc, clang or the ziglang package, and it will build itself."
    )


class ExportedEstimator(Core):
    def __init__(self, parts: Parts) -> None:
        super().__init__(_kernel(parts, parts.about["estimator"]))

    def run(self, time: ArrayLike, inputs: Any = None, readings: Any = None) -> Estimates:
        """`step` on each row. Inputs and readings are arrays by name, or tables with a column for each."""
        return self.run_rows(self.rows(time, inputs, readings))


def _kernel(parts: Parts, about: dict[str, Any]) -> Kernel:
    layout = Layout(**tuples(about["layout"]))
    if "bounds" in about:
        from ..estimation.mhe_inputs import BoundedInputKernel

        kernels = [_kernel(parts, about["inner"]) for _ in range(about["count"])]
        return BoundedInputKernel(layout, kernels, about["bounds"], about["seed"])
    pieces = parts.library("estimator"), layout, parts.block("settings"), parts.block("state")
    if layout.method == "mhe":
        from ..estimation.mhe_fallback import AssistedKernel

        return AssistedKernel(*pieces, lambda: parts.functions("estimator"))
    return NativeKernel(*pieces)


def tuples(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has only lists."""
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
