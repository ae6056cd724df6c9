"""The report of `plantc compile`."""

import shlex
from collections.abc import Collection
from pathlib import Path

from ..estimation import Estimator
from .page import Report, Section, Table


def compile_report(
    name: str, estimator: Estimator, has_control: bool, files: Collection[str], out: Path
) -> Report:
    problem, layout = estimator.problem, estimator.layout
    has_c, needs = (
        f"c/{name}.h" in files,
        "NumPy and CasADi" if has_control or layout.method == "mhe" else "NumPy",
    )
    roles = {"input": layout.inputs, "reading": layout.sensors, "estimate": layout.names}
    rows = [[r, n, problem.model[n].unit, problem.model[n].description] for r in roles for n in roles[r]]
    folder = shlex.quote(str(out.absolute() / name))
    steps = [f"Install it with `pip install {folder}`, then call `{name}.Estimator()`."]
    steps += [f"For C, read {out / 'c' / name}.h and the example beside it."] * has_c
    return Report(
        f"Package {name}",
        f"Package {name} holds the {layout.method} estimator{' and the controller' * has_control} of model "
        f"{layout.model}, and needs only {needs}.",
        [
            Section("Variables", [Table(["Role", "Name", "Unit", "Description"], rows)]),
            Section(
                "What is built in",
                [
                    f"Time is in {layout.time_unit}. Values are in the model's units: the study's columns, "
                    "scales and offsets are not applied.",
                    f"Integrator: {problem.plan.describe(problem.step, layout.time_unit)}.",
                ],
            ),
        ],
        steps,
    )
