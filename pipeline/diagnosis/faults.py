"""The four kinds of fault, and what each does to inputs and readings."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal, TypeVar

import numpy as np

from ...models.errors import InputError, suggest
from ...models.settings import Number, Settings
from ...models.system import Array

Kind = Literal["stuck", "bias", "failed", "drift"]
Value = TypeVar("Value", float, Array)

SAME_TIME = 1e-12  # relative; rounding must not push an onset to the next row


class Fault(Settings):
    """From `onset` on, in the model's time unit:

    - `stuck`: the input `target` stays at `size`, whatever is asked of it;
    - `bias`: the sensor `target` reads `size` too high;
    - `failed`: the sensor reads `size` plus its noise, whatever the plant does;
    - `drift`: the sensor reads `size * (t - onset)` too high.
    """

    kind: Kind
    target: str
    onset: Number
    size: Number

    def check(self, inputs: Collection[str], sensors: Collection[str]) -> None:
        """Refuse a target that this kind of fault cannot have."""
        role, names = ("input", inputs) if self.kind == "stuck" else ("sensor", sensors)
        if self.target not in names:
            raise InputError(
                f'a "{self.kind}" fault needs one of the {role}s as its target, not "{self.target}".'
                + suggest(self.target, names)
            )

    def is_active(self, t: Any) -> Any:
        return t >= self.onset - SAME_TIME * abs(self.onset)

    def distort(self, t: Value, healthy: Value) -> Value:
        """The target's value with this fault, at one time or many. A sensor's noise comes on top."""
        faulty: Any = self.size
        if self.kind == "bias":
            faulty = healthy + self.size
        elif self.kind == "drift":
            faulty = healthy + self.size * (t - self.onset)
        values: Any = np.where(self.is_active(t), faulty, healthy)
        return values if values.ndim else float(values)  # type: ignore[return-value]


def distort_inputs(faults: Iterable[Fault], t: Value, inputs: Mapping[str, Value]) -> dict[str, Value]:
    """What the plant gets when `inputs` are asked for."""
    return _distort([fault for fault in faults if fault.kind == "stuck"], t, inputs)


def distort_readings(faults: Iterable[Fault], t: Value, values: Mapping[str, Value]) -> dict[str, Value]:
    """What the sensors read, before noise, when their variables have these values."""
    return _distort([fault for fault in faults if fault.kind != "stuck"], t, values)


def _distort(faults: list[Fault], t: Value, values: Mapping[str, Value]) -> dict[str, Value]:
    distorted = dict(values)
    # A failed sensor shows none of its other faults.
    for fault in sorted(faults, key=lambda fault: (fault.kind == "failed", fault.onset)):
        if fault.target in distorted:
            distorted[fault.target] = fault.distort(t, distorted[fault.target])
    return distorted
