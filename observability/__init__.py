"""What the sensors reveal, which to add, and drawings of why."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .graph import Digraph, digraph
    from .rank import Group, Rank, rank_test
    from .sensitivity import Sensitivity, sensitivities
    from .structure import Bud, Cactus, Structure, spans, structural_test
    from .tape import Undecided
    from .warning import warn_if_unobservable

__all__ = [
    "Bud",
    "Cactus",
    "Digraph",
    "Group",
    "Rank",
    "Sensitivity",
    "Structure",
    "Undecided",
    "digraph",
    "rank_test",
    "sensitivities",
    "spans",
    "structural_test",
    "warn_if_unobservable",
]

_MODULES = {
    "graph": ("Digraph", "digraph"),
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
