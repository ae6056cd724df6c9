"""The report of `plantc new`."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...models import Model
from ...observability.wording import counted
from ..data import Log
from ..data.survey import Signal
from .log_axis import time_label
from .page import Report, Section, Table
from .plots import keep_extremes, panels

_MOST_PLOTS = 12


def new_report(
    model: Model,
    log: Log,
    columns: Mapping[str, Signal],
    noise: Mapping[str, float | None],
    others: Sequence[Signal],
    tasks: Sequence[str],
    path: Path,
) -> Report:
    sections = []
    if columns:
        rows = [
            [name, "sensor" if name in noise else "input", signal.name, noise.get(name), model[name].unit]
            for name, signal in columns.items()
        ]
        sections.append(
            Section("Matched columns", [Table(["Variable", "As", "Column", "Noise sd", "Unit"], rows)])
        )
        series = dict(list({**log.readings, **log.inputs}.items())[:_MOST_PLOTS])
        with panels(len(series), height=1.5) as figure:
            for axes, (name, values) in zip(figure.axes, series.items(), strict=True):
                shown = keep_extremes(values)
                style = (
                    {"drawstyle": "steps-post"} if name in log.inputs else {"ls": "", "marker": ".", "ms": 3}
                )
                axes.plot(log.stamps[shown], values[shown], **style)
                axes.set_title(model[name].label)
            figure.label_x(time_label(model, log))
        sections.append(Section("The log as it was read", [figure.picture(), *log.notes]))
    if others:
        rows = [[signal.name, signal.typical, signal.noise, signal.unit] for signal in others[:200]]
        sections.append(Section("Other columns", [Table(["Column", "Median", "Noise sd", "Unit"], rows)]))
    counts = f"{counted(len(log.inputs), 'input')} and {counted(len(noise), 'sensor')}"
    state = "Fill in what is marked FILL IN there." if tasks else "It runs as written."
    steps = tasks or [
        f"See what the sensors reveal with `plantc observe {shlex.quote(str(path))}`.",
        f"Estimate with `plantc estimate {shlex.quote(str(path))}`.",
    ]
    return Report(
        f"A study of model {model.name}",
        f"Wrote {path}, with {counts} in {len(log):,} rows. {state}",
        sections,
        steps,
        "doubtful" if tasks else "good",
    )
