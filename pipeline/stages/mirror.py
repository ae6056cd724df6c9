"""`plantc mirror`: write a model as one flat Modelica file."""

import re
from pathlib import Path

import typer

from ._stage import ModelArgument, Outcome, stage


@stage
def mirror(model: ModelArgument, out: Path) -> Outcome:
    """Write a model as Modelica, and check that it reads back the same."""
    from ...models import InputError, load
    from ...models.loading import split_source
    from ...models.modelica import write_modelica
    from ...models.modelica.comparing import read_back
    from ..report.mirror import mirror_report

    original = load(model)
    file = re.sub(r"[^\w-]+", "_", original.name)[:60] + ".mo"
    source = split_source(model)[0]
    if source.is_file() and (out / file).exists() and source.samefile(out / file):
        raise InputError(f"{source}: the mirror would replace the model itself. Choose another --out.")
    text = write_modelica(original)
    comparison = read_back(original, text)
    summary = {"file": file, "compared": comparison.count, "difference": comparison.difference}
    return Outcome(summary, mirror_report(original, out / file, comparison), {file: text})


if __name__ == "__main__":
    typer.run(mirror)
