"""What the sensors reveal, which to add, and drawings of why."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis import Observability, observe
    from .decomposition import Decomposition, decompose
    from .drawing import Drawing, draw
    from .graph import Digraph, digraph
    from .kinds import Verdicts, compare_kinds
    from .placement import Placement, place_sensors
    from .rank import Group, Rank, rank_test
    from .sensitivity import Sensitivity, sensitivities
    from .structure import Bud, Cactus, Structure, spans, structural_test
    from .tape import Undecided
    from .warning import warn_if_unobservable

__all__ = [
    "Bud",
    "Cactus",
    "Decomposition",
    "Digraph",
    "Drawing",
    "Group",
    "Observability",
    "Placement",
    "Rank",
    "Sensitivity",
    "Structure",
    "Undecided",
    "Verdicts",
    "compare_kinds",
    "decompose",
    "digraph",
    "draw",
    "observe",
    "place_sensors",
    "rank_test",
    "sensitivities",
    "spans",
    "structural_test",
    "warn_if_unobservable",
]

_MODULES = {
    "analysis": ("Observability", "observe"),
    "decomposition": ("Decomposition", "decompose"),
    "drawing": ("Drawing", "draw"),
    "graph": ("Digraph", "digraph"),
    "kinds": ("Verdicts", "compare_kinds"),
    "placement": ("Placement", "place_sensors"),
    "rank": ("Group", "Rank", "rank_test"),
    "sensitivity": ("Sensitivity", "sensitivities"),
    "structure": ("Bud", "Cactus", "Structure", "spans", "structural_test"),
    "tape": ("Undecided",),
    "warning": ("warn_if_unobservable",),
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the check before an estimator loads no SciPy.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
