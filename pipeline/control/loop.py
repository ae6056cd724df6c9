"""A plant, an estimator and a controller in one simulated loop, tolerant of faults if it has a monitor."""

import math
import time as clock
from collections.abc import Mapping

import numpy as np

from ...models import InputError
from ...models.system import Array
from ..diagnosis import Monitor
from ..diagnosis.findings import plain
from ..estimation import Estimator
from ..native.progress import waiting
from .controller import Controller
from .design import SAME_TIME
from .move import Move
from .plant import SimulatedPlant, scheduled
from .record import ClosedLoop
from .settings import ControlSettings

MOST_VALUES = 200_000_000
_WHOLE = 1e-3  # how near a ratio of times must be to a whole number, since 1/60 is written 0.0166667


def timing(settings: ControlSettings, width: int) -> tuple[Array, int, int]:
    """The rows' times, and the rows from one move to the next and from one reading to the next."""
    step, sample = settings.step, settings.sample or settings.step
    ratio = max(step / sample, sample / step)
    if not math.isfinite(ratio) or abs(ratio / round(ratio) - 1) > _WHOLE:
        raise InputError(
            f"[control] sample: either of step = {step:g} and sample = {sample:g} must be a whole multiple "
            f"of the other, but their ratio is {ratio:.4g}."
        )
    per_move, per_reading = (round(ratio), 1) if sample <= step else (1, round(ratio))
    stop = settings.stop or _last_event(settings) + 3 * settings.horizon * step
    rows = stop / step * per_move
    if rows * width > MOST_VALUES:
        raise InputError(
            f"[control] stop: {stop:g} would make {rows:.3g} rows. Stop earlier, or sample less often."
        )
    rows = math.floor(rows + min(0.5, 1e-4 * rows))
    if rows < per_move:
        raise InputError(f"[control] stop: {stop:g} is before the end of the first step, {step:g}.")
    time = np.arange(rows + 1) * step / per_move
    return np.array([float(f"{t:.14g}") for t in time]), per_move, per_reading


def run_loop(
    plant: SimulatedPlant,
    estimator: Estimator | Monitor | None,
    controller: Controller,
    known: Mapping[str, Array],
    per_move: int,
    per_reading: int,
) -> ClosedLoop:
    """At each row: read the sensors, estimate, and move if a move is due.

    With no estimator the controller gets the true state. `known` are inputs that both are given.
    """
    time, design, settings = plant.time, controller.design, controller.options
    monitor = estimator if isinstance(estimator, Monitor) else None
    sensors, estimated = (estimator.layout.sensors, estimator.layout.names) if estimator else ((), ())
    asked, readings, estimates = (
        {name: np.full(len(time), np.nan) for name in names}
        for names in (settings.manipulate, sensors, estimated)
    )
    untold = [(fault.told, plain(fault)) for fault in settings.faults if fault.told is not None]
    moves: list[Move] = []
    seconds: list[float] = []
    told: dict[str, float] = {}
    with waiting("Running the closed loop", len(time)) as report:
        for row, t in enumerate(time.tolist()):
            true = plant.advance(row)
            for entry in [entry for entry in untold if entry[0] <= t + SAME_TIME * time[1]]:
                untold.remove(entry)
                if monitor:
                    monitor.tell(entry[1])
                else:
                    told[entry[1].target] = entry[1].size
            inputs = {name: float(series[row]) for name, series in known.items()}
            state: Mapping[str, float] = {name: true[name] for name in design.states if name in true}
            if estimator:
                read = plant.read(row) if row % per_reading == 0 else {}
                state = estimator.step(t, None, read)
                for name, value in read.items():
                    readings[name][row] = value
                for name, series in estimates.items():
                    series[row] = state[name]
            if row % per_move == 0 and row < len(time) - 1:
                stuck = monitor.stuck if monitor else told
                for name in settings.manipulate:
                    controller.pin(name, stuck[name]) if name in stuck else controller.release(name)
                held = {name: stuck.get(name, value) for name, value in inputs.items()}
                began = clock.perf_counter()
                moves.append(controller.step(t, state, held or None))
                seconds.append(clock.perf_counter() - began)
                inputs |= moves[-1]
            if estimator and inputs:
                estimator.hold(inputs)
            plant.apply(row, {**inputs, **moves[-1]})
            for name, value in moves[-1].items():
                asked[name][row] = value
            report(row)
    if monitor and settings.diagnose:
        monitor.conclude()
    return ClosedLoop(
        design,
        time,
        plant.values,
        {n: scheduled(aim.setpoint, time, np.nan) for n, aim in settings.track.items() if aim.setpoint},
        asked,
        readings,
        estimates,
        tuple(moves),
        np.array(seconds),
        monitor.faults if monitor else (),
        monitor.events if monitor and settings.diagnose else (),
        per_move,
        estimator.layout.method if estimator else None,
    )


def _last_event(settings: ControlSettings) -> float:
    setpoints = (tracked.setpoint for tracked in settings.track.values() if tracked.setpoint)
    schedules = [*setpoints, *settings.inputs.values(), *settings.plant.values()]
    return max([0.0, *(pairs[-1][0] for pairs in schedules), *(f.told or f.onset for f in settings.faults)])
