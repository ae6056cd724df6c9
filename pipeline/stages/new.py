"""`plantc new`: write a first study for a model and a log."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ._files import Content
from ._stage import ModelArgument, Outcome, stage


@stage
def new(
    model: ModelArgument,
    data: Annotated[Path, typer.Argument(help="A log (.csv, .tsv or .xlsx).", show_default=False)],
    out: Path,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=COLUMN", help="The column of a variable that has another name. Repeatable."
        ),
    ] = None,
) -> Outcome:
    """Write a commented study, with columns matched by name and noise estimated from the log."""
    from ...models import InputError, load
    from ..report.new import new_report
    from ..study.draft import draft
    from ..study.draft_text import study_text, to_fill_in

    chosen = {}
    for entry in column or ():
        name, _, label = (part.strip() for part in entry.partition("="))
        if not (name and label):
            raise InputError(f'--column {entry}: expected a variable and its column, as in "level=LT-101".')
        chosen[name] = label
    found = draft(load(model), data, chosen)
    path, text = out / "study.toml", study_text(found, model, data, out)
    noise, tasks = found.sensors(), to_fill_in(found)
    report = new_report(found.model, found.log, found.columns, noise, found.others, tasks, path)
    files: dict[str, Content] = {}
    if path.is_file() and (earlier := path.read_bytes()) != text.encode():  # it may hold the user's edits
        kept = next(name for k in itertools.count(1) if not (out / (name := f"study.old{k}.toml")).exists())
        files[kept] = earlier
        report = replace(report, warnings=[f"The study that was there is now {out / kept}."])
    summary = {
        "verdict": report.verdict,
        "study": path,
        "rows": len(found.log),
        "inputs": {name: found.columns[name].name for name in found.log.inputs},
        "sensors": {name: {"column": found.columns[name].name, "sd": sd} for name, sd in noise.items()},
        "unused": [signal.name for signal in found.others],
        "fill_in": tasks,
    }
    return Outcome(summary, report, {**files, "study.toml": text})


if __name__ == "__main__":
    typer.run(new)
