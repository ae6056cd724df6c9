"""What best explains an alarm: a new fault, two at once, an earlier one misjudged, or wild readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .bank import Bank
from .detection import chi_square_limit
from .faults import Fault
from .filters import Filters
from .findings import Finding, Hypothesis, rivals_in
from .history import History
from .outliers import find_outliers
from .search import CONTENTION, Label, Ranges, Ranking, ranked, rescore, search, search_near
from .sizing import climb

_CLOSE = 0.02  # an sd over its size
_MOST_TRIM = 0.1  # of a size
_MOST_LEFT = 0.03  # of the innovations' excess, for a fault that fits only roughly


@dataclass(frozen=True)
class Explanation:
    """`rankings` has one for each fault. The first takes the place of the finding `replaces`, if any."""

    rankings: tuple[Ranking, ...] = ()
    replaces: Finding | None = None
    outliers: Sequence[tuple[int, str]] = ()

    @property
    def is_clear(self) -> bool:
        return bool(self.outliers or self.rankings) and not any(map(rivals_in, self.rankings))

    @property
    def is_sized(self) -> bool:
        """Whether each stuck value is known closely. A controller will pin its input there."""
        stuck = [ranking[0] for ranking in self.rankings if ranking[0].kind == "stuck"]
        return all(f.size_sd is not None and f.size_sd <= _CLOSE * abs(f.size) for f in stuck)


@dataclass(frozen=True)
class Isolator:
    """Weighs hypotheses on one history. A fault needs a log ratio of `evidence`.

    `level` is how many times the study's variances the innovations are known to have anyway.
    """

    filters: Filters
    labels: Sequence[Label]
    ranges: Ranges
    history: History
    findings: Sequence[Finding]
    evidence: float
    level: float
    window: int

    def explain(self, alarm: int, open_findings: Sequence[Finding]) -> Explanation:
        """For an alarm on this row. `open_findings` may be revised. Empty where nothing fits."""
        row, needed = alarm - self.history.first, self.evidence * self.level
        bank = self.filters.scout_bank(self.history, self.findings)
        wild_gain, wild = find_outliers(bank, max(0, row - self.window), self.level)
        spikes = Explanation(outliers=[(self.history.first + at, sensor) for at, sensor in wild])
        if not wild or wild_gain < 0.8 * needed:
            wild_gain = -math.inf
        elif len(wild) == 1:
            return spikes
        fresh = search(bank, self._possible(self.findings), self.ranges, row, self.window)
        gain = fresh[0].log_ratio if fresh else -math.inf
        if wild_gain > gain:
            return spikes
        # One fault is likelier than two, so a second must earn its own evidence.
        to_beat = max(gain - needed, needed / 2)
        for old in reversed(self.findings):
            if old in open_findings:
                revision = self._revision(old, to_beat)
            else:
                revision = self._trim(old, to_beat) if old.ranking and old.kind != "failed" else None
            if revision:
                return Explanation((revision,), old)
        if gain < needed:
            return Explanation()
        if level := self._level_with(bank, fresh[0]):
            ranking = self._weighed(fresh, self.findings, level)
            return Explanation((ranking,) if ranking[0].log_ratio >= self.evidence else ())
        both = self._pair(bank, fresh, row)
        return spikes if not both.rankings and wild_gain > -math.inf else both

    def review(self, old: Finding) -> Ranking:
        """The ranking behind a finding, weighed again on all the rows since."""
        others = self._without(old)
        bank = self.filters.scout_bank(self.history, others)
        found = search_near(bank, old.ranking, self.ranges)
        level = max(self.level, _mean(bank.misfit(found[0])[bank.row_at(found[0].onset) :]))
        return self._weighed(found, others, level, old)

    def _revision(self, old: Finding, to_beat: float) -> Ranking | None:
        """Another account of this finding, if one gains more than `to_beat` and fits."""
        others = self._without(old)
        bank = self.filters.scout_bank(self.history, others)
        found = search_near(bank, old.ranking, self.ranges)
        if found[0].log_ratio - bank.log_ratio(old) > to_beat and (level := self._level_with(bank, found[0])):
            return self._weighed(found, others, level, old)
        return None

    def _trim(self, old: Finding, to_beat: float) -> Ranking | None:
        """A small change of size in a finding whose onset is long past. A drift's error grows without end."""
        bank = self.filters.scout_bank(self.history, self._without(old))
        reach = max(_MOST_TRIM * abs(old.size), 5 * (old.size_sd or 0))

        def height(size: float) -> float:
            return bank.log_ratio(old.model_copy(update={"size": size}))

        peak = climb(height, old.size, reach / 4, old.size - reach, old.size + reach, 4) if reach else None
        if not peak or not peak.height - height(old.size) > to_beat:
            return None
        leader = old.ranking[0].model_copy(update={"size": peak.size, "size_sd": peak.sd})
        return (leader, *old.ranking[1:]) if self._level_with(bank, leader) else None

    def _pair(self, bank: Bank, fresh: Ranking, row: int) -> Explanation:
        """Two faults that began too close together to be found one after the other."""
        known = [*self.findings, fresh[0]]
        second = search(
            self.filters.scout_bank(self.history, known), self._possible(known), self.ranges, row, self.window
        )
        if not second or second[0].log_ratio < self.evidence * self.level:
            return Explanation()
        first = fresh
        for _ in range(2):
            first = search_near(self._given(second[0]), first, self.ranges)
            second = search_near(self._given(first[0]), second, self.ranges)
        level = self._level_with(bank, first[0], second[0], roughly=False)
        if not level or min(first[0].log_ratio, second[0].log_ratio) < self.evidence * level:
            return Explanation()
        pairs = sorted([(first, second[0]), (second, first[0])], key=lambda pair: pair[0][0].onset)
        return Explanation(tuple(self._weighed(own, [*self.findings, other], level) for own, other in pairs))

    def _level_with(self, bank: Bank, *faults: Fault, roughly: bool = True) -> float | None:
        """The innovations' variance with these faults, over the study's. None where they do not fit."""
        onset = bank.row_at(min(fault.onset for fault in faults))
        before, after = bank.misfit(), bank.misfit(*faults)[onset:]
        usual = max(self.level, _mean(before[:onset]) if before[:onset, 1].sum() >= 20 else 1.0)
        total, degrees = after.sum(axis=0)
        excess = before[onset:, 0].sum() - usual * degrees
        allowed = max(
            usual * chi_square_limit(degrees, 1e-4), roughly * (usual * degrees + _MOST_LEFT * excess)
        )
        return max(self.level, _mean(after)) if total <= allowed else None

    def _weighed(
        self, ranking: Ranking, known: Sequence[Fault], level: float, old: Finding | None = None
    ) -> Ranking:
        """The scout's ranking as the particle bank has it, if there is one, with the noise at `level`.

        For an `old` finding, whose rows may be many, the particles weigh only the contenders.
        """
        leader = ranking[0]
        close = [h for h in ranking if not old or h.log_ratio > leader.log_ratio - CONTENTION]
        onset = min(fault.onset for fault in [*close, old or leader])
        if bank := self.filters.particle_bank(self.history, known, onset):
            ranking = _joined(rescore(bank, close, self.ranges), ranking[len(close) :], leader)
        scaled = tuple(
            h.model_copy(
                update={"log_ratio": h.log_ratio / level, "size_sd": h.size_sd and h.size_sd * level**0.5}
            )
            for h in ranking
        )
        return _bias_before_failure(scaled)

    def _given(self, fault: Fault) -> Bank:
        return self.filters.scout_bank(self.history, [*self.findings, fault])

    def _without(self, old: Finding) -> list[Finding]:
        return [finding for finding in self.findings if finding is not old]

    def _possible(self, known: Sequence[Fault]) -> list[Label]:
        """A sensor that has failed, or that gave no reading, can show no fault."""
        layout, read = self.filters.layout, np.isfinite(self.history.rows).sum(axis=0)
        dropped = {fault.target for fault in known if fault.kind == "failed"}
        return [
            (kind, target)
            for kind, target in self.labels
            if kind == "stuck" or (target not in dropped and read[layout.reading_at[target]])
        ]


def _bias_before_failure(ranking: Ranking) -> Ranking:
    """Where they are rivals. A sensor that stays in use raises an alarm if that was wrong."""
    kind, target = ranking[0].label
    for rival in rivals_in(ranking) if kind == "failed" else ():
        if rival.label == ("bias", target):
            return (rival, *(other for other in ranking if other is not rival))
    return ranking


def _joined(found: Ranking, rest: Sequence[Hypothesis], leader: Hypothesis) -> Ranking:
    """`found`, then the hypotheses that were not weighed again, as far behind as they were of `leader`."""
    shift = found[0].log_ratio - leader.log_ratio
    return ranked([*found, *(h.model_copy(update={"log_ratio": h.log_ratio + shift}) for h in rest)])


def _mean(pairs: np.ndarray) -> float:
    return float(pairs[:, 0].sum() / max(pairs[:, 1].sum(), 1))
