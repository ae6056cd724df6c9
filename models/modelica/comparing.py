"""Checking a mirror by reading it back."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import NumericalError
from ..model import Model
from .reading import read_modelica


@dataclass(frozen=True)
class Comparison:
    """`difference` is the largest among `count` values: relative, or absolute for a value below 1."""

    count: int
    difference: float
    worst: str

    @property
    def is_same(self) -> bool:
        return self.difference < 1e-8


def read_back(model: Model, text: str) -> Comparison:
    """Compare every variable and rate with those of a Modelica text, at the start and near it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mirror.mo")
        path.write_bytes(text.encode())
        mirror = read_modelica(path).system()
    system, random = model.system(), np.random.default_rng(0)
    names = [*system.states, *system.inputs, *system.parameters]
    differences: dict[str, float] = {}
    for spread in (0.0, 0.02, 0.02):
        moved = system.starts(names) + spread * system.scales(names) * random.random(len(names))
        values = {n: v for n, v in zip(names, moved.tolist(), strict=True) if spread and n in mirror.start}
        try:
            expected = system.evaluate(values, time=spread)
        except NumericalError:
            if spread:
                continue
            raise
        found = mirror.evaluate(values, time=spread)
        for name, value in expected.items():
            differences[name] = max(differences.get(name, 0.0), _difference(value, found.get(name, math.nan)))
    worst = max(differences, key=differences.__getitem__, default="")
    return Comparison(len(differences), differences.get(worst, 0.0), worst)


def _difference(a: float, b: float) -> float:
    if math.isfinite(a) and math.isfinite(b):
        return abs(a - b) / max(1.0, abs(a))
    return math.inf if math.isfinite(a) or math.isfinite(b) else 0.0
