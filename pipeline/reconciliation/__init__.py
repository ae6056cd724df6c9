"""Steady-state data reconciliation: balanced values, and the readings with gross errors."""

from .flowsheet import Flowsheet
from .mixture import Contamination
from .reconciler import classify, reconcile
from .result import Reconciliation

__all__ = ["Contamination", "Flowsheet", "Reconciliation", "classify", "reconcile"]
