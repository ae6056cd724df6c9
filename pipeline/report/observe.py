"""The report of `plantc observe`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...models.errors import listing
from ...models.unknowns import Kind
from ...observability import Cactus, Observability, Placement, Verdicts
from ...observability.kinds import KINDS
from ...observability.wording import competition, counted
from .page import Picture, Report, Section, Table

if TYPE_CHECKING:
    from ...observability import Sensitivity

_MOST_ROWS = 60
Blocks = list[str | Table | Picture]


def observe_report(
    result: Observability, svg: str, run: "Sensitivity | None", remarks: Sequence[str]
) -> Report:
    sections = [
        Section("The digraph", [Picture(svg.encode(), _caption(result))]),
        Section("The rank test", _rank(result)),
        Section("The structural test", _structure(result)),
        Section("Sensors", _sensors(result)),
        Section("The observable part", _part(result)),
        Section("Kinds of unknown", [kinds_table(result.kinds)] if result.kinds else []),
        Section("Along a run", [*remarks, *(_run(run) if run else [])]),
    ]
    weak = _weak(run) if run and result.observable else []
    is_sure = result.rank and result.structure.observable and not result.lost_if_held and not weak
    caveat = f"\nOn this run, the sd of {listing(weak)} stays above the typical size." * bool(weak)
    return Report(
        f"Observability of {result.graph.name}",
        result.verdict + caveat,
        [section for section in sections if section.blocks],
        _next_steps(result, bool(run or remarks)),
        "bad" if not result.observable else "good" if is_sure else "doubtful",
    )


def cacti_table(cacti: Sequence[Cactus], caption: str) -> Table:
    rows = [
        [_path(cactus.stem), listing((f"{bud.origin} ⇢ ({_path(bud.cycle)} ↺)" for bud in cactus.buds), 6)]
        for cactus in cacti
    ]
    return _table(["Stem", "Buds, each after its distinguished edge"], rows, caption)


def kinds_table(kinds: Mapping[str, Mapping[Kind, Verdicts]]) -> Table:
    words: dict[tuple[bool, bool | None], str] = {
        (True, True): "yes",
        (False, True): "if the plant moves",
        (True, None): "structurally*",
        (False, None): "not structurally*",
    }
    cells = {
        name: [words.get((row[k].structural, row[k].observable), "no") if k in row else "" for k in KINDS]
        for name, row in kinds.items()
    }
    caption = "Whether the whole model is observable with this unknown of each kind, and the others as given."
    if any(cell.endswith("*") for row in cells.values() for cell in row):
        caption += " *Only the structural test ran; raise --effort for the rank test."
    return _table(
        ["Unknown", "Constant or walk", "Gauss-Markov", "Ramp"], [[n, *c] for n, c in cells.items()], caption
    )


def _path(names: Sequence[str]) -> str:
    return " → ".join(names if len(names) <= 12 else [*names[:8], f"{len(names) - 9:,} more", names[-1]])


def _table(header: Sequence[str], rows: Sequence[Sequence[object]], caption: str = "") -> Table:
    cut = f" The first {_MOST_ROWS} of {len(rows):,} rows." * (len(rows) > _MOST_ROWS)
    return Table(header, rows[:_MOST_ROWS], caption + cut)


def _caption(result: Observability) -> str:
    graph = result.graph
    roots = listing(
        (listing(root, 3) if len(root) == 1 else f"({listing(root, 3)})" for root in graph.roots), 6
    )
    components = counted(len(graph.components), "strongly connected component")
    return (
        f"{components}. Each root, on which no other state depends, needs a sensor: {roots}." if roots else ""
    )


def _rank(result: Observability) -> Blocks:
    rank = result.rank
    if rank is None:
        return [f"It did not run: {result.undecided}."]
    group_of = {name: group for group in rank.groups for name in group.names}
    rows = [
        [
            name,
            "unknown" if name in result.graph.unknowns else "state",
            "no" if name in group_of else "if the inputs move" if name in result.lost_if_held else "yes",
            listing(other for other in group_of[name].names if other != name) if name in group_of else "",
        ]
        for name in sorted(rank.variables, key=lambda name: name not in group_of)
    ]
    columns = 4 if any(row[3] for row in rows) else 3
    return [
        f"The readings and their derivatives have rank {rank.rank} in {len(rank.variables)} states and "
        "unknowns, at a random point near the start values and with inputs that move.",
        _table(["Name", "Role", "Observable", "Trades off with"][:columns], [row[:columns] for row in rows]),
    ]


def _structure(result: Observability) -> Blocks:
    structure = result.structure
    if structure.observable:
        blocks: Blocks = ["It passes: these cacti span the digraph.", cacti_table(structure.cacti, "")]
        if not result.observable:
            blocks.append(
                "It takes every entry of the Jacobian to be free, so it misses what the rank test found."
            )
        return blocks if structure.cacti else []
    blocks = ["It fails, so the model linearised at any one point is unobservable."]
    if structure.unreachable:
        blocks.append(f"No path leads from a sensor to {listing(structure.unreachable, 30)}.")
    if structure.competing:
        blocks.append(
            f"{counted(len(structure.competing), 'variable')} appear only in "
            f"{counted(len(structure.contested), 'equation')}, for {listing(structure.contested, 30)}. "
            f"At a steady state, {competition(structure)}."
        )
    return blocks


def _sensors(result: Observability) -> Blocks:
    blocks: Blocks = []
    placements = {
        p.test: p for p in (result.placement, result.structural_placement) if p.sensors or p.beyond_reach
    }
    if placements:
        header = ["To pass", "Add", "Cost", "Search"]
        blocks.append(Table(header, [_placement(placement) for placement in placements.values()]))
    if len(result.placement.alternatives) > 1:
        blocks.append(f"Any one of {listing(result.placement.alternatives, 30)} would do alone.")
    rows = [
        [name, name in result.critical, listing(result.critical.get(name, ()))]
        for name in sorted(result.graph.sensors, key=lambda name: name not in result.critical)
    ]
    columns = 3 if any(row[2] for row in rows) else 2
    caption = f"Without a critical sensor, the others reveal less by the {result.critical_test} test."
    table = _table(
        ["Sensor", "Critical", "Lost without it"][:columns], [row[:columns] for row in rows], caption
    )
    return [*blocks, table] if rows else blocks


def _placement(placement: Placement) -> list[object]:
    test = f"the {placement.test} test"
    if placement.beyond_reach:
        return [test, f"no candidate reveals {listing(placement.beyond_reach)}", math.nan, ""]
    return [test, listing(placement.sensors, 30), placement.cost, "exact" if placement.exact else "heuristic"]


def _part(result: Observability) -> Blocks:
    part = result.decomposition
    if not part.rest:
        return []
    if not part.observable:
        return ["No subsystem is observable by itself."]
    rows = [
        ["Observable part", listing(part.observable, 30)],
        ["Its sensors", listing(part.sensors, 30)],
        ["Its inputs from the rest", listing(part.from_rest, 30) or "none"],
        ["The rest", listing(part.rest, 30)],
    ]
    given = ", given values for its inputs from the rest" * bool(part.from_rest)
    caption = (
        f"This part can be estimated by itself{given}. plantc.observability.decompose returns it as a model."
    )
    return [Table(["", "Variables"], rows, caption)]


def _weak(run: "Sensitivity") -> list[str]:
    return [name for name in (*run.states, *run.unknowns) if run.sd[name][-1] > run.scales[name]]


def _run(run: "Sensitivity") -> Blocks:
    from .sensitivity import reachable_sd_picture, sensitivity_picture

    rows = [
        [name, float(f"{sd:.3g}"), run.units[name], float(f"{100 * sd / run.scales[name]:.3g}")]
        for name, sd in ((name, run.sd[name][-1]) for name in (*run.unknowns, *run.states))
    ]
    caption = "The least sd at the end of the run, with the given noise, start sd and drift."
    table = _table(["Name", "Reachable sd", "Unit", "% of typical size"], rows, caption)
    return [table, reachable_sd_picture(run), sensitivity_picture(run)]


def _next_steps(result: Observability, has_run: bool) -> list[str]:
    steps, placement = [], result.placement
    if not result.graph.sensors:
        steps.append("Name the sensors with --measure, or declare outputs in the model.")
    elif placement.sensors:
        steps.append(f"Check the remedy: run again with {listing(placement.sensors)} among the sensors.")
        if len(placement.alternatives) > 1:
            steps.append(f"Any one of {listing(placement.alternatives)} would do.")
        steps.append("List what you could measure, and at what cost, with --candidate NAME:COST.")
    elif placement.beyond_reach:
        steps.append("Offer other variables with --candidate, or estimate fewer unknowns.")
    if result.observable and result.structural_placement.sensors:
        steps.append(
            f"To estimate at a steady state too, measure {listing(result.structural_placement.sensors)}."
        )
    if result.lost_if_held:
        steps.append("Step the inputs while the data is logged.")
    if result.observable and result.critical and len(result.graph.sensors) > 1:
        steps.append(f"Look after {listing(result.critical)}: no other sensor makes up for the loss.")
    if result.observable and not has_run and result.graph.states:
        steps.append("See the sd that each estimate can reach: give a study with a log, or --stop TIME.")
    if result.observable and has_run:
        steps.append("Estimate with `plantc estimate`, or fit constants with `plantc fit`.")
    return steps
