"""Estimation, control, diagnosis and reconciliation, generated from a model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .study import Study
    from .study.campaign import campaign

__all__ = ["Study", "campaign"]

_HOMES = {"Study": ".study", "campaign": ".study.campaign"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `plantc --help` loads no numerical library.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
