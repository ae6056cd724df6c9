"""The report of `plantc diagnose`."""

import numpy as np

from ...models import Model
from ...models.errors import listing
from ..data.log import Log
from ..diagnosis import Diagnosis, Fault, Finding
from ..diagnosis.findings import DECISIVE
from .diagnose_plots import fault_picture, innovations_picture
from .log_axis import date_of
from .page import Report, Section, Table, with_unit

MOST_FAULTS = 8  # with a section of their own
MOST_RANKED = 8
MOST_EVENTS = 60
_MANY = 4  # faults in one log
_NOISY, _QUIET = 1.5, 0.25  # limits on the mean normalised innovation squared

_EVENTS = {
    "alarm": "The innovation test raised an alarm",
    "isolated": "Isolated",
    "revised": "Revised to",
    "withdrawn": "Withdrawn",
    "outlier": "A wild reading was left out",
    "unexplained": "No fault explains the alarm",
}


def size_unit(model: Model, fault: Fault) -> str:
    unit = "" if model[fault.target].unit == "1" else model[fault.target].unit
    return f"{unit} per {model.time_unit}".strip() if fault.kind == "drift" else unit


def diagnosis_report(model: Model, log: Log, found: Diagnosis, window: int) -> Report:
    words = _Words(model, log)
    sections = [_fault_section(words, found, fault) for fault in found.faults[:MOST_FAULTS]]
    sections.append(Section("Innovations", [innovations_picture(model, log, found, window)]))
    if found.events:
        rows = [
            [words.time(e.time), _EVENTS[e.what], words.fault(e.fault) if e.fault else e.target]
            for e in found.events[:MOST_EVENTS]
        ]
        more = f"The first {MOST_EVENTS} of {len(found.events):,}." * (len(found.events) > MOST_EVENTS)
        sections.append(Section("Course of events", [Table(["Time", "Event", "About"], rows, more)]))
    is_sound = not found.unexplained and found.after.nis < _NOISY
    return Report(
        f"Diagnosis of {model.name}",
        _verdict(words, found),
        sections,
        _advice(found),
        "bad" if found.faults else "good" if is_sound else "doubtful",
        log.notes,
    )


class _Words:
    def __init__(self, model: Model, log: Log) -> None:
        self.model, self.log = model, log

    def time(self, time: float) -> str:
        if self.log.origin is not None:
            return f"{date_of(self.log, time):%Y-%m-%d %H:%M:%S}"
        digits = 1 + np.log10(max(abs(time) / (np.ptp(self.log.time) or 1), 1) * max(len(self.log), 100))
        return with_unit(time, self.model.time_unit, max(int(digits), len(f"{abs(time):.0f}")))

    def fault(self, fault: Fault) -> str:
        size = with_unit(
            abs(fault.size) if fault.kind in ("bias", "drift") else fault.size,
            size_unit(self.model, fault),
            4,
        )
        return {
            "stuck": f"{fault.target} is stuck at {size}",
            "bias": f"{fault.target} reads {size} too {'high' if fault.size > 0 else 'low'}",
            "failed": f"{fault.target} has failed, and reads {size}",
            "drift": f"{fault.target} drifts {'up' if fault.size > 0 else 'down'} by {size}",
        }[fault.kind]


def _verdict(words: _Words, found: Diagnosis) -> str:
    sentences = []
    if found.faults and (found.unexplained or found.after.nis > _NOISY or len(found.faults) >= _MANY):
        sentences.append("Doubt what follows: a model that misses the plant can give such findings.")
    for fault in found.faults[:MOST_FAULTS]:
        sentences.append(f"{words.fault(fault)} from {words.time(fault.onset)} on.")
        if fault.rivals:
            rivals = "; or ".join(words.fault(rival) for rival in fault.rivals[:3])
            sentences.append(f"The log cannot tell that from this: {rivals}.")
    if len(found.faults) > MOST_FAULTS:
        sentences.append(f"summary.json has {len(found.faults) - MOST_FAULTS} more.")
    if not found.faults:
        sentences.append(f"No fault was found in {len(words.log):,} row{'s' * (len(words.log) != 1)}.")
    if raised := [words.time(time) for time, _ in found.unexplained]:
        sentences.append(
            f"No fault explains the alarm{'s' * (len(raised) > 1)} at {listing(raised, most=4)}."
        )
    if wild := len(found.times_of("outlier")):
        sentences.append(f"{wild:,} wild reading{' was' if wild == 1 else 's were'} left out.")
    return " ".join(sentences)


def _advice(found: Diagnosis) -> list[str]:
    advice = []
    if stuck := dict.fromkeys(fault.target for fault in found.faults if fault.kind == "stuck"):
        advice.append(f"Inspect the actuator of {listing(stuck)}.")
    if bad := dict.fromkeys(fault.target for fault in found.faults if fault.kind != "stuck"):
        advice.append(f"Check the sensor of {listing(bad)} against a reference.")
    if any(fault.ambiguous for fault in found.faults):
        advice.append(
            "To tell the rivals apart, move the inputs and log on, or list what you have checked "
            "as `trusted` under [diagnosis]."
        )
    if found.unexplained or len(found.faults) >= _MANY:
        advice.append("Suspect the model: make a parameter that may have changed an unknown, with a drift.")
    size = f"The innovations are {found.after.nis**0.5:.2g} times as large as the study's noise implies"
    if found.after.nis > _NOISY:
        advice.append(f"{size}, so model error can pass for a fault. `plantc fit --noise` tunes the noise.")
    elif found.after.nis < _QUIET:
        advice.append(f"{size}, so small faults go unseen. `plantc fit --noise` tunes the noise.")
    return advice or ["Watch the running plant with `plantc live`, or with `Study.monitor()` in your loop."]


def _fault_section(words: _Words, found: Diagnosis, fault: Finding) -> Section:
    rows = [
        [
            *(h.kind, h.target, words.time(h.onset), h.size, h.size_sd and float(f"{h.size_sd:.2g}")),
            *(
                size_unit(words.model, h),
                round(h.log_ratio, 1),
                "chosen" if not k else "rival" * (h in fault.rivals),
            ),
        ]
        for k, h in enumerate(fault.ranking[:MOST_RANKED])
    ]
    header = ["Kind", "Target", "Onset", "Size", "sd", "Unit", "Log likelihood ratio", ""]
    caption = (
        f"{len(rows)} of {len(fault.ranking)} hypotheses, best first. The ratio is against no such fault. "
        f"A rival lies within {DECISIVE:g} of the chosen one."
    )
    story = (
        f"It began at {words.time(fault.onset)}, raised an alarm at {words.time(fault.detected)}, "
        f"and was isolated at {words.time(fault.isolated)}."
    )
    picture = fault_picture(words.model, words.log, found, fault)
    return Section(words.fault(fault), [story, picture, Table(header, rows, caption)])
