"""The report that a live run writes when it stops."""

from datetime import timedelta
from typing import TYPE_CHECKING

from ...models import Model
from ...models.errors import listing
from ..diagnosis.findings import Finding
from .diagnose import size_unit
from .estimate import MOST_DRAWN
from .estimate_plots import estimates_picture
from .page import Report, Section, Table

if TYPE_CHECKING:
    from ..live.following import Follower


def live_report(model: Model, follower: "Follower", faults: tuple[Finding, ...]) -> Report:
    sampler, earlier = follower.sensors, follower.journal.resumed
    verdict = f"Estimated {follower.rows:,} rows from {follower.settings.server}"
    verdict += f", after {earlier:,} earlier ones." if earlier else "."
    verdict += f" Faults: {listing(f'{fault.target} ({fault.kind})' for fault in faults)}." if faults else ""
    sections, silent = [], []
    if follower.rows:
        log, estimates = follower.recent()
        names = list(dict.fromkeys([*log.readings, *estimates]))[:MOST_DRAWN]
        sections.append(
            Section(f"The last {len(log):,} rows, by UTC", [estimates_picture(model, log, estimates, names)])
        )
        silent = [name for name, values in log.readings.items() if not (values == values).any()]
    left_out = [[name, sampler.bad[name], sampler.stale[name]] for name in sampler.columns]
    left_out += [[f"{name} (input)", count, None] for name, count in follower.inputs.bad.items()]
    sections.append(Section("Values left out", [Table(["Variable", "Bad quality", "Stale"], left_out)]))
    if faults and (origin := follower.estimator.origin):
        onsets = (origin + timedelta(seconds=f.onset * follower.estimator.layout.seconds) for f in faults)
        rows = [
            [f.target, f.kind, f.size, size_unit(model, f), f"{onset:%Y-%m-%d %H:%M:%S}", f.ambiguous]
            for f, onset in zip(faults, onsets, strict=True)
        ]
        header = ["Target", "Kind", "Size", "Unit", "Onset [UTC]", "Ambiguous"]
        sections.insert(0, Section("Faults", [Table(header, rows)]))
    doubts = [f"No recent reading of {listing(silent)} could be used."] if silent else []
    doubts += [follower.alarm] if follower.alarm else []
    if follower.rows and (held := sorted(follower.inputs.lacking)):
        doubts.append(
            f"The server had no good value of {listing(held)} at the end, so an earlier one was held."
        )
    return Report(
        f"Live run of {model.name}",
        verdict,
        sections,
        [*(f"Check {fault.target}." for fault in faults), "Run the same command to go on from here."],
        "doubtful" if faults or doubts or not follower.rows else "good",
        doubts,
    )
