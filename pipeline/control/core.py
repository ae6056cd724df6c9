"""A controller's verbs. Needs only NumPy, and is exported."""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real

import numpy as np

from ...models.errors import InputError, listing, suggest
from ..native.memory import Array, Block
from .design import SAME_TIME, Design
from .move import Move
from .search import Search
from .solvers import Solver


class Core:
    """States in, moves out. The `solvers` share `task`, and each is tried if the one before fails."""

    def __init__(self, design: Design, task: Block, solvers: Sequence[Solver]) -> None:
        self.design, self.task, self.solvers = design, task, solvers
        n, self._moved = len(design.states), tuple(entry.name for entry in design.inputs)
        self._state, self._applied = task["point"][:n], task["point"][n : n + len(self._moved)]
        self._state_low, self._state_high = np.reshape(design.state_bounds, (n, 2)).T
        self._max_move = design.of_inputs("max_move")
        self._variables, self._unknowns = frozenset(design.variables), frozenset(design.unknowns)
        self._ahead = design.step * (SAME_TIME + design.preview * np.arange(1, design.horizon + 1))
        self._first = task.memory.copy()
        self.reset()

    @property
    def native(self) -> bool:
        """Whether compiled code does the work."""
        return self.solvers[0].name == "sqp"

    def reset(self) -> None:
        """Go back to the start: the model's inputs, the study's set points, and nothing pinned."""
        self.task.memory[:] = self._first
        self._low, self._high = self.design.of_inputs("min"), self.design.of_inputs("max")
        self._pinned: dict[int, float] = {}
        self._plan: Array | None = None  # what is left of the last good one
        self._is_warm, self._search = False, Search(self.design, self.task, self.solvers)
        self._schedules: dict[int, tuple[Array, Array]] = {}
        for j, output in enumerate(self.design.outputs):
            if len(output.times) > 1:
                self._schedules[j] = np.array(output.times[1:]), np.array(output.setpoints)
            elif output.times:
                self.task["setpoints"][j] = output.setpoints[0]

    def pin(self, name: str, value: float) -> None:
        """Plan with this input fixed at `value`, as when its actuator is stuck or in manual."""
        j = _position("manipulated input", name, self._moved)
        self._low[j] = self._high[j] = self._pinned[j] = _finite(f'The value for "{name}"', value)

    def release(self, name: str) -> None:
        """Undo `pin`. The input moves on from where it was pinned."""
        j = _position("manipulated input", name, self._moved)
        self._pinned.pop(j, None)
        self._low[j], self._high[j] = self.design.inputs[j].min, self.design.inputs[j].max

    def step(
        self,
        t: float,
        state: Mapping[str, float],
        inputs: Mapping[str, float] | None = None,
        setpoints: Mapping[str, float] | None = None,
    ) -> Move:
        """The move to apply at time `t`, from an estimate or any mapping that has the states.

        `inputs` are the values now of inputs that are not manipulated, or of those that were not applied
        as last asked. `setpoints` replace the study's. Both hold until they are given again.
        """
        task, t = self.task, _finite("The time", t)
        values = self._read(state)
        if inputs is not None or setpoints is not None:
            self._take({} if inputs is None else inputs, {} if setpoints is None else setpoints)
        self._pose(t)
        solver, iterations = None, 0
        if math.isfinite(sum(values)):
            np.minimum(np.maximum(values, self._state_low), self._state_high, out=self._state)
            solver, failure, iterations = self._search.run(self._plan if self._is_warm else None)
        else:
            names = (n for n, v in zip(self.design.states, values, strict=True) if not math.isfinite(v))
            failure = f"the state has no finite value for {listing(names)}"
        if failure:
            task["plan"][:] = self._applied if self._plan is None else self._plan
            task["predicted"][:] = task["report"][2] = np.nan
        plan = np.minimum(np.maximum(task["plan"], task["low"]), task["high"])
        self._applied[:], self._is_warm = plan[0], not failure
        self._plan = np.concatenate([plan[1:], plan[-1:]])
        cost, moved = float(task["report"][2]), dict(zip(self._moved, plan[0].tolist(), strict=True))
        cost *= self.design.cost_size
        return Move(t, solver, failure, iterations, cost, self.design, moved, plan, task["predicted"].copy())

    def _pose(self, t: float) -> None:
        task = self.task
        task["time"][...] = t
        for j, (times, values) in self._schedules.items():
            task["setpoints"][j] = values[times.searchsorted(t + self._ahead, "right")]
        for j, value in self._pinned.items():
            self._applied[j] = value
        low, high = task["low"], task["high"]
        low[:], high[:] = self._low, self._high
        # An input that stands outside its limits comes inside at once, whatever its rate limit.
        inside = np.minimum(np.maximum(self._applied, self._low), self._high)
        np.maximum(self._low, inside - self._max_move, out=low[0])
        np.minimum(self._high, inside + self._max_move, out=high[0])

    def _read(self, state: Mapping[str, float]) -> list[float]:
        """An unknown that is left out keeps its last value."""
        if not hasattr(state, "keys"):
            raise InputError(
                f"The state must be an estimate, or give {listing(self.design.states)} by name, "
                f"not a {type(state).__name__}."
            )
        if not self._variables.issuperset(state.keys()):
            name = next(name for name in state.keys() if name not in self._variables)  # noqa: SIM118
            raise InputError(
                f'model {self.design.model} has no variable "{name}".{suggest(name, self.design.states)}'
            )
        values = []
        for k, name in enumerate(self.design.states):
            try:
                value = state[name]
            except KeyError:
                if name not in self._unknowns:
                    raise InputError(f'The state has no value for "{name}". Give every state.') from None
                value = self._state[k]
            values.append(value if type(value) is float else _number(f'The state "{name}"', value))
        return values

    def _take(self, inputs: Mapping[str, float], setpoints: Mapping[str, float]) -> None:
        """All is checked before anything changes."""
        held, outputs = self.design.held, self.design.outputs
        aimed = [output.name for output in outputs if output.times]
        given = _checked("input", inputs, (*held, *self._moved))
        for name, value in _checked("set point", setpoints, aimed).items():
            j = [output.name for output in outputs].index(name)
            self.task["setpoints"][j] = value
            self._schedules.pop(j, None)
        for name, value in given.items():
            if name in held:
                self.task["held"][held.index(name)] = value
            else:
                self._applied[self._moved.index(name)] = value


def _position(kind: str, name: str, names: Collection[str]) -> int:
    if name not in names:
        raise InputError(f'The controller has no {kind} "{name}".{suggest(name, names)}')
    return list(names).index(name)


def _checked(kind: str, given: Mapping[str, float], names: Collection[str]) -> dict[str, float]:
    if not hasattr(given, "items"):
        raise InputError(f"The {kind}s must be given by name, as a dict, not a {type(given).__name__}.")
    for name in given.keys():  # noqa: SIM118
        _position(kind, name, names)
    return {name: _finite(f'The {kind} "{name}"', value) for name, value in given.items()}


def _number(what: str, value: object) -> float:
    if not isinstance(value, Real):
        raise InputError(f"{what} must be one number, not {value!r:.60}.")
    return float(value)


def _finite(what: str, value: object) -> float:
    number = value if type(value) is float else _number(what, value)
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}.")
    return number
