"""Saying why a step failed."""

from collections.abc import Sequence

import numpy as np

from ...models import NumericalError
from ...models.system import Array
from .equations import Equations


def explain_failure(
    equations: Equations, trouble: Array, inputs: Sequence[Array], time: float
) -> NumericalError:
    """`trouble` is the w and t at which the model gave NaN, and `inputs` are those before and at the row."""
    system, n = equations.system, equations.states
    if np.isfinite(trouble).all():
        point = [*np.clip(trouble[:n], equations.low, equations.high), *trouble[n:-1]]
        for u in inputs:
            values = dict(
                zip([*system.states, *system.algebraics, *system.inputs], [*point, *u], strict=True)
            )
            try:
                fault = system.explain_nonfinite(values, trouble[-1])
            except NumericalError as error:
                return error
            if fault:
                return NumericalError(fault)
    return NumericalError(
        f"model {system.name}: the step to time {time:.10g} fails: "
        "a state or its sd grows without limit, or changes too fast to follow"
        f"{', or the algebraic equations have no solution' if equations.algebraics else ''}. "
        "Check the inputs and their units there, and give `min` or `max` to states that must stay in a range."
    )
