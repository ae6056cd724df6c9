"""The report that a live run writes when it stops."""

from typing import TYPE_CHECKING

from ...models import Model
from ...models.errors import listing
from ..diagnosis.findings import Finding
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
            Section(f"The last {len(log):,} rows", [estimates_picture(model, log, estimates, names)])
        )
        silent = [name for name, values in log.readings.items() if not (values == values).any()]
    left_out = [[name, sampler.bad[name], sampler.stale[name]] for name in sampler.columns]
    sections.append(Section("Readings left out", [Table(["Sensor", "Bad quality", "Stale"], left_out)]))
    if faults:
        rows = [[f.target, f.kind, f.size, model[f.target].unit, f.onset, f.ambiguous] for f in faults]
        header = [
            "Target",
            "Kind",
            "Size",
            "Unit",
            f"Onset [{model.time_unit} from the first row]",
            "Ambiguous",
        ]
        sections.insert(0, Section("Faults", [Table(header, rows)]))
    return Report(
        f"Live run of {model.name}",
        verdict,
        sections,
        ["Run the same command to go on from here."],
        "doubtful" if faults or silent or not follower.rows else "good",
        [f"No recent reading of {listing(silent)} could be used."] if silent else [],
    )
