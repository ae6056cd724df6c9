"""`plantc compile`: a study's estimator as a Python package and as C sources."""

from pathlib import Path
from typing import Annotated

import typer

from ._stage import DataOption, Outcome, StudyArgument, stage


@stage
def compile(
    study: StudyArgument,
    out: Path,
    data: DataOption = None,
    method: Annotated[
        str | None, typer.Option(help="ekf, ukf, pf, dual-pf, mhe or uio, in place of the study's.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The package's name. By default, the model's.")] = None,
) -> Outcome:
    """Export a study's estimator as a Python package and as C.

    Both run without plantc. The package also has the study's controller, if there is one.
    """
    import warnings

    from ...models import PlantcWarning
    from ..export.c_sources import c_files
    from ..export.earlier import earlier_files
    from ..export.package import package_files, package_name
    from ..report.compile import compile_report
    from ..study import Study

    loaded = Study.load(study, data=data)
    name = package_name(name, loaded.plant.name)
    obsolete = dict.fromkeys(earlier_files(out, name))
    estimator = loaded.estimator(method)
    if estimator.options.smooth:
        warnings.warn("The package filters row by row, so `smooth` does not apply to it.", PlantcWarning, 1)
    controller = loaded.controller() if loaded.tables.control else None
    files = {**package_files(name, estimator, controller), **c_files(name, estimator)}
    layout = estimator.layout
    summary = {
        "name": name,
        "method": layout.method,
        "package": out / name,
        "c": [out / path for path in files if path.startswith("c/")],
        "controller": controller is not None,
        "inputs": layout.inputs,
        "sensors": layout.sensors,
        "names": layout.names,
    }
    report = compile_report(name, estimator, controller is not None, files, out)
    return Outcome(summary, report, {**obsolete, **files})


if __name__ == "__main__":
    typer.run(compile)
