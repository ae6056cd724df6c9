"""Fitting a study, and the changes that the result makes to it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...models.errors import InputError, PlantcWarning, listing, located
from ..data.log import Log
from ..estimation.fitting.fit import Fit, fit_log
from ..estimation.fitting.noise import Noise, tune_noise

if TYPE_CHECKING:
    from .study import Study

_NAMED = ("parameters", "inputs", "sensors", "states", "unknowns")


def fit_study(study: "Study", log: Log, noise: bool, starts: int | None) -> Fit:
    tables = study.tables
    with located(study.path):
        if tables.sensors:
            _warn_if_unobservable(study)
        fit = fit_log(
            study.plant, log, tables.sensors, tables.states, tables.unknowns, tables.integrator, starts
        )
        if not (fit.unknowns or fit.states or noise):
            raise InputError("there is nothing to fit. List parameters under [unknowns], or use --noise.")
        return replace(fit, noise=_noise(study, fit, log)) if noise else fit


def _warn_if_unobservable(study: "Study") -> None:
    """The test takes every start as unknown, so its finding is qualified where the study fixes some."""
    from ...observability import warn_if_unobservable

    tables = study.tables
    free = {name: unknown for name, unknown in tables.unknowns.items() if unknown.sd != 0}
    known = [name for name, prior in tables.states.items() if prior.sd == 0]
    note = f" This test ignores the known start of {listing(known)}, which the fit does use." * bool(known)
    with warnings.catch_warnings(record=True) as findings:
        warnings.simplefilter("always", PlantcWarning)
        warn_if_unobservable(study.plant, list(tables.sensors), free)
    for finding in findings:
        warnings.warn(f"{finding.message}{note}", finding.category, stacklevel=4)


def _noise(study: "Study", fit: Fit, log: Log) -> Noise:
    """Tune the drifts that the study gives or implies, or if it has none, one for each state."""
    tables = study.tables
    drifting = [name for name, prior in tables.states.items() if prior.drift]
    drifting += [n for n, u in tables.unknowns.items() if u.drift or u.behaviour in ("walk", "markov")]
    if not drifting:
        still = [name for name, prior in tables.states.items() if "drift" in prior.model_fields_set]
        drifting = [name for name in study.plant.names("state") if name not in still]
    # A drifting variable's fitted start suits the whole log, and may be far from its first value.
    fitted, moved = study.with_fit(fit), {**fit.states, **fit.unknowns}
    problem = fitted.problem()
    usual = dict(zip(problem.system.states, problem.sd.tolist(), strict=True))
    distance = {name: abs(moved[name].value - moved[name].guess) for name in drifting if name in moved}
    wider = {name: _rounded(sd, 2) for name, sd in distance.items() if sd > usual[name]}
    widened = fitted.replace(**_keyed(study, "sd", wider))
    return tune_noise(widened.estimator("ekf", fading=1.0, gate=None, smooth=False), log, drifting, wider)


def changes(study: "Study", fit: Fit) -> dict[str, dict[str, Any]]:
    """The keys for `Study.replace`. Constants become values, and what drifts stays to be estimated."""
    changed: dict[str, dict[str, Any]] = {table: {} for table in _NAMED}
    for name, fitted in fit.states.items():
        changed["states"][name] = {"start": fitted.value}
    for name, value in fit.parameters.items():
        unknown, variable = study.tables.unknowns[name], study.model[name]
        if unknown.behaviour != "constant":
            changed["unknowns"][name] = {"start": value}
        elif not variable.min <= value <= variable.max:  # only the unknown's own bounds admit it
            changed["unknowns"][name] = {"start": value, "sd": 0.0}
        else:
            changed["unknowns"][name] = None
            changed["inputs" if variable.role == "input" else "parameters"][name] = value
    if fit.noise:
        drifts = {name: _rounded(level.value, 4) for name, level in fit.noise.drifts.items()}
        # A Gauss-Markov process with no `tau` takes it from the sd and drift, which are about to change.
        taus = {
            n: u.time_constant for n, u in study.tables.unknowns.items() if u.kind == "markov" and not u.tau
        }
        for key, values in (("sd", fit.noise.start_sd), ("drift", drifts), ("tau", taus)):
            for table, entries in _keyed(study, key, values).items():
                for name, entry in entries.items():
                    changed[table].setdefault(name, {}).update(entry)
        changed["sensors"] = {
            name: {"sd": _rounded(level.value, 4)} for name, level in fit.noise.sensors.items()
        }
    return {table: entries for table, entries in changed.items() if entries}


def _keyed(study: "Study", key: str, values: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """`key = value` for each name, in whichever of [states] and [unknowns] it belongs to."""
    tables: dict[str, dict[str, Any]] = {"states": {}, "unknowns": {}}
    for name, value in values.items():
        tables["unknowns" if name in study.tables.unknowns else "states"][name] = {key: value}
    return tables


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
