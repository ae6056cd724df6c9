"""The verdict in plain words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..models.errors import listing

if TYPE_CHECKING:
    from .analysis import Observability
    from .rank import Group
    from .structure import Structure

_MOST_GROUPS = 4


def verdict(result: "Observability") -> str:
    lines = [_finding(result), _remedy(result)]
    if result.rank is None:
        lines.append(f"Only the structural test ran, not the rank test: {result.undecided}.")
    elif result.observable and not result.structure.observable:
        lines.append(f"This needs a plant that moves. At a steady state, {competition(result.structure)}.")
    if result.lost_if_held:
        verb = _agree(result.held, "never changes", "never change")
        lines.append(
            f"If {listing(result.held, 6)} {verb}, {listing(result.lost_if_held)} cannot be determined."
        )
    if result.on_other_branches:
        lines.append(
            "This holds on the branches of min, max or if that the start values take. "
            f"On others the sensors may reveal {listing(result.on_other_branches)}."
        )
    return "\n".join(filter(None, lines))


def competition(structure: "Structure") -> str:
    """Why the matching fails, as a clause."""
    short = len(structure.competing) - len(structure.contested)
    return f"telling {listing(structure.competing, 8)} apart takes {counted(short, 'more sensor')}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _finding(result: "Observability") -> str:
    graph, structure = result.graph, result.structure
    if not graph.states:
        return "Observable: the model has no states, and no unknowns are given."
    if result.observable:
        counts = [(len(graph.states) - len(graph.unknowns), "state"), (len(graph.unknowns), "unknown")]
        what = " and ".join(f"the {counted(*count)}" for count in counts if count[0])
        sensors = listing(graph.sensors, 6)
        if result.rank is None:
            return f"Structurally observable: cacti from {sensors} span {what}."
        return f"Observable: {sensors} {_agree(graph.sensors, 'determines', 'determine')} {what}."
    if not graph.sensors:
        return "Not observable: there are no sensors."
    if result.rank is None:
        causes = [f"no sensor depends on {listing(structure.unreachable)}"] * bool(structure.unreachable)
        causes += [f"at a steady state, {competition(structure)}"] * bool(structure.competing)
        return f"Not structurally observable: {'; '.join(causes)}."
    silent = [group.names[0] for group in result.rank.groups if len(group.names) == 1]
    groups = [group for group in result.rank.groups if len(group.names) > 1]
    causes = [f"{listing(silent)} {_agree(silent, 'has', 'have')} no effect on any sensor"] * bool(silent)
    if groups:
        causes.append(f"{_together(groups[0])} with no effect on any sensor")
    text = f"Not observable: {'; '.join(causes)}."
    if others := [f"({listing(group.names, 8)})" for group in groups[1:_MOST_GROUPS]]:
        others += [counted(len(groups) - _MOST_GROUPS, "more group")] * (len(groups) > _MOST_GROUPS)
        text += f" So can {listing(others)}."
    return text


def _together(group: "Group") -> str:
    ways = f", in {group.directions} ways," if group.directions > 1 else ""
    return f"{listing(group.names)} can change together{ways}"


def _remedy(result: "Observability") -> str:
    placement = result.placement
    fixing = f"fixing the {_agree(result.fixes, 'value', 'values')} of {listing(result.fixes)}"
    if placement.beyond_reach:
        text = f"Even with every candidate sensor, {listing(placement.beyond_reach)} would stay unobservable."
        return text + f" F{fixing[1:]} would make the rest observable." * bool(result.fixes)
    if not placement.sensors:
        return ""
    if set(placement.sensors) == set(result.fixes):
        text = f"Measuring or {fixing} would fix it."
    else:
        also = f", and so would {fixing}" * bool(result.fixes)
        text = f"Measuring {listing(placement.sensors)} would fix it{also}."
    if result.rank and placement.test == "structural":
        text += " These sensors pass the structural test; the rank test ran out of work on them."
    elif not placement.exact:
        text += " A heuristic chose these sensors, so a cheaper set may exist."
    return text


def _agree(names: Sequence[str], one: str, several: str) -> str:
    return one if len(names) == 1 else several
