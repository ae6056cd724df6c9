"""The report of `plantc control`."""

from collections import Counter

import numpy as np

from ...models import Model
from ...models.errors import listing
from ..control import ClosedLoop
from ..control.settings import ControlSettings
from ..diagnosis import Fault
from .control_plots import inputs_picture, outputs_picture, unknowns_picture
from .page import Report, Section, Table, with_unit

MOST_LISTED = 30
_OFFSET = 0.01  # of a variable's size: a steady error that is worth a word
_NEAR = 1e-6  # of an input's size


def control_report(model: Model, settings: ControlSettings, loop: ClosedLoop) -> Report:
    sections = [
        Section("Tracked variables", [outputs_picture(model, loop, settings.faults), _outputs(model, loop)]),
        Section("Manipulated inputs", [inputs_picture(model, loop, settings.faults), _inputs(model, loop)]),
    ]
    if loop.method and loop.design.unknowns:
        sections.append(Section("Unknowns", [unknowns_picture(model, loop)]))
    if settings.faults or loop.faults:
        sections.append(Section("Faults", [_faults(model, settings, loop)]))
    sections.append(Section("Solving", _solving(model, loop)))
    return Report(
        f"Control of {model.name}",
        _verdict(model, settings, loop),
        sections,
        _advice(settings, loop),
        "bad" if loop.failures else "doubtful" if loop.unmet or loop.violated or loop.faults else "good",
    )


def _verdict(model: Model, settings: ControlSettings, loop: ClosedLoop) -> str:
    source = f"the {loop.method} estimate" if loop.method else "the true state"
    verdict = (
        f"Simulated {model.name} for {with_unit(loop.time[-1], model.time_unit, 5)} in {len(loop.moves):,} "
        f"move{'s' * (len(loop.moves) > 1)} on {source}, at a cost of {loop.cost:.5g}"
    )
    if errors := [f"{with_unit(error, model[name].unit)} in {name}" for name, error in loop.rms.items()]:
        verdict += f" and an RMS error of {listing(errors, most=4)}"
    sentences = [f"{verdict}."]
    unmet, violated = loop.unmet, loop.violated
    for limit in list(unmet | violated)[:4]:
        name, _, side = limit.rpartition(".")
        unit = model[name].unit
        what = f"{name}'s {side} of {with_unit(getattr(settings.track[name], side), unit, 6)}"
        passed = f"was passed by up to {with_unit(violated[limit], unit)}" if limit in violated else "held"
        planned = f", and no plan could keep it at {unmet[limit]:,} of the moves" if limit in unmet else ""
        sentences.append(f"{what} {passed}{planned}.")
    for fault in loop.faults[:4]:
        if fault.ranking:
            doubt = ", though the readings fit another fault too" * fault.ambiguous
            when = with_unit(fault.isolated, model.time_unit, 4)
            sentences.append(f"{_described(model, fault)} was isolated at {when}{doubt}.")
    if settings.diagnose and not loop.faults:
        sentences.append("No fault was isolated.")
    if loop.failures:
        sentences.append(
            f"No solver succeeded at {loop.failures:,} of the moves, which followed the last good plan."
        )
    return " ".join(sentences)


def _advice(settings: ControlSettings, loop: ClosedLoop) -> list[str]:
    advice = []
    if causes := Counter(move.failure for move in loop.moves if move.failure):
        advice.append(
            f"The commonest failure: {causes.most_common(1)[0][0]}. Give limits that keep the plant where "
            "its equations hold, or shorten the horizon."
        )
    if faulty := dict.fromkeys(fault.target for fault in loop.faults):
        advice.append(f"Until {listing(faulty)} is repaired, the loop has less to work with.")
    unmet = loop.unmet
    if unmet and not faulty:
        advice.append(f"To keep {listing(unmet)}, widen the inputs' limits or rates, or allow more moves.")
    if surprises := [limit for limit in loop.violated if limit not in unmet]:
        advice.append(
            f"Every plan kept {listing(surprises)}: noise, model error or a swing between moves passed it. "
            "Leave a margin."
        )
    if not settings.faults and (offset := _with_offset(loop)):
        advice.append(
            f"{listing(offset)} ended off the set point. Unless a limit or another aim is the cause, add "
            "an unknown with a drift under [unknowns], to take up the model's error."
        )
    if not settings.diagnose and loop.method and any(fault.told is None for fault in settings.faults):
        advice.append("Set diagnose = true under [control] to let the loop find its faults.")
    return [*advice, "Every variable is in closed_loop.csv."]


