"""An estimator as C99, with a header and an example program."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...models import Model, PlantcWarning
from ...models.errors import listing
from ..estimation import Estimator
from ..estimation.kernel import NativeKernel
from ..native.cache import recipe_of
from ..native.emit import literal
from ..native.memory import Block
from .freezing import bare_kernel
from .rendering import identifiers, render


def c_files(name: str, estimator: Estimator) -> dict[str, str]:
    kernel, layout, model = bare_kernel(estimator), estimator.layout, estimator.problem.model
    if not isinstance(kernel, NativeKernel):
        _warn('No C sources are written, as they need unknown_inputs = "estimate".')
        return {}
    if late := [sensor for sensor, delay in zip(layout.sensors, layout.delays, strict=True) if delay]:
        _warn(f"No C sources are written, as only Python can place the late samples of {listing(late)}.")
        return {}
    method = estimator.method  # its settings leave an MHE to itself, with no IPOPT to ask
    values = {
        "name": name,
        "NAME": name.upper(),
        "layout": layout,
        "inputs": _entries(model, layout.inputs),
        "sensors": _entries(model, layout.sensors),
        "names": _entries(model, layout.names),
        "step": literal(estimator.problem.step or min(estimator.problem.plan.max_step, 1.0)),
        "size": len(method.state.memory) + len(kernel.work),
        "source": recipe_of(kernel.library)[0],
        "settings": _initialiser(method.settings),
        "state": _initialiser(method.state),
    }
    suffixes = {"estimator.h": ".h", "estimator.c": ".c", "example.c": "_example.c"}
    return {f"c/{name}{suffix}": render(template, **values) for template, suffix in suffixes.items()}


def _entries(model: Model, names: Sequence[str]) -> list[dict[str, str]]:
    return [
        {"name": name, "word": word, "about": f"{model[name].label} {model[name].description}".strip()}
        for name, word in zip(names, identifiers(names), strict=True)
    ]


def _initialiser(block: Block) -> str:
    """C fills with zeros all that is left out."""
    lines = []
    for field, array in block.fields.items():
        numbers = [literal(value) for value in np.trim_zeros(array.ravel(), "b")]
        text = ",\n    ".join(", ".join(numbers[k : k + 6]) for k in range(0, len(numbers), 6)) or "0.0"
        lines.append(f"  .{field} = {{{text}}},\n" if array.ndim else f"  .{field} = {text},\n")
    return "{\n" + "".join(lines) + "}"


def _warn(message: str) -> None:
    warnings.warn(message, PlantcWarning, stacklevel=3)
