"""The weighted residuals of a fit, and their exact slopes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....models import Model
from ....models.system import Array
from ...simulation.choice import choose_plan
from ...simulation.equations import Equations
from ...simulation.plan import Plan
from ...simulation.settings import IntegratorSettings
from ..settings import Sensor
from .record import Record
from .trace import Diverged, NativeTracer, Trace, native_tracer
from .variables import Variables
from .virtual import VirtualTracer


class Objective:
    """(model - reading) / sd for each reading in order of time, then (value - guess) / sd for each prior."""

    def __init__(
        self,
        model: Model,
        variables: Variables,
        record: Record,
        sensors: Mapping[str, Sensor],
        integrator: IntegratorSettings | None,
    ) -> None:
        system = model.system()
        self.model, self.variables, self._integrator = model, variables, integrator
        self.equations = Equations(system, list(sensors))
        inputs = [record.inputs.get(name, system.start[name]) for name in system.inputs]
        self.rows = np.column_stack(np.broadcast_arrays(record.time, *inputs))
        self.step = record.usual_step

        row = np.concatenate([record.rows[name] for name in sensors])
        order = np.argsort(row, kind="stable")
        self.row = row[order]
        self.sensor = np.repeat(np.arange(len(sensors)), [len(record.rows[name]) for name in sensors])[order]
        self.readings = np.concatenate([record.readings[name] for name in sensors])[order]
        self.weights = np.array([1 / sensor.sd for sensor in sensors.values()])[self.sensor]
        self.prior = np.diag(1 / variables.prior_sd)[np.isfinite(variables.prior_sd)]

        self.plan = choose_plan(self.equations, integrator, self.step)
        self.tracer: NativeTracer | VirtualTracer = native_tracer(self.equations, self.plan) or VirtualTracer(
            self.equations, self.plan
        )
        self.work = 0.0
        """The operations spent so far, roughly. It limits the search in the same way on every machine."""
        self._operations = self.equations.function().n_instructions()
        self.sizes = self._sizes()

    def __call__(self, values: Array, with_slopes: bool = False) -> tuple[Array, Array]:
        """The residuals of one simulation of the whole log, and if wanted their slopes."""
        start, start_slopes = self.variables.start(values)
        residuals, slopes, _ = self.stretch(start, 0, len(self.rows) - 1, with_slopes)
        residuals = np.concatenate([residuals, self.prior @ (values - self.variables.guess)])
        return residuals, np.vstack([slopes @ start_slopes, self.prior]) if with_slopes else slopes

    def cost(self, values: Array) -> float:
        """The sum of squares, or infinity where the model cannot be followed."""
        try:
            return float(np.sum(self(values)[0] ** 2))
        except Diverged:
            return np.inf

    def stretch(self, start: Array, first: int, last: int, with_slopes: bool) -> tuple[Array, Array, Trace]:
        """The residuals from row `first` up to `last`, and their slopes in the states at `first`.

        The readings at `last` belong to the next stretch, if there is one.
        """
        substeps = self.plan.schedule(self.step or 0.0)[1] * (10 if self.plan.implicit else 1)
        self.work += (last - first) * substeps * (self._operations + 50) * (4 if with_slopes else 1)
        trace = self.tracer.trace(start, self.rows[first : last + 1], with_slopes)
        mine = slice(*np.searchsorted(self.row, [first, last + (last == len(self.rows) - 1)]))
        at = self.row[mine] - first, self.sensor[mine]
        residuals = (trace.values[at] - self.readings[mine]) * self.weights[mine]
        slopes = trace.slopes[at] * self.weights[mine, None] if with_slopes else np.empty((0, 0))
        if not (np.abs(residuals).max(initial=0) < 1e100 and np.abs(slopes).max(initial=0) < 1e100):
            raise Diverged
        return residuals, slopes, trace

    def growth(self, values: Array) -> float:
        """The largest factor by which a disturbance of the start has grown at the log's end."""
        try:
            slopes = self.tracer.trace(self.variables.start(values)[0], self.rows, True).end_slopes
            return float(np.abs(np.linalg.eigvals(slopes)).max())
        except (Diverged, np.linalg.LinAlgError):
            return np.inf

    def scales(self, values: Array) -> Array:
        """A natural unit of change for each variable, near these values."""
        return np.where(self.variables.guess != 0, np.maximum(abs(values), self.sizes / 100), self.sizes)

    def replan(self, values: Array) -> Plan:
        """Choose the integrator anew, for the time scales that these values give."""
        system, w = self.equations.system, self.variables.start(values)[0]
        moved = replace(system, start={**system.start, **dict(zip(system.states, w.tolist(), strict=False))})
        # A start that the fit took to nearly 0 is no measure of its state's size, but the trajectory is.
        sizes = np.abs(w)
        with suppress(Diverged):
            for first, last in pairwise(np.unique(np.linspace(0, len(self.rows) - 1, 9).astype(int))):
                w = self.tracer.trace(w, self.rows[first : last + 1], False).end
                sizes = np.maximum(sizes, np.abs(w))
        scale = np.where(sizes > 0, sizes, self.equations.scale)[: len(system.states)]
        self.plan = choose_plan(Equations(moved, scale=scale), self._integrator, self.step)
        self.tracer.follow(self.plan)
        return self.plan

    def _sizes(self) -> Array:
        """The guess, or for a guess of 0 whatever else carries the variable's unit."""
        variables = self.variables
        sizes = np.abs(variables.guess)
        for other in (variables.nominal, variables.prior_sd):
            sizes = np.where((sizes == 0) & np.isfinite(other), other, sizes)
        if sizes.all():
            return sizes
        # The change that would account for the readings' spread, or for the whole misfit.
        try:
            residuals, slopes = self(variables.guess, with_slopes=True)
            scaled = self.readings * self.weights
            means = np.bincount(self.sensor, scaled) / np.maximum(np.bincount(self.sensor), 1)
            misfit = max(np.linalg.norm(scaled - means[self.sensor]), np.linalg.norm(residuals), 1.0)
            reach = misfit / np.linalg.norm(slopes, axis=0)
        except Diverged:
            reach = np.full(len(sizes), np.inf)
        reach = np.minimum(reach, variables.high - variables.low)
        return np.where(sizes > 0, sizes, np.where(np.isfinite(reach) & (reach > 0), reach, 1.0))
