"""The report of `plantc mirror`."""

from pathlib import Path

from ...models import Model
from ...models.modelica.comparing import Comparison
from .page import Report, Section, Table


def mirror_report(model: Model, file: Path, comparison: Comparison) -> Report:
    found = f"Read back, its {comparison.count} variables and rates"
    if comparison.is_same:
        verdict = f"{found} agree with the model's, at and near the start."
    else:
        verdict = (
            f"{found} differ from the model's by up to {comparison.difference:.2g}, in {comparison.worst}."
        )
    rows = [[v.name, v.role, v.unit, v.description] for v in model.variables.values()]
    steps = [f"Use {file} wherever plantc takes a model, or open it in a Modelica tool."]
    if model.time_unit != "s":
        steps.append(
            f"Its time is in {model.time_unit}. Other Modelica tools will label that time as seconds."
        )
    if not comparison.is_same:
        steps.insert(0, f"Check the equation for {comparison.worst} before relying on the mirror.")
    return Report(
        f"Mirror of {model.name}",
        f"Wrote {file.name}. {verdict}",
        [Section("Variables", [Table(["Name", "Role", "Unit", "Description"], rows)])],
        steps,
        tone="good" if comparison.is_same else "doubtful",
    )
