"""What every estimator starts from: the augmented model, its sensors and its noise."""

import zlib
from collections.abc import Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from ...models import InputError, Model, Unknown, augment
from ...models.errors import located
from ...models.model import SECONDS_PER
from ...models.system import Array
from ...models.unknowns import Prior, with_priors
from ..simulation.choice import choose_plan
from ..simulation.equations import Equations
from ..simulation.plan import Plan
from ..simulation.settings import IntegratorSettings
from .layout import Layout
from .settings import Sensor

DEFAULT_SD = 0.1  # of a state's typical size


class Problem:
    """x(t + dt) = step(x, u) + drift sqrt(dt) w, and each reading is its variable plus `sensor_sd` v.

    x holds the plant's states and then the unknowns, or the other way round as declared; `is_unknown`
    tells them apart. `names` are x and then the observed variables, and `sensor_at` points into them.
    `step` is the usual time between rows, where that is known.
    """

    def __init__(
        self,
        plant: Model,
        sensors: Mapping[str, Sensor],
        states: Mapping[str, Prior] | None = None,
        unknowns: Mapping[str, Unknown] | None = None,
        integrator: IntegratorSettings | None = None,
        step: float | None = None,
    ) -> None:
        self.plant, self.sensors, self.unknowns = plant, dict(sensors), dict(unknowns or {})
        self.integrator, self.step = integrator, step
        self.model = with_priors(augment(plant, self.unknowns), states or {})
        system = self.system = self.model.system()
        if not system.states:
            raise InputError(
                f"model {plant.name} has no state and the study no unknown: nothing to estimate."
            )
        for name in sensors:
            with located(f"[sensors] {name}"):
                system.variable(name)
        plant_states = set(plant.names("state"))
        self.is_unknown = np.array([name not in plant_states for name in system.states])
        self.priors: dict[str, Prior] = {**self.unknowns, **(states or {})}
        self.start = system.starts(system.states)
        self.scale, self.sd = self._sizes()
        self.drift = np.array([self.priors.get(name, Prior()).drift for name in system.states])
        self.names = tuple(dict.fromkeys([*system.states, *sensors, *system.outputs]))
        self.sensor_at = [self.names.index(name) for name in sensors]
        self.sensor_sd = np.array([sensor.sd for sensor in sensors.values()])
        self.equations = Equations(system, self.names[len(system.states) :], self.scale)

    @cached_property
    def plan(self) -> Plan:
        return choose_plan(self.equations, self.integrator, self.step)

    def layout(self, method: str, quantiles: tuple[float, ...] = ()) -> Layout:
        return Layout(
            model=self.system.name,
            method=method,
            time_unit=self.system.time_unit,
            names=self.names,
            states=self.system.states,
            inputs=self.system.inputs,
            sensors=tuple(self.sensors),
            delays=tuple(sensor.delay for sensor in self.sensors.values()),
            quantiles=quantiles,
            fingerprint=self._fingerprint(),
            seconds=SECONDS_PER[self.system.time_unit],
        )

    def _sizes(self) -> tuple[Array, Array]:
        """Each state's typical size and start sd. Either stands in for the other where one is missing."""
        scale: dict[str, float] = {}
        sd: dict[str, float] = {}
        for name, start in zip(self.system.states, self.start, strict=True):
            given = self.priors.get(name, Prior()).sd
            ramp = name.removesuffix("_rate")
            inherited = sd[ramp] if name not in self.plant and ramp in sd else 0.0
            is_as_zero = abs(start) < 1e-6 * (given or 0)
            scale[name] = (
                abs(self.model[name].nominal or start * (not is_as_zero)) or given or inherited or 1.0
            )
            sd[name] = DEFAULT_SD * scale[name] if given is None else given
        return np.array(list(scale.values())), np.array(list(sd.values()))

    def _fingerprint(self) -> tuple[float, ...]:
        """The equations' values at fixed points. Unlike a hash of code, it holds from release to release."""
        system = self.system
        function = ca.Function("probe", system.arguments, [ca.vertcat(system.rates, system.residuals)])
        values: list[float] = []
        for spread in (1.0, 1000.0):
            point = [
                [0.5 + spread * zlib.crc32(name.encode()) / 2**32 for name in names]
                for names in (system.states, system.algebraics, system.inputs, system.parameters, ["time"])
            ]
            try:
                values += function(*point).full().ravel().tolist()
            except RuntimeError:  # a function that the model calls may refuse so odd a point
                values += [np.nan] * function.numel_out(0)
        return tuple(values)
