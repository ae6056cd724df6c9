"""An estimator and a controller as plain files, which `runtime` reads back."""

import ctypes
import io
import json
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ...models.errors import InputError, NumericalError
from ..control import Controller
from ..control.solvers import Sqp
from ..estimation import Estimator
from ..estimation.kernel import Kernel, NativeKernel
from ..estimation.late import LateKernel
from ..estimation.mhe_fallback import AssistedKernel
from ..estimation.mhe_inputs import BoundedInputKernel
from ..native.cache import load_compiled, recipe_of
from ..native.compiler import SUFFIX, CompileError, find_compiler
from ..native.memory import Block
from ..native.progress import waiting
from .runtime import host


def bare_kernel(estimator: Estimator) -> Kernel:
    return estimator.kernel.kernel if isinstance(estimator.kernel, LateKernel) else estimator.kernel


def freeze(estimator: Estimator, controller: Controller | None) -> dict[str, str | bytes]:
    freezer = _Freezer()
    about = {"host": host(), "estimator": freezer.kernel(bare_kernel(estimator))}
    if controller:
        about["controller"] = asdict(controller.design)
        freezer.functions("controller", {str(k): f for k, f in enumerate(controller.ipopt_functions())})
        if isinstance(solver := controller.solvers[0], Sqp):
            freezer.library("controller", solver.library)
            freezer.blocks["controller"] = solver.settings
    about |= {"threads": freezer.threads, "blocks": {n: list(b.fields) for n, b in freezer.blocks.items()}}
    arrays: dict[str, Any] = {f"{n}.{k}": v for n, b in freezer.blocks.items() for k, v in b.fields.items()}
    np.savez_compressed(archive := io.BytesIO(), **arrays)
    return {**freezer.files, "parts.json": json.dumps(about, indent=1), "arrays.npz": archive.getvalue()}


class _Freezer:
    def __init__(self) -> None:
        self.files: dict[str, str | bytes] = {}
        self.blocks: dict[str, Block] = {}
        self.threads: dict[str, bool] = {}

    def kernel(self, kernel: Kernel) -> dict[str, Any]:
        about: dict[str, Any] = {"layout": asdict(kernel.layout)}
        if isinstance(kernel, BoundedInputKernel):
            inner, count = self.kernel(kernel.kernels[0]), len(kernel.kernels)
            return about | {"inner": inner, "count": count, "bounds": kernel.bounds, "seed": kernel.seed}
        if not isinstance(kernel, NativeKernel):
            raise InputError(
                "only compiled code can be exported, and this estimator runs on the virtual machine. "
                "Install gcc, clang or plantc's `compiler` extra, and leave PLANTC_NATIVE unset."
            )
        self.library("estimator", kernel.library)
        self.blocks |= {"settings": kernel.settings, "state": kernel.state}
        if isinstance(kernel, AssistedKernel):
            self.functions("estimator", kernel.ipopt.functions)
        return about

    def functions(self, name: str, functions: Mapping[str, ca.Function]) -> None:
        self.files[f"{name}.functions.json"] = json.dumps(
            {key: f.serialize() for key, f in functions.items()}
        )

    def library(self, name: str, library: ctypes.CDLL) -> None:
        source, self.threads[name] = recipe_of(library)
        self.files[f"{name}.c"] = source
        if tuned := load_compiled(
            source, name, lambda path: Path(path).read_bytes(), threads=self.threads[name]
        ):
            self.files[f"{name}.tuned{SUFFIX}"] = tuned
        if compiler := find_compiler():
            with (
                tempfile.TemporaryDirectory() as folder,
                waiting(f"Compiling the {name} for other processors"),
            ):
                Path(folder, "source.c").write_text(source, encoding="utf-8")
                built = Path(folder, f"portable{SUFFIX}")
                try:
                    compiler.compile(Path(folder, "source.c"), built, compiler.flag_sets(portable=True))
                except CompileError as error:
                    raise NumericalError(
                        f"The {name} does not compile for other processors: {error}"
                    ) from None
                self.files[f"{name}.portable{SUFFIX}"] = built.read_bytes()
