"""A model, joined to its data and settings."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models import InputError, Model, PlantcWarning, load
from ...models.errors import listing, located, suggest
from ...models.unknowns import with_priors
from ...models.variable import Role
from ..data.log import Log
from ..diagnosis.hindsight import Diagnosis, diagnose_log
from ..diagnosis.monitor import Monitor
from ..estimation import Estimator
from ..estimation.problem import Problem
from .file import read_study
from .schema import InputSource, Tables

if TYPE_CHECKING:
    import pandas as pd

    from ..control import ClosedLoop, Controller
    from ..estimation.fitting.fit import Fit
    from ..estimation.fitting.record import Simulation


class Study:
    """A study, from a file or from keywords with the file's own names.

    >>> study = Study("circuit", sensors={"LOAD": {"sd": 0.002}}, unknowns={"phi_f": {"drift": 1.0}})

    `model` is the model as loaded, `plant` the same with the study's values, and `tables` the settings.
    """

    def __init__(self, model: Model | str | PathLike[str], **tables: Any) -> None:
        self._set_up(model, tables, None)

    @classmethod
    def load(cls, path: str | PathLike[str], data: str | PathLike[str] | None = None) -> "Study":
        """Read a study file. `data` is a log to use in place of the one that it names."""
        path = Path(path)
        keys = read_study(path)
        model = keys.pop("model", None)
        if not isinstance(model, str):
            raise InputError(f'{path}: a study starts with its model, as in model = "Tank.mo".')
        study = cls.__new__(cls)
        study._set_up(model, keys, path)
        return study._with_log(data)

    @classmethod
    def open(cls, source: str | PathLike[str], data: str | PathLike[str] | None = None) -> "Study":
        """A study file, or the study of a bare model."""
        return cls.load(source, data) if _is_study_file(source) else cls(source)._with_log(data)

    def replace(self, **tables: Any) -> "Study":
        """A copy with these keys changed. Tables are merged, and None removes a key."""
        study = Study.__new__(Study)
        model = tables.pop("model", self.model)
        study._set_up(model, _merged(self.tables.given(), tables), self.path)
        if model is self.model:
            study.model_source = self.model_source
        return study

    @property
    def folder(self) -> Path:
        """Where the study's paths start from."""
        return self.path.parent if self.path else Path()

    @property
    def has_log(self) -> bool:
        return self.tables.data.file is not None

    def log(self, table: "pd.DataFrame | None" = None) -> Log:
        """The study's log, or the same columns of `table`."""
        return self._own_log if table is None else self._read(table)

    def problem(self) -> Problem:
        """The augmented model with its sensors and noise."""
        tables, step = self.tables, self._usual_step()
        with located(self.path):
            return Problem(
                self.plant, tables.sensors, tables.states, tables.unknowns, tables.integrator, step
            )

    def estimator(self, method: str | None = None, **options: Any) -> Estimator:
        """A compiled estimator at its start. `options` replace keys of the [estimator] table."""
        chosen: Any = self.tables.estimator.given() | options | ({"method": method} if method else {})
        with located(self.path):
            return Estimator(self.problem(), Tables(estimator=chosen).estimator, self.continued_log)

    def monitor(self, method: str | None = None, **options: Any) -> Monitor:
        """`estimator(method, **options)` in a monitor, which finds faults and corrects for them."""
        with located(self.path):
            return Monitor(self.estimator(method, **options), self.tables.diagnosis)

    def diagnose(self, table: "pd.DataFrame | None" = None, *, method: str | None = None) -> Diagnosis:
        """The faults in the log or `table`, and the estimates corrected for them."""
        with located(self.path):
            return diagnose_log(self.monitor(method), self.log(table))

    def controller(self, **options: Any) -> "Controller":
        """A compiled model predictive controller. `options` replace keys of the [control] table."""
        from .controlling import study_controller

        return study_controller(self, options)

    def closed_loop(self, **options: Any) -> "ClosedLoop":
        """Simulate the plant under the controller. `options` replace keys of the [control] table."""
        from .controlling import simulate_loop

        return simulate_loop(self, options)

    def simulate(
        self, table: "pd.DataFrame | None" = None, *, stop: float | None = None, step: float | None = None
    ) -> "Simulation":
        """Run the plant along the log or `table`. With neither, it runs from time 0 with its inputs held."""
        from .simulated import simulate_study

        return simulate_study(
            self, self.log(table) if self.has_log or table is not None else None, stop, step
        )

    def fit(
        self, table: "pd.DataFrame | None" = None, *, noise: bool = False, starts: int | None = None
    ) -> "Fit":
        """Fit the unknowns and start states to the log or `table`, and with `noise` the drifts and sds."""
        from .fitting import fit_study

        return fit_study(self, self.log(table), noise, starts)

    def with_fit(self, fit: "Fit") -> "Study":
        """A copy with the fitted values fixed. Unknowns that drift stay, and start at theirs."""
        from .fitting import changes

        return self.replace(**changes(self, fit))

    @cached_property
    def _own_log(self) -> Log:
        return self._read(None)

    def _read(self, table: "pd.DataFrame | None", **continuing: Any) -> Log:
        from ..data import read_log

        tables = self.tables
        inputs = {name: source for name, source in tables.inputs.items() if source.value is None}
        unlisted = [
            n for n in self.plant.names("input") if n not in tables.inputs and n not in tables.unknowns
        ]
        if table is not None:
            inputs |= {name: InputSource() for name in unlisted if name in getattr(table, "columns", ())}
        with located(self.path):
            log = read_log(
                tables.data, inputs, tables.sensors, self.plant.time_unit, self.folder, table, **continuing
            )
        if fixed := [name for name in unlisted if name not in inputs]:
            message = (
                f"[inputs] does not list {listing(fixed)}, so the model's start value is held throughout."
            )
            warnings.warn(message, PlantcWarning, stacklevel=3)
        return log

    def continued_log(self, table: "pd.DataFrame", estimator: Estimator) -> Log:
        """`table` on the estimator's clock, with gaps in its first inputs filled from the rows before."""
        if estimator.time is None:
            return self._read(table)
        held = dict(zip(estimator.layout.inputs, estimator.kernel.state["inputs"].tolist(), strict=True))
        log, data = self._read(table, origin=estimator.origin, held=held), self.tables.data
        if data.step and data.time is None and len(log) and log.time[0] == 0:
            first = round(estimator.time / data.step) + 1
            time = data.step * np.arange(first, first + len(log), dtype=np.float64)
            return replace(log, time=time, stamps=time)
        return log

    def _usual_step(self) -> float | None:
        if self.tables.data.step or not self.has_log:
            return self.tables.data.step
        try:
            steps = np.diff(self.log().time)
        except InputError:  # an estimator that is fed row by row can do without the file
            return None
        return float(np.median(steps)) if steps.any() else None

    def _with_log(self, data: str | PathLike[str] | None) -> "Study":
        return self if data is None else self.replace(data={"file": os.path.abspath(data)})

    def _set_up(self, model: Model | str | PathLike[str], keys: Mapping[str, Any], path: Path | None) -> None:
        if not isinstance(model, Model | str | PathLike):
            raise InputError(f"A study needs a Model, a model's file or a bundled plant, not {model!r:.60}.")
        if not isinstance(model, Model) and _is_study_file(model):
            raise InputError(f"{model} is a study file, not a model. In Python, read it with Study.load.")
        self.path = path
        self.model_source = None if isinstance(model, Model) else os.fspath(model)
        with located(path):
            self.tables = Tables(**keys)
            self.model = model if isinstance(model, Model) else load(model, self.folder)
            self._check_names()
            tables = self.tables
            constants = {name: s.value for name, s in tables.inputs.items() if s.value is not None}
            valued = self.model.with_values(tables.parameters | constants)
            states = {name: prior for name, prior in tables.states.items() if name in valued}
            self.plant = with_priors(valued, states | tables.unknowns)

    def _check_names(self) -> None:
        tables = self.tables
        rates = {f"{name}_rate" for name, unknown in tables.unknowns.items() if unknown.kind == "ramp"}
        roles: dict[str, tuple[Role, ...]] = {
            "parameters": ("parameter",),
            "inputs": ("input",),
            "states": ("state",),
            "unknowns": ("parameter", "input"),
            "sensors": (),
        }
        for table, allowed in roles.items():
            for name in getattr(tables, table):
                if table == "states" and name in rates:
                    continue
                with located(f"[{table}] {name}"):
                    role = self.model[name].role
                    if allowed and role not in allowed:
                        raise InputError(
                            f"its role in model {self.model.name} is {role}, not {' or '.join(allowed)}."
                            + suggest(name, self.model.names(*allowed))
                        )
        for name in tables.unknowns:
            if name in tables.inputs and tables.inputs[name].value is None:
                raise InputError(
                    f"[unknowns] {name}: [inputs] also reads it from the log. Remove one of the two, "
                    "or list its column under [sensors]."
                )


def _is_study_file(source: str | PathLike[str]) -> bool:
    return os.fspath(source).lower().endswith(".toml")


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping):
            before = merged.get(key)
            if isinstance(before, Mapping) and "column" in value:  # an input is a column or a constant
                before = {name: setting for name, setting in before.items() if name != "value"}
            merged[key] = _merged(before if isinstance(before, Mapping) else {}, value)
        else:
            merged[key] = value
    return merged
