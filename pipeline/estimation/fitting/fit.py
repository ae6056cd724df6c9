"""Fitting a model's constant unknowns and start states to a whole log."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ....models import InputError, Model, NumericalError, PlantcWarning, Unknown
from ....models.errors import listing
from ....models.unknowns import Prior
from ...data.log import Log
from ...native.progress import waiting
from ...simulation import Simulator
from ...simulation.settings import IntegratorSettings
from ..settings import Sensor
from .errors import standard_errors
from .noise import Noise
from .objective import Objective
from .record import Comparison, Record, record_of
from .search import USUAL_STARTS, search
from .trace import Diverged, NativeTracer
from .variables import Variables, steady_model


@dataclass(frozen=True)
class Fitted:
    """One unknown or start state. `sd` is infinite where neither the readings nor a prior limit it."""

    value: float
    sd: float
    guess: float
    prior_sd: float
    """Infinite where the study gives none."""
    from_prior: float
    """The share of the variance that comes from priors."""
    widening: float
    """The factor by which correlated residuals raise the sd."""
    at_bound: bool


@dataclass(frozen=True)
class Fit:
    """The result of `Study.fit`. `Study.with_fit` puts it into a study.

    Each group in `inseparable` can change together with little or no effect on any sensor. `agreed` of
    the `starts` reached this fit. An `unstable` plant was fitted in stretches joined end to end.
    """

    unknowns: Mapping[str, Fitted]
    states: Mapping[str, Fitted]
    sensors: Mapping[str, Comparison]
    correlation: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    inseparable: tuple[tuple[str, ...], ...] = ()
    starts: int = 0
    agreed: int = 0
    converged: bool = True
    unstable: bool = False
    native: bool = True
    integrator: str = ""
    noise: Noise | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return {name: fitted.value for name, fitted in self.unknowns.items()}

    @property
    def sd(self) -> dict[str, float]:
        return {name: fitted.sd for name, fitted in self.unknowns.items()}

    @property
    def rms(self) -> dict[str, float]:
        return {name: comparison.rms for name, comparison in self.sensors.items()}


def fit_log(
    plant: Model,
    log: Log,
    sensors: Mapping[str, Sensor],
    states: Mapping[str, Prior],
    unknowns: Mapping[str, Unknown],
    integrator: IntegratorSettings | None = None,
    starts: int | None = None,
) -> Fit:
    """Minimise the sum of ((simulation - reading) / sd)² and of ((value - start) / sd)² for each prior.

    Nothing drifts in the simulation, so a drifting unknown gets the one value that suits the whole log.
    """
    if starts is not None and starts < 1:
        raise InputError(f"starts: must be 1 or more, not {starts}.")
    record = record_of(log, sensors)
    _check_readings(record)
    model = steady_model(plant, states, unknowns)
    variables = Variables(model, {**states, **unknowns}, list(sensors))
    if not variables:
        return _as_given(model, record, integrator)
    with np.errstate(all="ignore"), waiting("Fitting", starts or USUAL_STARTS) as progress:
        objective = Objective(model, variables, record, sensors, integrator)
        try:
            found = search(objective, starts, progress)
            values, joined = found.best.values, found.best.linearised(objective)
        except Diverged:
            _as_given(model, record, integrator)  # to name the equation that fails
            raise NumericalError(
                f"model {plant.name}: the simulation or its slopes grow without limit from every start "
                "tried. Give the unknowns better starts, or `min` and `max`."
            ) from None
        scales = objective.scales(values)
        errors = standard_errors(objective, values, joined)
    if not found.best.converged:
        message = "The fit was still improving when it stopped. Start from its values, and fit again."
        warnings.warn(message, PlantcWarning, stacklevel=2)

    names, room = variables.names, np.minimum(values - variables.low, variables.high - values)
    for bound in (variables.low, variables.high):  # which the solvers only come close to
        values = np.where(np.abs(values - bound) < 1e-7 * scales, bound, values)
    columns = (values, errors.sd, variables.guess, variables.prior_sd, errors.from_prior, errors.widening)
    rows = zip(names, np.column_stack(columns).tolist(), room < 1e-5 * scales, strict=True)
    fitted = {name: Fitted(*numbers, at_bound=bool(at_bound)) for name, numbers, at_bound in rows}  # type: ignore[misc]
    missed = joined.residuals[: len(objective.readings)] / objective.weights
    return Fit(
        unknowns={name: fitted[name] for name in unknowns if name in fitted},
        states={name: fitted[name] for name in names if name not in unknowns},
        sensors={
            name: Comparison(record.time[record.rows[name]], y, y + missed[objective.sensor == k])
            for k, (name, y) in enumerate(record.readings.items())
        },
        correlation={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, errors.correlation.tolist(), strict=True)
        },
        inseparable=tuple(tuple(names[k] for k in group) for group in errors.inseparable),
        starts=found.tried,
        agreed=found.agreed,
        converged=found.best.converged,
        unstable=found.best.shooting is not None,
        native=isinstance(objective.tracer, NativeTracer),
        integrator=objective.plan.describe(objective.step, plant.time_unit),
    )


def _check_readings(record: Record) -> None:
    if not record.readings:
        raise InputError(
            'a fit needs readings. Add a sensor, as in [sensors] level = { column = "LT", sd = 0.1 }.'
        )
    empty = [name for name, readings in record.readings.items() if not len(readings)]
    if len(empty) == len(record.readings):
        raise InputError(f"[sensors]: the log has no reading of {listing(empty)}. Check the columns.")
    if empty:
        warnings.warn(f"The log has no reading of {listing(empty)}.", PlantcWarning, stacklevel=3)


def _as_given(model: Model, record: Record, integrator: IntegratorSettings | None) -> Fit:
    """One simulation, with nothing fitted."""
    simulator = Simulator(model, record.usual_step, integrator, list(record.readings))
    return Fit({}, {}, record.compare(simulator.run(record.time, record.inputs)), native=simulator.native)
