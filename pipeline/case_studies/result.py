"""What a case study hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..report.page import Picture, Table


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims or figures, beside ours."""

    topic: str
    paper: str
    ours: str


@dataclass(frozen=True)
class CaseResult:
    """`figures` holds the numbers for summary.json. `pictures` go by file name, the main one first.

    `remarks` say what was run, and where and why we differ from the paper.
    """

    title: str
    verdict: str
    claims: Sequence[Claim]
    figures: Mapping[str, Any]
    pictures: Mapping[str, Picture]
    tables: Sequence[Table] = ()
    remarks: Sequence[str] = field(default_factory=tuple)
