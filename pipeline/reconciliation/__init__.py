"""Steady-state data reconciliation: balanced values, and the readings with gross errors."""

from .flowsheet import Flowsheet
from .mixture import Contamination
from .periods import Periods, estimate_contamination, reconcile_periods
from .reconciler import classify, reconcile
from .result import Reconciliation
from .table import read_periods, read_streams

__all__ = [
    "Contamination",
    "Flowsheet",
    "Periods",
    "Reconciliation",
    "classify",
    "estimate_contamination",
    "read_periods",
    "read_streams",
    "reconcile",
    "reconcile_periods",
]
