"""The generalised likelihood ratio: each kind of fault in each target, at its best onset and size."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .bank import Bank
from .faults import Fault, Kind
from .findings import Hypothesis
from .sizing import Peak, climb

Label = tuple[Kind, str]
Ranking = tuple[Hypothesis, ...]
Ranges = Mapping[str, tuple[float, float, float]]  # each input's lowest, highest and typical value

CONTENTION = 30.0  # a hypothesis this far behind in log-likelihood may yet win
_LEAST_RATIO = -1e12  # stands for a run that failed


class Profile:
    """One kind of fault in one target: the best size and its log ratio, as functions of the onset's row."""

    def __init__(self, bank: Bank, label: Label, ranges: Ranges) -> None:
        self.bank, (self.kind, self.target) = bank, label
        limits: tuple[float, float, float] = (-math.inf, math.inf, 0.0)
        self.low, self.high, self.typical = ranges[label[1]] if label[0] == "stuck" else limits
        self.peaks: dict[int, Peak] = {}

    @property
    def row(self) -> int:
        """The best onset so far. Of several that fit alike, the latest."""
        top = max(peak.height for peak in self.peaks.values())
        return max(row for row, peak in self.peaks.items() if peak.height >= top - 1e-6)

    @property
    def height(self) -> float:
        return self.peaks[self.row].height

    def hypothesis(self) -> Hypothesis:
        peak = self.peaks[self.row]
        return Hypothesis(
            kind=self.kind,
            target=self.target,
            onset=self.bank.time[self.row],
            size=peak.size,
            size_sd=peak.sd,
            log_ratio=max(peak.height, _LEAST_RATIO),
        )

    def visit(self, row: int, rounds: int = 1, near: Hypothesis | None = None) -> float:
        if row not in self.peaks or rounds > 1:
            self.peaks[row] = self._peak(row, rounds, near)
        return self.peaks[row].height

    def scan(self, guess: int, alarm: int, window: int) -> None:
        """Try the guess, then onsets ever further before the alarm, until the fit no longer gains."""
        self.visit(guess, rounds=4)
        back, idle = 0, 0
        while idle < 2 and back < 3 * alarm + 2:
            row, to_beat = max(alarm - back, 0), self.height + 1
            idle = idle + 1 if self.visit(row) < to_beat and row < min(guess, alarm - window // 3) else 0
            back = 3 * back + 2

    def refine(self, stride: int) -> None:
        """A pattern search from the best onset down to single rows, then the size to convergence."""
        last = len(self.bank.time) - 1
        while stride:
            row = self.row
            for step in (-stride, stride):
                self.visit(min(max(row + step, 0), last), rounds=1)
            stride = stride // 2 if self.row == row else stride + stride // 2
        self.visit(self.row, rounds=6)

    def _peak(self, row: int, rounds: int, near: Hypothesis | None) -> Peak:
        onset = float(self.bank.time[row])

        def height(size: float) -> float:
            if size == 0 and self.kind in ("bias", "drift"):
                return 0.0
            return self.bank.log_ratio(Fault(kind=self.kind, target=self.target, onset=onset, size=size))

        if self.kind == "failed":
            readings = self.bank.failed_readings(self.target, onset)
            if not len(readings):
                return Peak(0.0, -math.inf, 0.0)
            size, sd = float(readings.mean()), self.bank.sensor_sd(self.target) / math.sqrt(len(readings))
            return Peak(size, height(size), sd, sd)
        size, stride = (near.size, 3 * near.size_sd) if near and near.size_sd else self._start(row)
        return climb(height, size, stride, self.low, self.high, rounds)

    def _start(self, row: int) -> tuple[float, float]:
        """A size to start from and a spacing: those of the best onset so far, or else from the rows."""
        bank = self.bank
        span = float(bank.time[-1] - bank.time[row])
        if self.peaks and (best := self.peaks[self.row]).sd:
            # A drift that began earlier needs less slope to reach as far.
            scale = (bank.time[-1] - bank.time[self.row]) / span if self.kind == "drift" and span else 1.0
            return best.size * scale, best.stride * (scale or 1.0)
        if self.kind == "stuck":
            asked = bank.rows[bank.at[row] :, bank.layout.input_at[self.target]]
            return float(asked.mean()), 0.05 * (float(np.abs(asked).max()) or self.typical)
        readings = bank.rows[bank.at[row] :, bank.layout.reading_at[self.target]]
        errors = readings - bank.results[bank.at[row] :, bank.layout.predicted][:, self._sensor]
        stride = max(3 * bank.sensor_sd(self.target), float(np.nan_to_num(np.abs(errors)).max()) / 2)
        return 0.0, stride / span if self.kind == "drift" and span else stride

    @property
    def _sensor(self) -> int:
        return self.bank.layout.sensors.index(self.target)


def search(bank: Bank, labels: Iterable[Label], ranges: Ranges, alarm: int, window: int) -> Ranking:
    """Every hypothesis for an alarm on this row, best first. Only the contenders' onsets are refined."""
    squares, degrees = np.nan_to_num(bank.misfit()).T
    excess = squares - 1.5 * degrees
    guess = alarm - int(np.argmax(np.cumsum(excess[alarm::-1])))  # where the innovations began to grow
    jump = alarm + int(np.argmax(excess[alarm:] >= excess[alarm:].max() - abs(excess[alarm:].max()) / 2))
    profiles = [Profile(bank, label, ranges) for label in labels]
    for profile in profiles:
        profile.scan(guess, alarm, window)
        profile.visit(jump)  # the alarm may have had a lesser cause, just before the fault
    top = -math.inf
    for profile in sorted(profiles, key=lambda profile: -profile.height):
        if _contends(profile.height, top):
            profile.refine(max(2, abs(alarm - profile.row) // 3))
            top = max(top, profile.height)
    return ranked(profile.hypothesis() for profile in profiles)


def search_near(bank: Bank, earlier: Sequence[Hypothesis], ranges: Ranges) -> Ranking:
    """These hypotheses again, on more rows or with other faults known, each from its last onset and size."""
    found, top = [], -math.inf
    for old in earlier:
        profile = Profile(bank, (old.kind, old.target), ranges)
        if _contends(profile.visit(bank.row_at(old.onset), rounds=2, near=old), top):
            profile.visit(bank.row_at(earlier[0].onset))
            profile.refine(4)
        top = max(top, profile.height)
        found.append(profile.hypothesis())
    return ranked(found)


def rescore(bank: Bank, ranking: Sequence[Hypothesis], ranges: Ranges) -> Ranking:
    """The hypotheses as another filter weighs them. The leader's size moves if that clearly helps."""
    scored = ranked(
        old.model_copy(update={"log_ratio": max(bank.log_ratio(old), _LEAST_RATIO)})
        for old in sorted(ranking, key=lambda old: old.onset)
    )
    leader = scored[0]
    profile = Profile(bank, (leader.kind, leader.target), ranges)
    if profile.visit(bank.row_at(leader.onset), rounds=2, near=leader) > leader.log_ratio + 3:
        leader = profile.hypothesis()
    return (leader, *scored[1:])


def ranked(hypotheses: Iterable[Hypothesis]) -> Ranking:
    return tuple(sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_ratio))


def _contends(height: float, top: float) -> bool:
    """Whether a better onset might yet close the gap."""
    return height >= min(top - CONTENTION, top / 2)
