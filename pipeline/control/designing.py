"""From the `[control]` table to a controller's problem, with its names checked and its sizes found."""

import math
from collections.abc import Iterable

from ...models import InputError, System
from ...models.errors import located, suggest
from ..estimation.problem import Problem
from .design import Design, Input, Output
from .settings import ControlSettings, Manipulated, Tracked

# Each is for a variable in units of its size.
DEFAULT_WEIGHT, DEFAULT_MOVE_WEIGHT = 1.0, 0.1
PENALTY = 1e5  # times the largest weight


def design_of(problem: Problem, settings: ControlSettings) -> Design:
    system, inputs = problem.system, []
    for name, manipulated in settings.manipulate.items():
        with located(f"[control] manipulate.{name}"):
            if name in problem.unknowns:
                raise InputError("this is also under [unknowns]. Remove one of the two.")
            inputs.append(_input(system, name, manipulated, settings.step))
    starts, sizes, weights = system.evaluate(), {}, {}
    for name, tracked in settings.track.items():
        with located(f"[control] track.{name}"):
            sizes[name] = _output_size(system, name, tracked, starts)
        default = DEFAULT_WEIGHT / sizes[name] ** 2 if tracked.setpoint else 0.0
        weights[name] = default if tracked.weight is None else tracked.weight
    cost_size = max(
        *(weights[name] * size**2 for name, size in sizes.items()),
        *(abs(settings.track[name].linear_weight) * size for name, size in sizes.items()),
        *(entry.move_weight * entry.size**2 for entry in inputs),
    )
    cost_size = cost_size or 1.0
    outputs = [
        Output(
            name,
            sizes[name],
            tracked.min,
            tracked.max,
            weights[name],
            tracked.linear_weight,
            penalty=PENALTY * tracked.limit_weight * cost_size / sizes[name],
            times=tuple(time for time, _ in tracked.setpoint or ()),
            setpoints=tuple(value for _, value in tracked.setpoint or ()),
        )
        for name, tracked in settings.track.items()
    ]
    return Design(
        model=system.name,
        step=settings.step,
        horizon=settings.horizon,
        moves=settings.moves or settings.horizon,
        preview=settings.preview,
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        cost_size=cost_size,
        states=system.states,
        unknowns=tuple(n for n, unknown in zip(system.states, problem.is_unknown, strict=True) if unknown),
        held=tuple(name for name in system.inputs if name not in settings.manipulate),
        algebraics=system.algebraics,
        variables=tuple(starts),
        start={name: starts[name] for name in (*system.states, *system.inputs, *system.algebraics)},
        state_bounds=tuple((system.variable(n).min, system.variable(n).max) for n in system.states),
    )


def _input(system: System, name: str, manipulated: Manipulated, step: float) -> Input:
    if name not in system.inputs:
        role = (
            f"its role is {system.variables[name].role}" if name in system.variables else "it has none such"
        )
        raise InputError(
            f"only an input of model {system.name} can be manipulated, and {role}."
            + suggest(name, system.inputs)
        )
    variable = system.variable(name)
    low, high = max(manipulated.min, variable.min), min(manipulated.max, variable.max)
    if low > high:
        raise InputError(
            f"its limits lie outside the model's bounds, {variable.min:g} to {variable.max:g}. Change either."
        )
    size = _first_size([variable.nominal, system.start[name], high - low, low, high])
    move_weight = manipulated.move_weight
    return Input(
        name,
        size,
        low,
        high,
        max_move=step * (manipulated.max_rate or math.inf),
        move_weight=DEFAULT_MOVE_WEIGHT / size**2 if move_weight is None else move_weight,
    )


def _output_size(system: System, name: str, tracked: Tracked, starts: dict[str, float]) -> float:
    nominal = system.variable(name).nominal
    usual = max(abs(value) for _, value in [*(tracked.setpoint or ()), (0, starts[name])])
    return _first_size([nominal, usual, *sorted([abs(tracked.min), abs(tracked.max)])])


def _first_size(candidates: Iterable[float | None]) -> float:
    return next((abs(size) for size in candidates if size and math.isfinite(size)), 1.0)
