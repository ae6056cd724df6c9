"""What a controller hands back. Needs only NumPy, and is exported."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...models.errors import suggest
from ..native.memory import Array
from .design import Design

LIMIT_TOLERANCE = 1e-6  # of a variable's size


@dataclass(frozen=True, eq=False, repr=False)
class Move(Mapping[str, float]):
    """The inputs to apply from `time` on, by name: `move["q"]`.

    `solver` is the one whose answer this is. If none had one, `failure` says why, and the inputs follow
    the last good plan. `cost` is the objective over the horizon, without the limits' penalty.
    """

    time: float
    solver: str | None
    failure: str | None
    iterations: int
    cost: float
    _design: Design
    _inputs: dict[str, float]
    _plan: Array
    _predicted: Array

    def __getitem__(self, name: str) -> float:
        if name not in self._inputs:
            raise KeyError(f'"{name}" is not manipulated.{suggest(name, self._inputs)}')
        return self._inputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._inputs)

    def __len__(self) -> int:
        return len(self._inputs)

    @property
    def failed(self) -> bool:
        return self.failure is not None

    @property
    def plan(self) -> dict[str, Array]:
        """Each input's planned values, this move first."""
        return dict(zip(self._inputs, self._plan.T, strict=True))

    @property
    def predicted(self) -> dict[str, Array]:
        """Each tracked variable at the end of each step of the horizon. NaN after a failure."""
        return {output.name: row for output, row in zip(self._design.outputs, self._predicted, strict=True)}

    @property
    def violated(self) -> dict[str, float]:
        """The limits that the plan cannot keep, such as "level.max", each with its largest violation."""
        return violations(self._design, self._predicted)

    def __repr__(self) -> str:
        notes = [f"{name}={value:.6g}" for name, value in self.items()]
        notes += [f"failure={self.failure!r}"] * self.failed
        notes += [f"violated={self.violated}"] * bool(self.violated)
        return f"Move(time={self.time:g}, {', '.join(notes)})"


def violations(design: Design, series: Array) -> dict[str, float]:
    """The largest violation of each limit that a row of `series`, one for each output, passes."""
    extremes = zip(design.outputs, np.min(series, 1).tolist(), np.max(series, 1).tolist(), strict=True)
    return {
        f"{output.name}.{side}": beyond
        for output, lowest, highest in extremes
        for side, beyond in (("min", output.min - lowest), ("max", highest - output.max))
        if beyond > LIMIT_TOLERANCE * output.size
    }