def _with_offset(loop: ClosedLoop) -> list[str]:
    """The variables that stay on one side of their set points through the last tenth of the run."""
    last, names = slice(-max(2, len(loop.time) // 10), None), []
    for output in loop.design.outputs:
        if output.times and output.weight:
            error = (loop.values[output.name] - loop.setpoints[output.name])[last] / output.size
            names += [output.name] * bool(error.min() > _OFFSET or error.max() < -_OFFSET)
    return names


def _outputs(model: Model, loop: ClosedLoop) -> Table:
    rms = loop.rms
    rows = [
        [model[o.name].label, o.weight, o.linear_weight, rms.get(o.name), *_span(loop, o.name, o.min, o.max)]
        for o in loop.design.outputs
    ]
    return Table(
        ["Variable", "Weight", "Linear weight", "RMS error", "Min", "Lowest", "Highest", "Max"], rows
    )


def _inputs(model: Model, loop: ClosedLoop) -> Table:
    rows = []
    for entry in loop.design.inputs:
        asked = loop.asked[entry.name]
        share = np.mean(np.minimum(asked - entry.min, entry.max - asked) < _NEAR * entry.size)
        span = _span(loop, entry.name, entry.min, entry.max)
        rows.append([model[entry.name].label, entry.move_weight, *span, f"{share:.0%}"])
    return Table(["Input", "Move weight", "Min", "Lowest", "Highest", "Max", "Time on a limit"], rows)


def _span(loop: ClosedLoop, name: str, low: float, high: float) -> list[float]:
    series = loop.asked.get(name, loop.values[name])
    return [float(v) if np.isfinite(v) else np.nan for v in (low, series.min(), series.max(), high)]


def _faults(model: Model, settings: ControlSettings, loop: ClosedLoop) -> Table:
    rows: list[list[object]] = [
        ["Simulated", _described(model, f), f.onset, None, f.told] for f in settings.faults
    ]
    rows += [
        ["Isolated", _described(model, f), f.onset, f.detected, f.isolated] for f in loop.faults if f.ranking
    ]
    times = (f"{title} [{model.time_unit}]" for title in ("Onset", "Alarm", "Known"))
    return Table(["", "Fault", *times], rows)


def _described(model: Model, fault: Fault) -> str:
    size = with_unit(fault.size, model[fault.target].unit, 4)
    return {
        "stuck": f"{fault.target} stuck at {size}",
        "bias": f"A bias of {size} in {fault.target}",
        "failed": f"{fault.target} failed at {size}",
        "drift": f"A drift of {size} per {model.time_unit} in {fault.target}",
    }[fault.kind]


def _solving(model: Model, loop: ClosedLoop) -> list[str | Table]:
    design, milliseconds = loop.design, 1e3 * loop.seconds
    solvers = Counter(move.solver for move in loop.moves if move.solver)
    shares = [
        f"{'the compiled SQP' if name == 'sqp' else 'IPOPT'} solved {n:,}" for name, n in solvers.items()
    ]
    blocks: list[str | Table] = [
        f"Each move looks {design.horizon} steps of {with_unit(design.step, model.time_unit, 4)} ahead and "
        f"plans {design.moves} of them. Of the {len(loop.moves):,} problems, "
        f"{listing(shares) or 'none was solved'}. A move took {np.median(milliseconds):.3g} ms in the "
        f"median, and {milliseconds.max():.3g} ms at worst."
    ]
    if failed := [[move.time, move.failure] for move in loop.moves if move.failed]:
        more = f"The first {MOST_LISTED} of {len(failed):,}." * (len(failed) > MOST_LISTED)
        blocks.append(
            Table([f"Time [{model.time_unit}]", "Why the solve failed"], failed[:MOST_LISTED], more)
        )
    return blocks
