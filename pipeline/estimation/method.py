"""The base of every estimation method: one Python class, and for most the same thing in C."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..native.cache import fall_back, load_library, wants_native
from ..native.graph import UnsupportedOperation
from ..native.memory import Array, Block, padded
from ..simulation.source import model_settings, model_source
from ..simulation.virtual import NotFinite, VirtualDynamics
from .kernel import BAD_TIME, BAD_VALUE, DONE, NOT_FINITE, Kernel, NativeKernel
from .layout import OUTLIER_SDS
from .problem import Problem
from .settings import EstimatorSettings


class Method(Kernel):
    """A method says what it remembers (`initial_state`) and how one row changes that (`filter`).

    One that names `c_files` defines `pc_filter` there too, on the same fields. Then `filter` is the
    fallback for machines with no compiler, and the check on the C.
    """

    c_files: tuple[str, ...] = ()
    lanes = 0
    quantiles: tuple[float, ...] = ()

    def __init__(self, problem: Problem, options: EstimatorSettings) -> None:
        self.problem, self.options, self.equations = problem, options, problem.equations
        self.n = len(problem.start)
        self.layout = problem.layout(options.method, self.quantiles)
        self.trouble = np.full(len(self.equations.scale) + 1, np.nan)
        self.settings = Block(
            {
                **model_settings(self.equations, problem.plan),
                "drift": problem.drift,
                "sensor_sd": problem.sensor_sd,
                "gate": options.gate or np.inf,
                "outlier": min(options.gate or np.inf, OUTLIER_SDS),
                **self.own_settings(),
            }
        )
        inputs = problem.system.starts(problem.system.inputs)
        self.state = Block({"time": 0.0, "rows": 0.0, "inputs": inputs, **self.initial_state()})

    def own_settings(self) -> Mapping[str, ArrayLike]:
        return {}

    def initial_state(self) -> Mapping[str, ArrayLike]:
        raise NotImplementedError

    def filter(self, t: float, dt: float, inputs: Array, readings: Array, result: Array) -> None:
        """Move from t - dt under state["inputs"], use the readings under `inputs`, and fill in `result`.

        Raises NotFinite, with the state untouched, where that fails. dt is 0 on the first row.
        """
        raise NotImplementedError

    def c_sizes(self) -> Mapping[str, int]:
        return {}

    def c_blocks(self) -> Mapping[str, Block]:
        return {"pc_settings": self.settings, "pc_state": self.state}

    @property
    def columns(self) -> int:
        """The padded length of a row of the covariance's root."""
        return padded(self.n)

    @cached_property
    def dynamics(self) -> VirtualDynamics:
        return VirtualDynamics(self.equations, self.problem.plan)

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        state, first_reading = self.state, 1 + len(self.layout.inputs)
        for k, row in enumerate(rows):
            t, given = float(row[0]), row[1:first_reading]
            dt = t - float(state["time"]) if state["rows"] else 0.0
            if not np.isfinite(t) or dt < 0:
                return k, BAD_TIME
            if np.isinf(row).any():
                return k, BAD_VALUE
            inputs = np.where(np.isnan(given), state["inputs"], given)
            try:
                with np.errstate(all="ignore"):
                    self.filter(t, dt, inputs, row[first_reading:], results[k])
            except NotFinite as failure:
                self.trouble[:] = failure.point
                return k, NOT_FINITE
            state["time"][...], state["rows"][...], state["inputs"][:] = t, state["rows"] + 1, inputs
        return len(rows), DONE

    def report(self, result: Array, mean: Array, sd: Array) -> None:
        """Put each name's mean and sd in `result`, if all are finite."""
        if not (np.isfinite(mean).all() and np.isfinite(sd).all()):
            raise NotFinite(np.full(len(self.trouble), np.nan))
        result[0 : 2 * len(mean) : 2], result[1 : 2 * len(mean) : 2] = mean, sd

    def bounded(self, w: Array) -> Array:
        """w with its states held to their bounds."""
        return np.append(np.clip(w[: self.n], self.equations.low, self.equations.high), w[self.n :])

    def source(self) -> str:
        """The whole filter as one C file."""
        problem, layout = self.problem, self.layout
        sizes = {
            "SENSORS": len(layout.sensors),
            "NAMES": len(layout.names),
            "CORRECTED": max([self.n, *(at + 1 for at in problem.sensor_at)]),
            "RESULT": layout.result_length,
            **self.c_sizes(),
        }
        files = [Path(__file__).parent / "c" / name for name in ("kalman.c", *self.c_files, "driver.c")]
        tables = {"pc_sensor_at": problem.sensor_at}
        return model_source(self.equations, self.c_blocks(), files, self.columns, self.lanes, sizes, tables)

    def fastest(self) -> Kernel:
        """The compiled kernel where there is one, and else this."""
        if not self.c_files or not wants_native():
            return self
        try:
            source = self.source()
        except UnsupportedOperation as error:
            fall_back(f"Model {self.layout.model} holds {error}")
            return self
        threaded = self.c_sizes().get("THREADS", 1) > 1
        library = load_library(source, f"the {self.layout.method} estimator", threaded)
        return self if library is None else NativeKernel(library, self.layout, self.settings, self.state)
