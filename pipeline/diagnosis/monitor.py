"""An estimator that watches for faults, names them, and corrects itself for them."""

import math
import warnings
from datetime import datetime
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from ...models.errors import InputError, NumericalError, PlantcWarning, suggest
from ..data.log import Log
from ..estimation import Estimates, Estimator
from ..estimation.core import Core
from ..estimation.estimator import as_frame
from ..native.memory import Array
from ..native.progress import waiting
from ..simulation.failure import explain_failure
from .faults import Fault
from .filters import Filters
from .findings import Event, Finding, plain
from .saved import read_watch, write_watch
from .search import Label
from .settings import DiagnosisSettings
from .watch import Watch

if TYPE_CHECKING:
    import pandas as pd


class Monitor(Core):
    """Wraps an estimator of any method, and is used in its place: `step`, `hold`, `run`, `save`, `restore`.

    Give it the inputs as they were asked for and the readings as they came. It tests the innovations,
    isolates the fault behind an alarm, and runs the estimator again from the onset with the fault taken
    into account. From then on it puts in the true value of a stuck input, takes a bias or drift off its
    sensor's readings, and leaves out a failed sensor. It goes on watching for further faults.

    >>> monitor = study.monitor()
    >>> estimate = monitor.step(t, readings=readings)
    >>> monitor.stuck  # the inputs that a controller should pin, as {"MIW": 10.02}
    >>> monitor.hold(moves)

    A finding is weighed again as rows come in, so read `faults` and `stuck` anew on each step.
    """

    def __init__(self, estimator: Estimator, options: DiagnosisSettings | None = None) -> None:
        options, layout, system = options or DiagnosisSettings(), estimator.layout, estimator.problem.system
        if estimator.time is not None:
            raise InputError("A monitor needs an estimator at its start. Call its reset() first.")
        if not layout.sensors:
            raise InputError("Faults show only in readings, and the study has no [sensors]. Add some.")
        names = (*layout.inputs, *layout.sensors)
        for name in options.trusted:
            if name not in names:
                raise InputError(
                    f'[diagnosis] trusted: "{name}" is no input or sensor.{suggest(name, names)}'
                )
        labels: list[Label] = [
            (kind, target)
            for kind in dict.fromkeys(options.kinds)
            for target in (layout.inputs if kind == "stuck" else layout.sensors)
            if target not in options.trusted
        ]
        limits = np.column_stack([*system.bounds(layout.inputs), system.scales(layout.inputs)]).tolist()
        ranges = {
            name: (low, high, size) for name, (low, high, size) in zip(layout.inputs, limits, strict=True)
        }
        self.estimator, self.options, self.problem = estimator, options, estimator.problem
        self._watch = Watch(Filters(estimator), options, labels, ranges)
        super().__init__(self._watch)

    @property
    def faults(self) -> tuple[Finding, ...]:
        """The faults that were isolated or told, and not repaired, in the order in which they came."""
        return self._watch.notes.findings

    @property
    def stuck(self) -> dict[str, float]:
        """The inputs that are stuck now, and at what values."""
        now = -math.inf if self.time is None else self.time
        faults = sorted(self.faults, key=lambda fault: fault.onset)
        return {
            fault.target: fault.size for fault in faults if fault.kind == "stuck" and fault.is_active(now)
        }

    @property
    def alarm(self) -> bool:
        """Whether the innovation test has raised an alarm whose cause is still being weighed."""
        return self._watch.notes.alarm is not None

    @property
    def events(self) -> tuple[Event, ...]:
        """The alarms and what came of each, oldest first. The last 10,000 are kept."""
        return self._watch.notes.events

    def run(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """`step` on each row of a table with the study's columns, from where the monitor stands."""
        log = self.estimator.read_table(table, self)  # type: ignore[arg-type]
        return as_frame(log, self.filter(log))

    def filter(self, log: Log) -> Estimates:
        """`run` on a log that is already read. Each row has the estimate that was made at the time."""
        estimates = self.run_rows(self.rows(log.time, log.inputs, log.readings))
        self.origin = log.origin or self.origin
        return estimates

    def conclude(self) -> None:
        """As at the end of a log: settle any alarm on the rows so far, and weigh the findings again."""
        while self.alarm:
            self._watch.decide(is_last=True)
        self._watch.decide()

    def tell(self, fault: Fault) -> None:
        """Take this fault as certain, in place of any found in the same target, and correct from its onset.

        The estimator can go back only as far as the rows that are kept: at least 16 windows.
        """
        if not isinstance(fault, Fault):
            raise InputError(
                f"tell() takes a Fault(kind=..., target=..., onset=..., size=...), not {fault!r}."
            )
        fault.check(self.layout.inputs, self.layout.sensors)
        watch, history, now = self._watch, self._watch.history, self.time or 0.0
        replaced = [old for old in self.faults if old.ranking and _same_target(old, fault)]
        findings = (
            *(old for old in self.faults if old not in replaced),
            Finding(**plain(fault).model_dump(), detected=now, isolated=now),
        )
        if not len(history.rows):
            watch.note(findings=findings)
        elif watch.correct(findings, min(each.onset for each in [fault, *replaced])) is None:
            raise NumericalError(f'The estimator fails with {fault.target} "{fault.kind}" at {fault.size:g}.')
        elif history.first and fault.onset < history.time[0]:
            message = f"The estimator is corrected from {history.time[0]:g} on, as no earlier rows are kept."
            warnings.warn(message, PlantcWarning, stacklevel=2)
        watch.note(alarm=None, due=history.end + 1)
        watch.record("told", fault)

    def repair(self, target: str) -> None:
        """Take this input or sensor as sound from the last row on. The other findings become final."""
        watch, faulty = self._watch, {fault.target: fault for fault in self.faults}
        if target not in faulty:
            raise InputError(f'No fault is known in "{target}".{suggest(target, faulty)}')
        watch.note(findings=tuple(fault for fault in self.faults if fault.target != target))
        watch.forget(watch.history.end)
        if position := self.layout.input_at.get(target):
            watch.hold(position, watch.state["inputs"][position - 1])
        watch.record("repaired", target)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the estimator's state, the recent rows and the findings to one .npz file, with no pickle."""
        write_watch(path, self._watch, self.origin.isoformat() if self.origin else None)

    def restore(self, path: str | PathLike[str]) -> None:
        """Go on from a saved monitor with the same numbers. One of another model or method is refused."""
        origin = read_watch(path, self._watch)
        self.origin = datetime.fromisoformat(origin) if origin else None

    def _run_into(self, rows: Array, results: Array) -> None:
        with waiting("Watching for faults", len(rows)) as report:
            for start in range(0, len(rows), 1024):
                super()._run_into(rows[start : start + 1024], results[start : start + 1024])
                report(start)

    def _numerical_failure(self, row: Array) -> NumericalError:
        held, given = self.estimator.kernel.state["inputs"], row[1 : 1 + len(self.layout.inputs)]
        inputs = [held, np.where(np.isnan(given), held, given)]
        return explain_failure(self.problem.equations, self.kernel.trouble, inputs, row[0])


def _same_target(one: Fault, other: Fault) -> bool:
    """A measured input has one name for two things."""
    return one.target == other.target and (one.kind == "stuck") == (other.kind == "stuck")
