"""A controller's problem as plain data. Needs only NumPy, and is exported."""

from dataclasses import dataclass

import numpy as np

from ..native.memory import Array, Block

SAME_TIME = 1e-6  # of a step; rounding must not put a scheduled change off by a whole one


@dataclass(frozen=True)
class Input:
    """A manipulated input. `size` is its typical size, and `max_move` the most it changes in a step."""

    name: str
    size: float
    min: float
    max: float
    max_move: float
    move_weight: float


@dataclass(frozen=True)
class Output:
    """A tracked variable. `penalty` is the cost of passing a limit by one unit. `times` start `setpoints`."""

    name: str
    size: float
    min: float
    max: float
    weight: float
    linear_weight: float
    penalty: float
    times: tuple[float, ...]
    setpoints: tuple[float, ...]


@dataclass(frozen=True)
class Design:
    """Minimise, over `moves` values of the inputs, the last of which is held to the end of the horizon,

        sum over steps 1..horizon of  weight (setpoint - y)^2 + linear_weight y + penalty violation
        + sum over moves of  move_weight (change in u)^2.

    y is taken at the end of each step, before the next move. All is in the model's own units; the solvers
    divide each variable by its size and the objective by `cost_size`.
    """

    model: str
    step: float
    horizon: int
    moves: int
    preview: bool
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    cost_size: float
    states: tuple[str, ...]  # the unknowns among them
    unknowns: tuple[str, ...]
    held: tuple[str, ...]  # the inputs that are not manipulated
    algebraics: tuple[str, ...]
    variables: tuple[str, ...]  # all of the model's names
    start: dict[str, float]
    state_bounds: tuple[tuple[float, float], ...]

    def of_inputs(self, field: str) -> Array:
        return np.array([getattr(entry, field) for entry in self.inputs], dtype=float)

    def of_outputs(self, field: str) -> Array:
        return np.array([getattr(entry, field) for entry in self.outputs], dtype=float)

    def scaled(self) -> dict[str, Array]:
        """The weights and limits as the solvers see them."""
        u, y = self.of_inputs("size"), self.of_outputs("size")
        return {
            "move_weight": self.of_inputs("move_weight") * u**2 / self.cost_size,
            "max_move": self.of_inputs("max_move") / u,
            "weight": self.of_outputs("weight") * y**2 / self.cost_size,
            "linear_weight": self.of_outputs("linear_weight") * y / self.cost_size,
            "penalty": self.of_outputs("penalty") * y / self.cost_size,
            "floor": self.of_outputs("min") / y,
            "ceiling": self.of_outputs("max") / y,
        }

    def task(self) -> Block:
        """What a solver reads and writes at each step, in the order of pc_call in c/sqp.c.

        `point` is the states, the inputs as last applied, and a guess for the algebraic variables.
        """
        plan, outputs = np.zeros((self.moves, len(self.inputs))), np.zeros((len(self.outputs), self.horizon))
        names = (*self.states, *(entry.name for entry in self.inputs), *self.algebraics)
        return Block(
            {
                "time": 0.0,
                "point": [self.start[name] for name in names],
                "held": [self.start[name] for name in self.held],
                "setpoints": outputs,
                "low": plan,
                "high": plan,
                "plan": plan,
                "predicted": outputs,
                "report": np.zeros(3),
            }
        )
