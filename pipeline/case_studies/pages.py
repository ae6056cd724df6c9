"""The case studies' results as HTML reports and one Markdown overview."""

from collections.abc import Mapping

from ..report.page import Report, Section, Table
from .result import CaseResult

_HEADER = ("", "The paper", "plantc")


def _claims(result: CaseResult) -> Table:
    return Table(_HEADER, [(claim.topic, claim.paper, claim.ours) for claim in result.claims])


def case_report(result: CaseResult) -> Report:
    sections = [
        Section("The paper beside plantc", [_claims(result), *result.remarks]),
        Section("Figures", list(result.pictures.values())),
        Section("Tables", result.tables),
    ]
    return Report(result.title, result.verdict, [section for section in sections if section.blocks])


def overview_report(results: Mapping[str, CaseResult]) -> Report:
    return Report(
        "Case studies",
        "\n".join(f"{name}: {result.verdict}" for name, result in results.items()),
        [Section(result.title, [_claims(result)]) for result in results.values()],
        [f"Open {name}/report.html for its figures." for name in results],
    )


def overview_markdown(results: Mapping[str, CaseResult]) -> str:
    parts = [
        "# The papers, reproduced",
        "`plantc run` writes this folder. Runs are simulated unless they say otherwise.",
    ]
    for name, result in results.items():
        rows = [_HEADER, ("---",) * 3, *_claims(result).rows]
        table = "\n".join("| " + " | ".join(str(c).replace("|", "\\|") for c in row) + " |" for row in rows)
        (main, picture), *others = result.pictures.items()
        parts += [f"## {result.title}", result.verdict, table, *result.remarks]
        parts += [f"![{main}]({name}/{main})", picture.caption]
        if others:
            parts.append("More: " + ", ".join(f"[{file}]({name}/{file})" for file, _ in others) + ".")
    return "\n\n".join(filter(None, parts)) + "\n"
