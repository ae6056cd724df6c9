"""What a simulated closed loop hands back."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...models.system import Array
from ..diagnosis.findings import Event, Finding
from .design import Design
from .move import Move, violations

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """Series by name, with a value for each of `time`, and the controller's `moves` with their `seconds`.

    `values` are the plant's true ones, and `asked` the inputs as the controller set them. `faults` are
    those that were isolated or told by the end. `method` is the estimator's, or None for the true state.
    """

    design: Design
    time: Array
    values: Mapping[str, Array]
    setpoints: Mapping[str, Array]
    asked: Mapping[str, Array]
    readings: Mapping[str, Array]
    estimates: Mapping[str, Array]
    moves: tuple[Move, ...]
    seconds: Array
    faults: tuple[Finding, ...]
    events: tuple[Event, ...]
    rows_per_move: int
    method: str | None

    @property
    def cost(self) -> float:
        """The objective's terms for the true plant, summed over the moves, without the limits' penalty."""
        ends, total = slice(self.rows_per_move, None, self.rows_per_move), 0.0
        for output in self.design.outputs:
            y = self._before_moves(output.name)[ends]
            total += output.linear_weight * y.sum()
            if output.times:
                # Without preview, a move aims at the set point of its own time.
                aims = self.setpoints[output.name][
                    self.design.preview * self.rows_per_move :: self.rows_per_move
                ]
                total += output.weight * np.sum((y - aims[: len(y)]) ** 2)
        for entry in self.design.inputs:
            changes = np.diff(self.asked[entry.name], prepend=self.design.start[entry.name])
            total += entry.move_weight * np.sum(changes**2)
        return float(total)

    @property
    def failures(self) -> int:
        """How many moves had no solution, and followed the last good plan."""
        return sum(move.failed for move in self.moves)

    @property
    def rms(self) -> dict[str, float]:
        """The root mean square of each true variable's distance from its set point."""
        return {n: float(np.sqrt(np.mean((self.values[n] - aim) ** 2))) for n, aim in self.setpoints.items()}

    @property
    def violated(self) -> dict[str, float]:
        """The limits that the true plant passed after its start, each with its largest violation."""
        return violations(
            self.design, np.array([self.values[output.name][1:] for output in self.design.outputs])
        )

    @property
    def unmet(self) -> dict[str, int]:
        """The limits that the controller could not plan to keep, each with its number of such moves."""
        return dict(Counter(limit for move in self.moves for limit in move.violated))

    def frame(self) -> "pd.DataFrame":
        """`time`, every variable, NAME_setpoint, NAME_asked, NAME_reading, NAME_estimate and `failed`."""
        import pandas as pd

        kinds = {
            "setpoint": self.setpoints,
            "asked": self.asked,
            "reading": self.readings,
            "estimate": self.estimates,
        }
        failed = np.zeros(len(self.time), int)
        failed[: -1 : self.rows_per_move] = [move.failed for move in self.moves]
        extras = [(f"{name}_{kind}", v) for kind, series in kinds.items() for name, v in series.items()]
        columns = {"time": self.time, **self.values}
        for title, values in [*extras, ("failed", failed)]:
            while title in columns:  # the model's own names come first
                title += "_"
            columns[title] = values
        return pd.DataFrame(columns)

    def _before_moves(self, name: str) -> Array:
        is_input = name in self.asked or name in self.design.held
        return np.append(np.nan, self.values[name][:-1]) if is_input else self.values[name]

    def __repr__(self) -> str:
        return f"ClosedLoop({len(self.moves)} moves, cost={self.cost:.6g}, failures={self.failures})"
