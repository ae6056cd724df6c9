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
from .search import CONTENTION, Label, Ranges, Ranking, ranked, rescore, search, search_near

_MOST_LEFT = 0.1  # of the innovations' excess, for a fault that fits only roughly


@dataclass(frozen=True)
class Explanation:
    """`rankings` has one for each fault. The first takes the place of the finding `replaces`, if any."""

    rankings: tuple[Ranking, ...] = ()
    replaces: Finding | None = None
    outliers: Sequence[tuple[int, str]] = ()

    @property
    def is_clear(self) -> bool:
        return bool(self.outliers or self.rankings) and not any(map(rivals_in, self.rankings))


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

    def explain(self, alarm: int, open_findings: Sequence[Finding]) -> Explanation:
        """For an alarm on this row. `open_findings` may be revised. Empty where nothing fits."""
        row = alarm - self.history.first
        bank = self.filters.scout_bank(self.history, self.findings)
        fresh = search(bank, self._possible(self.findings), self.ranges, row)
        gain = fresh[0].log_ratio if fresh else -math.inf
        wild_gain, wild = bank.outliers(max(0, row - 2 * (len(bank.time) - row)))
        for old in reversed(open_findings):
            others = self._without(old)
            other_bank = self.filters.scout_bank(self.history, others)
            revised = search_near(other_bank, old.ranking, self.ranges)
            revised_gain = revised[0].log_ratio - other_bank.log_ratio(old)
            # One fault is likelier than two, so a second must earn its own evidence.
            if revised_gain > max(max(gain, wild_gain) - self.evidence * self.level, self.evidence / 2) and (
                level := self._level_with(other_bank, revised[0])
            ):
                return Explanation((self._weighed(revised, others, level, old),), old)
        if wild and wild_gain > max(gain - 2, self.evidence * self.level / 2):
            return Explanation(outliers=[(self.history.first + at, sensor) for at, sensor in wild])
        if gain < self.evidence * self.level:
            return Explanation()
        if level := self._level_with(bank, fresh[0]):
            ranking = self._weighed(fresh, self.findings, level)
            return Explanation((ranking,) if ranking[0].log_ratio >= self.evidence else ())
        return self._pair(bank, fresh, row)

    def review(self, old: Finding) -> Ranking:
        """The ranking behind a finding, with its contenders weighed again on all the rows since."""
        others, leader = self._without(old), old.ranking[0]
        close = [
            other
            for other in old.ranking
            if other.log_ratio > leader.log_ratio - CONTENTION
            or (other.target == old.target and other.log_ratio > leader.log_ratio / 2)
        ]
        bank = self.filters.scout_bank(self.history, others)
        found = search_near(bank, close, self.ranges)
        level = max(self.level, _mean(bank.misfit(found[0])[bank.row_at(found[0].onset) :]))
        found = self._weighed(found, others, level, old)
        return _joined(found, [other for other in old.ranking if other not in close], leader)

    def _pair(self, bank: Bank, fresh: Ranking, row: int) -> Explanation:
        """Two faults that began too close together to be found one after the other."""
        known = [*self.findings, fresh[0]]
        second = search(self.filters.scout_bank(self.history, known), self._possible(known), self.ranges, row)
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
        """The scout's ranking as the particle bank has it, if there is one, with the noise at `level`."""
        leader = ranking[0]
        close = [h for h in ranking if not old or h.log_ratio > leader.log_ratio - CONTENTION]
        onset = min(fault.onset for fault in [*close, old or leader])
        if bank := self.filters.particle_bank(self.history, known, onset):
            ranking = _joined(rescore(bank, close, self.ranges), ranking[len(close) :], leader)
        return tuple(
            h.model_copy(
                update={"log_ratio": h.log_ratio / level, "size_sd": h.size_sd and h.size_sd * level**0.5}
            )
            for h in ranking
        )

    def _given(self, fault: Fault) -> Bank:
        return self.filters.scout_bank(self.history, [*self.findings, fault])

    def _without(self, old: Finding) -> list[Finding]:
        return [finding for finding in self.findings if finding is not old]

    def _possible(self, known: Sequence[Fault]) -> list[Label]:
        """A sensor that has failed, or that gave no reading, can show no fault."""
        layout, read = self.filters.layout, np.isfinite(self.history.rows).any(axis=0)
        dropped = {fault.target for fault in known if fault.kind == "failed"}
        return [
            (kind, target)
            for kind, target in self.labels
            if kind == "stuck" or (target not in dropped and read[layout.reading_at[target]])
        ]


def _joined(found: Ranking, rest: Sequence[Hypothesis], leader: Hypothesis) -> Ranking:
    """`found`, then the hypotheses that were not weighed again, as far behind as they were of `leader`."""
    shift = min(found[0].log_ratio - leader.log_ratio, 0.0)
    return ranked([*found, *(h.model_copy(update={"log_ratio": h.log_ratio + shift}) for h in rest)])


def _mean(pairs: np.ndarray) -> float:
    return float(pairs[:, 0].sum() / max(pairs[:, 1].sum(), 1))
