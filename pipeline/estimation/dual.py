"""The dual particle filter of Olivier, Huang and Craig."""

import warnings
from collections.abc import Mapping

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...models import InputError, PlantcWarning
from ...models.errors import listing
from ..native.memory import Array
from ..simulation.virtual import NotFinite
from .particles import ParticleFilter
from .problem import Problem
from .settings import EstimatorSettings

_OWN_STREAMS = 4
_LEAST_GAIN = 0.05  # of a row's drift, as the sensors see it, to their noise


class DualParticleFilter(ParticleFilter):
    """Two clouds. One samples the plant's states, given the last estimate of the unknowns, and is weighed
    by the readings. The other samples the unknowns, and is weighed by how well each particle carries the
    last estimate of the states to the new one: N(x_now; step(x_before, unknowns), drift² dt).
    """

    def __init__(self, problem: Problem, options: EstimatorSettings) -> None:
        if not problem.unknowns:
            raise InputError('The dual filter needs [unknowns]. Without any, use method = "pf".')
        if not problem.drift[~problem.is_unknown].any():
            raise InputError("The dual filter learns from corrections to the states. Give [states] a drift.")
        super().__init__(problem, options)
        self._warn_if_blind()

    def initial_state(self) -> Mapping[str, ArrayLike]:
        state = super().initial_state()
        return {**state, "unknown_log_weight": state["log_weight"]}

    def c_sizes(self) -> Mapping[str, int]:
        return {**super().c_sizes(), "DUAL": 1}

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        is_unknown, state, noise = self.problem.is_unknown, self.state, self.settings["drift"] * np.sqrt(dt)
        plant = self.weighed(t, dt, inputs, readings, result, ~is_unknown)
        x = self.drawn(is_unknown, _OWN_STREAMS)
        if dt > 0:
            x = self.disturbed(x, is_unknown * noise, _OWN_STREAMS)
            x = self._held(self.dynamics.advance_many(x, state["w"][self.n :], state["inputs"], t - dt, dt))
        unknowns = self.living(x, state["unknown_log_weight"])
        if result[self.layout.statistics.start + 1]:  # with no reading, the new estimate says nothing new
            for i in np.flatnonzero(~is_unknown * noise):
                unknowns.weigh(int(i), plant.mean[i], noise[i])
        unknowns.normalise()
        self.describe(
            plant, np.pad(~is_unknown, (0, len(plant.values) - self.n), constant_values=True), result
        )
        self.describe(unknowns, is_unknown, result)
        self.keep(unknowns, is_unknown, state["unknown_log_weight"], _OWN_STREAMS)
        self.keep(plant, ~is_unknown, state["log_weight"])
        self.refresh_guess(inputs, t)

    def _warn_if_blind(self) -> None:
        problem, system, equations = self.problem, self.problem.system, self.equations
        loose = np.where(problem.is_unknown, 0.0, problem.drift)
        felt = ca.vertcat(system.rates[np.flatnonzero(loose).tolist()], system.residuals)
        if unseen := [n for n in problem.unknowns if not ca.depends_on(felt, system.variables[n].symbol)]:
            _warn(f"The dual filter cannot learn {listing(unseen)}: no state with a drift depends on it.")
        dt = problem.step or problem.plan.max_step
        try:
            tangents = self.dynamics.observe(equations.start, self.state["inputs"], 0.0, np.diag(loose))[2]
        except NotFinite:
            return
        seen = np.linalg.norm(np.vstack([np.diag(loose), tangents])[problem.sensor_at], axis=1)
        gain = np.max(seen * np.sqrt(dt) / problem.sensor_sd, initial=0.0)
        if gain < _LEAST_GAIN:
            _warn(
                f"The states are too tight for the dual filter: one row's drift is {gain:.1%} of the sensor "
                "noise at most, so their corrections say little about the unknowns. Raise their drifts "
                f'until it is {2 * _LEAST_GAIN:.0%} or more, or use method = "pf".'
            )


def _warn(message: str) -> None:
    warnings.warn(message, PlantcWarning, stacklevel=2)
