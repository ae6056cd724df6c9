"""The simulated plant of a closed loop: its true values, its noise and its faults."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...models import InputError, Model, NumericalError, Unknown, augment
from ...models.errors import located
from ...models.system import Array
from ..diagnosis.faults import distort_inputs, distort_readings
from ..estimation.problem import Problem
from ..simulation import Simulator
from .design import SAME_TIME
from .settings import ControlSettings, Pairs


def scheduled(pairs: Pairs | Array, time: Array, before: float) -> Array:
    """A schedule's value at each of these even times. `before` holds until its first entry."""
    times, values = np.transpose(pairs)
    slack = SAME_TIME * (time[1] - time[0])
    return np.asarray(np.append(before, values)[np.searchsorted(times, time + slack, "right")])


class SimulatedPlant:
    """`model` with the values of `[control] plant`, along `time`. `values` fills up row by row.

    A row has the variables as the sensors saw them, and the inputs that the plant got from then on.
    """

    def __init__(self, model: Model, problem: Problem, settings: ControlSettings, time: Array) -> None:
        self.time, self._faults, self._sensors = time, settings.faults, problem.sensors
        for k, fault in enumerate(settings.faults, 1):
            with located(f"[control] faults, number {k}"):
                fault.check(problem.system.inputs, self._sensors)
        for name, pairs in settings.plant.items():
            with located(f"[control] plant.{name}"):
                _check_true_value(model, name, pairs, settings)
        with located("[control] plant"):
            model = model.with_values({n: p[0][1] for n, p in settings.plant.items() if p[0][0] <= 0})
            starts = model.system().evaluate()
            changing = {n: p for n, p in settings.plant.items() if p[-1][0] > 0 or model[n].role == "input"}
            for name, pairs in changing.items():
                for _, value in pairs:
                    model.with_values({name: value})  # refuses a value out of bounds
            moving = augment(model, {n: Unknown() for n in changing if model[n].role == "parameter"})
        wanted = [
            *model.names("input", "algebraic", "intermediate", "output"),
            *self._sensors,
            *settings.track,
        ]
        wanted += [name for name in problem.unknowns if name in model]
        self._inputs = model.names("input")
        self._simulator = Simulator(moving, float(time[1] - time[0]), problem.integrator, wanted)
        names, system = self._simulator.names, self._simulator.system
        self._table = np.full((len(time), len(names)), np.nan)
        self.values = {name: self._table[:, names.index(name)] for name in model.variables if name in names}
        series = {name: scheduled(pairs, time, starts[name]) for name, pairs in changing.items()}
        self._true_inputs = {name: values for name, values in series.items() if name in self._inputs}
        self._parameters = [(k, series[name]) for k, name in enumerate(system.states) if name in series]
        self._got = {name: starts[name] for name in self._inputs}

        drifts = dict(zip(problem.system.states, problem.drift * ~problem.is_unknown, strict=True))
        self._shake = np.sqrt(time[1] - time[0]) * np.array([drifts.get(name, 0.0) for name in system.states])
        self._is_shaken, self._bounds = settings.process_noise, system.bounds(system.states)
        self._sd = problem.sensor_sd * settings.sensor_noise
        self._process, self._noise = np.random.default_rng(settings.seed).spawn(2)

    def advance(self, row: int) -> dict[str, float]:
        """Move to this row, and give every variable."""
        t = float(self.time[row])
        if row:
            now = self._step(t)
        if self._parameters or self._is_shaken or not row:
            states = self._simulator.states
            if self._is_shaken and row:
                states[:] = np.clip(
                    states + self._shake * self._process.normal(size=len(states)), *self._bounds
                )
            for k, series in self._parameters:
                states[k] = series[row]
            now = self._step(t)
        self._table[row] = list(now.values())
        return now

    def read(self, row: int) -> dict[str, float]:
        """The sensors' readings. One with a delay has none until that has passed."""
        t, true = float(self.time[row]), {}
        for name, sensor in self._sensors.items():
            series = self.values[name]
            if not sensor.delay:
                true[name] = float(series[row])
            elif t >= sensor.delay * (1 - SAME_TIME):
                true[name] = float(np.interp(t - sensor.delay, self.time[: row + 1], series[: row + 1]))
        noise = dict(
            zip(self._sensors, (self._sd * self._noise.normal(size=len(self._sd))).tolist(), strict=True)
        )
        return {name: value + noise[name] for name, value in distort_readings(self._faults, t, true).items()}

    def apply(self, row: int, asked: Mapping[str, float]) -> None:
        t = float(self.time[row])
        unseen = {name: float(series[row]) for name, series in self._true_inputs.items()}
        got = distort_inputs(self._faults, t, {**self._got, **asked, **unseen})
        if got != self._got:
            self._step(t, got)
            self._got = got
        for name, value in got.items():
            self.values[name][row] = value

    def _step(self, t: float, inputs: Mapping[str, float] | None = None) -> dict[str, float]:
        try:
            return self._simulator.step(t, inputs)
        except NumericalError as error:
            raise NumericalError(
                f"The simulated plant broke down under control. Limits under [control] can keep it in range, "
                f"and a `stop` before {t:.6g} shows how it got there.\n{error}"
            ) from None


def _check_true_value(
    model: Model, name: str, pairs: Sequence[Sequence[float]], settings: ControlSettings
) -> None:
    role = model[name].role
    if name in settings.manipulate:
        raise InputError(
            'the controller sets this input. To hold it against the controller, add a "stuck" fault.'
        )
    if role not in ("parameter", "input", "state"):
        raise InputError(f"this is computed by model {model.name}, so it cannot be set.")
    if pairs[-1][0] > 0 and (role == "state" or model[name].is_constant):
        raise InputError("only a parameter or an input can follow a schedule. Give one number.")
