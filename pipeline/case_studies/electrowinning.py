"""Perera, Hauge and Pfeiffer's study of a copper electrowinning section: observability, then estimation."""

from dataclasses import replace

from . import electrowinning_estimation, electrowinning_structure
from .result import CaseResult


def run(full: bool = False) -> CaseResult:
    structure, estimation = electrowinning_structure.run(), electrowinning_estimation.run(full)
    return replace(
        structure,
        verdict=f"{structure.verdict} {estimation.verdict}",
        claims=[*structure.claims, *estimation.claims],
        figures={**structure.figures, **estimation.figures},
        pictures={**structure.pictures, **estimation.pictures},
        tables=[*structure.tables, *estimation.tables],
        remarks=[*structure.remarks, *estimation.remarks],
    )
