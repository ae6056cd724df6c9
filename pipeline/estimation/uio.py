"""The linear unknown-input observer."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...models.unknowns import Prior
from ..native.memory import Array
from .ekf import ExtendedKalman
from .kalman import triangularise
from .problem import Problem
from .settings import EstimatorSettings
from .uio_design import design, linearise

_BOUNDLESS = 1e7  # times what one row's readings resolve


class UnknownInputObserver(ExtendedKalman):
    """The observer of least variance whose error does not depend on the unknowns, for the model linearised
    at its start.

    That is the limit of a Kalman filter in which each unknown may jump by any amount on each row. One that a
    sensor feels directly jumps at the row, and any other at the start of the step that leads there.
    """

    c_files = ("inner.c", "ekf.c", "uio.c")

    def __init__(self, problem: Problem, options: EstimatorSettings) -> None:
        model = linearise(problem)
        self.design = design(problem, model)
        reach = _BOUNDLESS * self.design.resolution
        self.jump = reach * ~self.design.is_direct
        sds = np.where(self.design.is_direct, reach, problem.sd)
        drifts = np.where(
            self.design.is_unknown, reach * self.design.is_direct / self.design.step**0.5, problem.drift
        )
        priors = {
            name: Prior(sd=sd, drift=drift)
            for name, sd, drift in zip(problem.system.states, sds, drifts, strict=True)
        }
        super().__init__(
            Problem(model, problem.sensors, priors, None, problem.integrator, problem.step), options
        )
        self.layout = problem.layout(options.method)

    def own_settings(self) -> Mapping[str, ArrayLike]:
        return {**super().own_settings(), "jump": self.jump}

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        root = self.state["root"][:, : self.n]
        before = root.copy()
        if dt > 0:
            root[:] = triangularise(before, self.settings["jump"])[0]
        try:
            super().filter(t, dt, inputs, readings, result)
        except BaseException:
            root[:] = before
            raise
