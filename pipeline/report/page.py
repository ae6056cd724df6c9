"""A report: a verdict, sections of text, tables and figures, and what to do next."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """A PNG or SVG image, embedded in the page."""

    content: bytes
    caption: str = ""

    @property
    def uri(self) -> str:
        kind = "png" if self.content.startswith(b"\x89PNG") else "svg+xml"
        return f"data:image/{kind};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Table | Picture]


@dataclass(frozen=True)
class Report:
    """`verdict` and `next_steps` are also what a stage prints."""

    title: str
    verdict: str
    sections: Sequence[Section] = ()
    next_steps: Sequence[str] = ()
    tone: Literal["good", "doubtful", "bad"] = "good"
    warnings: Sequence[str] = ()

    def html(self) -> str:
        """One self-contained page. All text is escaped."""
        import jinja2

        loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
        environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
        environment.filters["cell"] = cell
        return environment.get_template("report.html.j2").render(report=self)


def cell(value: object) -> str:
    """A table entry as text, with numbers to five digits and nothing for a missing one."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.5g}"
    return "" if value is None else str(value)


def with_unit(value: float, unit: str, digits: int = 3) -> str:
    """A quantity for a sentence. The unit of a pure number, "1", is left out."""
    return f"{value:.{digits}g} {'' if unit == '1' else unit}".strip()
