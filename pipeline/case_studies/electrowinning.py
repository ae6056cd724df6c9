"""Perera, Hauge and Pfeiffer's study of a copper electrowinning section."""

from . import electrowinning_structure
from .result import CaseResult


def run(full: bool = False) -> CaseResult:
    return electrowinning_structure.run(full)
