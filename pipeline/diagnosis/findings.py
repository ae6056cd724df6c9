"""What a monitor reports and remembers."""

from typing import Literal

from ...models.settings import Settings
from .faults import Fault

DECISIVE = 5.0  # a lead in log-likelihood, or odds of about 150 to 1

Happening = Literal["alarm", "isolated", "revised", "withdrawn", "outlier", "unexplained", "told", "repaired"]


class Hypothesis(Fault):
    """A kind of fault in one target, at the onset and size that fit best.

    `log_ratio` is the logarithm of its likelihood over that of no such fault. `size_sd` holds for this
    onset, and is None where the readings do not bound the size.
    """

    size_sd: float | None = None
    log_ratio: float = 0.0

    @property
    def label(self) -> tuple[str, str]:
        return self.kind, self.target


class Finding(Fault):
    """A fault that the estimator is corrected for.

    The innovation test raised its alarm at `detected`, and this kind and target were named at `isolated`.
    `ranking` has every hypothesis, this one first. It is empty for a fault that the monitor was told of.
    """

    detected: float
    isolated: float
    size_sd: float | None = None
    ranking: tuple[Hypothesis, ...] = ()

    @property
    def rivals(self) -> tuple[Hypothesis, ...]:
        """Other faults that the readings cannot tell from this one."""
        return rivals_in(self.ranking)

    @property
    def ambiguous(self) -> bool:
        return bool(self.rivals)

    def __repr__(self) -> str:
        return f"Finding({self.kind} {self.target}, onset={self.onset:g}, size={self.size:.4g})"


class Event(Settings):
    """A line of the monitor's record. `target` is the input or sensor that it is about, if any."""

    time: float
    what: Happening
    target: str | None = None
    fault: Fault | None = None


class Notes(Settings):
    """All that a monitor remembers besides arrays. Rows go by their numbers."""

    findings: tuple[Finding, ...] = ()
    events: tuple[Event, ...] = ()
    alarm: int | None = None  # the row of an alarm that is not yet explained
    due: int | None = None  # after how many rows to weigh it, or else the findings, again
    changed: int = 0  # the rows done when a fault was last named
    tested_from: int = 0  # earlier rows belong to an alarm that nothing explained
    level: float = 1.0  # the innovations' variance over the study's, after such an alarm


def rivals_in(ranking: tuple[Hypothesis, ...]) -> tuple[Hypothesis, ...]:
    return tuple(other for other in ranking[1:] if ranking[0].log_ratio - other.log_ratio < DECISIVE)


def plain(fault: Fault) -> Fault:
    return Fault(kind=fault.kind, target=fault.target, onset=fault.onset, size=fault.size)
