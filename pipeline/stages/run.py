"""`plantc run`: reproduce the papers' studies."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ._files import Content, to_json
from ._stage import Outcome, stage


@partial(stage, folder=Path("results"))
def run(
    out: Path,
    names: Annotated[list[str] | None, typer.Argument(help="Case studies; all if none is named.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the full number of Monte Carlo runs.")] = False,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address, for those runs.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes; by default, one a core.")
    ] = None,
) -> Outcome:
    """Run the papers' case studies, and put our figures beside theirs."""
    from dataclasses import asdict

    from ..case_studies import NAMES, run_cases
    from ..case_studies.pages import case_report, overview_markdown, overview_report

    results = run_cases(names or NAMES, full, workers, scheduler, out / ".runs")
    files: dict[str, Content] = {}
    summary = {}
    for name, result in results.items():
        summary[name] = {
            "verdict": result.verdict,
            "claims": list(map(asdict, result.claims)),
            **result.figures,
        }
        files[f"{name}/summary.json"] = to_json(summary[name])
        files[f"{name}/report.html"] = case_report(result).html()
        files |= {f"{name}/{file}": picture.content for file, picture in result.pictures.items()}
    if set(results) == set(NAMES):
        files["README.md"] = overview_markdown(results)
    return Outcome(summary, overview_report(results), files)


if __name__ == "__main__":
    typer.run(run)
