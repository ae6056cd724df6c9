"""The study's keys for control."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...models.settings import Bound, Count, NonNegative, Number, Positive, Settings
from ..diagnosis.faults import Fault

Pairs = tuple[tuple[float, float], ...]


def _pairs(entry: Any) -> Any:
    entry = entry.tolist() if hasattr(entry, "tolist") else entry
    if not isinstance(entry, list | tuple):
        return [(0.0, entry)]
    if not entry or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in entry):
        raise ValueError("expected a number, or [time, value] pairs such as [[0, 1.5], [60, 2.0]]")
    return entry


def _in_order(pairs: Pairs) -> Pairs:
    for (earlier, _), (later, _) in pairwise(pairs):
        if later <= earlier:
            raise ValueError(f"the times must rise, but {later:g} follows {earlier:g}")
    return pairs


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads `tank1.k = 2` as a table `tank1`."""
    if not isinstance(table, Mapping):
        return table
    names: dict[str, Any] = {}
    for key, entry in table.items():
        names |= (
            _dotted(entry, f"{prefix}{key}.") if isinstance(entry, Mapping) else {f"{prefix}{key}": entry}
        )
    return names


Schedule = Annotated[tuple[tuple[Number, Number], ...], BeforeValidator(_pairs), AfterValidator(_in_order)]
Schedules = Annotated[dict[str, Schedule], BeforeValidator(_dotted)]


class _Limited(Settings):
    min: Bound = -float("inf")
    max: Bound = float("inf")

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if not self.min <= self.max or self.min == float("inf") or self.max == -float("inf"):
            raise ValueError(f"no value lies between min {self.min:g} and max {self.max:g}")
        return self


class Manipulated(_Limited):
    """An input that the controller sets. Its limits are hard, and `max_rate` is per unit of time."""

    max_rate: Positive | None = None
    move_weight: NonNegative | None = None


class Tracked(_Limited):
    """A variable in the objective. Its limits are soft."""

    setpoint: Schedule | None = None
    weight: NonNegative | None = None
    linear_weight: Number = 0.0
    limit_weight: Positive = 1.0

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.setpoint is None and self.weight:
            raise ValueError("a weight needs a setpoint. Add one, or use linear_weight")
        if self.setpoint is None and not {"linear_weight", "min", "max"} & self.model_fields_set:
            raise ValueError("give a setpoint, a linear_weight, a min or a max")
        if self.setpoint and self.setpoint[0][0] > 0:
            raise ValueError(f"the setpoint has no value before time {self.setpoint[0][0]:g}. Start it at 0")
        return self


class ScheduledFault(Fault):
    """A fault of the simulated plant. At the time `told`, the loop is told of it."""

    told: Number | None = None

    @model_validator(mode="after")
    def _told_afterwards(self) -> Self:
        if self.told is not None and self.told < self.onset:
            raise ValueError(f"told = {self.told:g} is before the onset, {self.onset:g}")
        return self


def _keys(fault: Any) -> Any:
    return fault.model_dump(include=set(ScheduledFault.model_fields)) if isinstance(fault, Fault) else fault


class ControlSettings(Settings):
    """The `[control]` table."""

    step: Positive
    horizon: Annotated[Count, Field(le=2000)] = 20
    moves: Count | None = None
    manipulate: dict[str, Manipulated]
    track: dict[str, Tracked]
    preview: bool = False
    solver: Literal["sqp", "ipopt"] = "sqp"

    # The simulated loop
    stop: Positive | None = None
    sample: Positive | None = None
    seed: Annotated[int, Field(ge=0, lt=2**53)] = 0
    sensor_noise: bool = True
    process_noise: bool = False
    inputs: Schedules = Field(default_factory=dict)
    plant: Schedules = Field(default_factory=dict)
    plant_model: str | None = None
    faults: tuple[Annotated[ScheduledFault, BeforeValidator(_keys)], ...] = ()
    diagnose: bool = False

    @model_validator(mode="after")
    def _is_a_problem(self) -> Self:
        if not self.manipulate:
            raise ValueError("manipulate names no input. Add one, as in manipulate.q = { min = 0, max = 2 }")
        if not self.track:
            raise ValueError("track names no variable. Add one, as in track.level = { setpoint = 1.5 }")
        if self.moves and self.moves > self.horizon:
            raise ValueError(f"moves = {self.moves} is more than the horizon, {self.horizon}. Lower it")
        return self
