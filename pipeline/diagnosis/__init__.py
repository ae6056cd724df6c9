"""Faults: what they do, and how they are detected, isolated and corrected for."""

from .faults import Fault
from .findings import Event, Finding, Hypothesis
from .hindsight import Diagnosis
from .monitor import Monitor

__all__ = [
    "Diagnosis",
    "Event",
    "Fault",
    "Finding",
    "Hypothesis",
    "Monitor",
]
