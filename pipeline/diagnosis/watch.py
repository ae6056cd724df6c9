"""The loop over rows of a monitor: test, wait, isolate, correct, and look again."""

import math
from dataclasses import replace

import numpy as np

from ..estimation.kernel import BAD_VALUE, DONE, Kernel
from ..native.memory import Array, Block
from .correction import corrected, filled
from .detection import InnovationTest
from .faults import Fault
from .filters import Filters
from .findings import Event, Finding, Happening, Notes, plain
from .history import Checkpoint, History
from .isolation import Explanation, Isolator
from .search import Label, Ranges, Ranking
from .settings import DiagnosisSettings

KEPT_WINDOWS = 16  # how far before an alarm an onset can lie
OPEN_WINDOWS = 24  # for how long after its onset a finding can be revised
_MOST_EVENTS = 10_000
_CALM = 1.05  # a mean normalised innovation squared
_LEVEL_MARGIN = 1.3  # on a noise level that was measured over one window


class Watch(Kernel):
    """A kernel round the estimator's. Its own state has the inputs as they were asked for."""

    history: History

    def __init__(
        self, filters: Filters, options: DiagnosisSettings, labels: list[Label], ranges: Ranges
    ) -> None:
        inner = filters.estimator
        self.filters, self.labels, self.ranges = filters, labels, ranges
        self.layout = replace(inner.layout, delays=(0.0,) * len(inner.layout.sensors))  # `inner` sees to them
        self.native, self.settings, self.trouble = inner.native, inner.settings, filters.trouble
        self.state = Block({"time": 0.0, "rows": 0.0, "inputs": inner.state["inputs"].copy()})
        self.window, self.test = options.window, InnovationTest(options)
        self.notes, self.keeps_all_events = Notes(), False
        self.forget(0)

    def run(self, rows: Array, results: Array) -> tuple[int, int]:
        if (infinite := np.isinf(rows[:, 1:]).any(axis=1)).any():
            return int(infinite.argmax()), BAD_VALUE
        rows, start = filled(rows, self.state["inputs"]), 0
        while start < len(rows):
            history, due = self.history, self.notes.due or math.inf
            end, full = history.end, history.checkpoints[-1].row + self.window
            # No part is longer than the wait after an alarm, so a log gives what its rows give one by one.
            count = int(min(self.window // 4, (full - end) or self.window, max(due - end, 1)))
            part, into = rows[start : start + count], results[start : start + count]
            point = self.filters.checkpoint(end) if end == full else None
            done, code, fit = self.filters.run(corrected(part, self.notes.findings, self.layout), into)
            if code != DONE:
                return start + done, code
            if point:
                self.history = self._pruned(replace(history, checkpoints=(*history.checkpoints, point)))
            self._take(part, fit)
            if self.history.end >= (self.notes.due or math.inf) and (result := self.decide()) is not None:
                into[-1] = result
            start += len(part)
        return len(rows), DONE

    def hold(self, position: int, value: float) -> None:
        self.state["inputs"][position - 1] = value
        if len(self.history.rows):
            self.history = self.history.holding(position - 1, value)
        row = np.full((1, self.layout.row_length), np.nan)
        row[0, 0], row[0, position] = self.state["time"], value
        self.filters.hold(position, corrected(row, self.notes.findings, self.layout)[0, position])
        if not len(self.history.rows):
            self.forget(self.history.end)

    def snapshot(self) -> dict[str, Array]:
        history = self.history
        return {
            **super().snapshot(),
            **history.arrays(),
            **self.filters.checkpoint(history.end).arrays("now"),
            "notes": np.frombuffer(self.notes.model_dump_json().encode(), np.uint8),
        }

    def rewind(self, snapshot: dict[str, Array]) -> None:
        super().rewind(snapshot)
        self.history = History.from_arrays(snapshot)
        self.filters.rewind(Checkpoint.from_arrays(snapshot, "now"))
        self.notes = Notes.model_validate_json(snapshot["notes"].astype(np.uint8).tobytes())

    def decide(self, is_last: bool = False) -> Array | None:
        """Weigh the alarm, or else the open findings. Gives the last row's result if that has changed."""
        history, notes = self.history, self.notes
        if notes.alarm is None:
            result = None
            for finding in self._open():
                changed = self._review(finding)
                result = result if changed is None else changed
            self._plan_review()
            return result
        waited = history.end - 1 - notes.alarm
        now = self.filters.checkpoint(history.end)
        try:
            explanation = self._isolator().explain(notes.alarm, self._open())
        finally:
            self.filters.rewind(now)
        is_ready = explanation.is_clear and (explanation.is_sized or waited >= self.window // 2)
        if not (is_ready or is_last or waited >= self.window):
            self.note(due=notes.alarm + 1 + min(2 * waited, self.window))
            return None
        result = self._accept(explanation, float(history.time[notes.alarm - history.first]))
        if result is None:
            self._give_up()
        elif explanation.outliers and (row := self._first_alarm(history.end - notes.alarm)) is not None:
            self.note(alarm=row, due=max(row + 1 + self.window // 4, history.end + 1))  # there is more to it
            return result
        self.note(alarm=None)
        self._plan_review()
        return result

    def correct(
        self, findings: tuple[Finding, ...], onset: float, history: History | None = None
    ) -> Array | None:
        """Make these the findings, and run the filters again from `onset`. None where that fails."""
        history = history or self.history
        replayed = self.filters.replay(history, findings, min(history.row_at(onset), history.end - 1))
        if replayed is None:
            return None
        self.history = replayed[0]
        self.note(findings=findings)
        return replayed[1]

    def forget(self, row: int) -> None:
        """Start the history anew, so that nothing before this row is run again."""
        self.history = History.starting(self.filters.checkpoint(row), self.layout)
        self.note(alarm=None, due=None)

    def note(self, **changes: object) -> None:
        self.notes = self.notes.model_copy(update=changes)

    def record(self, what: Happening, about: Fault | str | None = None, time: float | None = None) -> None:
        fault = plain(about) if isinstance(about, Fault) else None
        event = Event(
            time=float(self.state["time"]) if time is None else time,
            what=what,
            target=about.target if isinstance(about, Fault) else about,
            fault=fault,
        )
        kept = self.notes.events if self.keeps_all_events else self.notes.events[1 - _MOST_EVENTS :]
        self.note(events=(*kept, event))

    def _take(self, rows: Array, fit: Array) -> None:
        """Keep these rows, and test them."""
        history = self.history = self.history.extended(rows, fit)
        state, notes = self.state, self.notes
        state["time"][...], state["rows"][...], state["inputs"][:] = (
            rows[-1, 0],
            history.end,
            history.held[-1],
        )
        if notes.alarm is None and (row := self._first_alarm(len(rows))) is not None:
            self.note(alarm=row, due=row + 1 + self.window // 4)
            self.record("alarm", time=float(history.time[row - history.first]))

    def _first_alarm(self, count: int) -> int | None:
        """The first of the last `count` rows at which the test is exceeded."""
        history, notes = self.history, self.notes
        tested = slice(max(notes.tested_from - history.first, 0), None)
        raised = self.test.exceeded(history.time[tested], history.misfit[tested], notes.level, count)
        if raised.any():
            return history.end - count + int(raised.argmax())
        is_window_end = history.end == history.checkpoints[-1].row + self.window
        if is_window_end and self.test.leans(history.time[tested], history.innovations[tested]):
            return history.end - 1
        return None

    def _pruned(self, history: History) -> History:
        """At a checkpoint: drop the rows that nothing can need, and lower the noise level if all is calm."""
        if self.notes.level > 1 and self.notes.alarm is None:
            total, degrees = history.misfit[-3 * self.window :].sum(axis=0)
            mean = float(total / max(degrees, 1))
            self.note(level=1.0 if mean < _CALM else min(_LEVEL_MARGIN * mean, self.notes.level))
        oldest = (history.end if self.notes.alarm is None else self.notes.alarm) - KEPT_WINDOWS * self.window
        onsets = [history.row_at(finding.onset) - self.window for finding in self._open()]
        return history.since(min([oldest, *onsets]))

    def _open(self) -> list[Finding]:
        """The findings that can still be revised."""
        history = self.history
        if not len(history.rows):
            return []
        oldest = history.time[max(len(history.rows) - OPEN_WINDOWS * self.window, 0)]
        return [finding for finding in self.notes.findings if finding.ranking and finding.onset >= oldest]

    def _isolator(self) -> Isolator:
        history, notes = self.history, self.notes
        chance = self.test.chance(float(np.ptp(history.time)) / max(len(history.time) - 1, 1))
        evidence = float(np.clip(-np.log(chance), 8, 40))
        return Isolator(
            self.filters,
            self.labels,
            self.ranges,
            history,
            notes.findings,
            evidence,
            notes.level,
            self.window,
        )

    def _accept(self, explanation: Explanation, detected: float) -> Array | None:
        history, findings = self.history, self.notes.findings
        if explanation.replaces:
            return self._revise(explanation.replaces, explanation.rankings[0], is_news=True)
        if explanation.outliers:
            rows = history.rows.copy()
            for row, sensor in explanation.outliers:
                rows[row - history.first, self.layout.reading_at[sensor]] = np.nan
            wild = [(float(rows[row - history.first, 0]), sensor) for row, sensor in explanation.outliers]
            result = self.correct(findings, min(wild)[0], replace(history, rows=rows))
            for time, sensor in sorted(wild) if result is not None else ():
                self.record("outlier", sensor, time)
            return result
        new = [
            self._finding(ranking, detected, float(self.state["time"])) for ranking in explanation.rankings
        ]
        result = self.correct((*findings, *new), min(finding.onset for finding in new)) if new else None
        for finding in new if result is not None else ():
            self.record("isolated", finding)
            self.note(changed=history.end)
        return result

    def _review(self, old: Finding) -> Array | None:
        now, isolator = self.filters.checkpoint(self.history.end), self._isolator()
        try:
            ranking = isolator.review(old)
        finally:
            self.filters.rewind(now)
        if ranking[0].log_ratio >= isolator.evidence / 2:
            return self._revise(old, ranking)
        result = self.correct(tuple(other for other in self.notes.findings if other is not old), old.onset)
        if result is not None:
            self.record("withdrawn", old)
        return result

    def _revise(self, old: Finding, ranking: Ranking, is_news: bool = False) -> Array | None:
        is_same = ranking[0].label == (old.kind, old.target)
        new = self._finding(ranking, old.detected, old.isolated if is_same else float(self.state["time"]))
        findings = tuple(new if finding is old else finding for finding in self.notes.findings)
        result = self.correct(findings, min(old.onset, new.onset))
        if result is not None and (is_news or not is_same):
            self.record("revised", new)
        return result

    def _give_up(self) -> None:
        """Nothing explains the alarm. Test only later rows, and against the noise as it now is."""
        total, degrees = self.history.misfit[-self.window :].sum(axis=0)
        level = max(self.notes.level, _LEVEL_MARGIN * float(total / max(degrees, 1)))
        self.note(level=level, tested_from=self.history.end)
        self.record("unexplained")

    def _plan_review(self) -> None:
        """Findings are weighed again after half a window, and then each time that wait has doubled."""
        wait = max(self.window // 2, self.history.end - self.notes.changed)
        self.note(due=self.history.end + wait if self._open() else None)

    @staticmethod
    def _finding(ranking: Ranking, detected: float, isolated: float) -> Finding:
        keys = ranking[0].model_dump(exclude={"log_ratio"})
        return Finding(**keys, detected=max(detected, ranking[0].onset), isolated=isolated, ranking=ranking)
