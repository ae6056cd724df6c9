"""The report of `plantc check`."""

import math
from collections.abc import Mapping

from ...models import Model
from ...models.variable import Role
from .page import Report, Section, Table

_TITLES: dict[Role, str] = {
    "state": "States",
    "input": "Inputs",
    "output": "Outputs",
    "parameter": "Parameters",
    "algebraic": "Algebraic variables",
    "intermediate": "Intermediates",
}


def check_report(model: Model, values: Mapping[str, float]) -> Report:
    sections, counts = [], []
    for role, title in _TITLES.items():
        variables = [model[name] for name in model.names(role)]
        if not variables:
            continue
        counts.append(f"{len(variables)} {title.lower()[: -1 if len(variables) == 1 else None]}")
        rate = [f"Change per {model.time_unit}"] if role == "state" else []
        rows = [
            [
                v.name,
                values[v.name],
                *(values[f"der({v.name})"] for _ in rate),
                v.unit,
                *(bound if math.isfinite(bound) else math.nan for bound in (v.min, v.max)),
                v.description,
            ]
            for v in variables
        ]
        sections.append(
            Section(title, [Table(["Name", "Start", *rate, "Unit", "Min", "Max", "Description"], rows)])
        )
    return Report(
        f"Model {model.name}",
        f"Model {model.name} is complete, and finite at its start: {', '.join(counts)}.",
        sections,
        ["See what the sensors reveal with `plantc observe`.", "Join the model to a log with `plantc new`."],
    )
