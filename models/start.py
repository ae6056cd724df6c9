"""The values at which a model starts: given, computed from parameters, or fixed by initial equations."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from .errors import InputError, NumericalError, listing
from .roots import bounded_root

if TYPE_CHECKING:
    from .model import Model
    from .system import System


def value_of(model: "Model", place: str, expression: ca.SX, known: dict[str, float]) -> float:
    """An expression of parameters, as a number. `known` collects the values that are worked out."""
    if expression.is_constant():
        return float(expression)
    symbols = [expression] if expression.is_symbolic() else ca.symvar(expression)
    for symbol in symbols:
        variable = model.variables.get(symbol.name())
        is_ours = variable and ca.is_equal(symbol, variable.symbol)
        if not (variable and is_ours) or variable.role in ("intermediate", "output"):
            raise InputError(
                f'model {model.name}: {place} uses "{symbol}", '
                "but may use only this model's earlier parameters."
            )
        if variable.name not in known:
            binding = variable.binding
            known[variable.name] = (
                variable.start if binding is None else value_of(model, place, binding, known)
            )
    values = [known[symbol.name()] for symbol in symbols]
    if expression.is_symbolic():
        return values[0]
    return float(ca.Function("value", [ca.vcat(symbols) if symbols else ca.SX(0, 1)], [expression])(values))


def given_starts(model: "Model") -> dict[str, float]:
    """Starts and parameter values, with those given as expressions worked out in order."""
    start: dict[str, float] = {}
    for name, variable in model.variables.items():
        if variable.role in ("intermediate", "output"):
            continue
        binding = variable.binding
        start[name] = (
            variable.start if binding is None else value_of(model, f"the value of {name}", binding, start)
        )
        if not math.isfinite(start[name]):
            raise InputError(
                f"model {model.name}: the value of {name} is {start[name]}. Check its parameters."
            )
    return start


def solved_starts(system: "System", residuals: Mapping[str, ca.SX]) -> dict[str, float]:
    """The starts that make these residuals zero, each keyed by the variable that it fixes."""
    names = [*residuals, *system.algebraics]
    is_unknown = set(names)
    others = [name for name in system.start if name not in is_unknown]
    unknowns, equations = system.expressions(names), ca.vertcat(*residuals.values(), system.residuals)
    function = ca.Function(
        "initial",
        [unknowns, system.expressions(others), system.t],
        [ca.densify(equations), ca.jacobian(equations, unknowns)],
    )
    fixed = system.starts(others)
    low, high = system.bounds(names)
    low[len(residuals) :], high[len(residuals) :] = -np.inf, np.inf
    root = bounded_root(
        lambda z: function(z, fixed, 0), system.starts(names), system.scales(names), low, high
    )
    if root is None:
        raise NumericalError(
            f"model {system.name}: the initial equations for {listing(residuals)} have no single solution "
            "within the bounds, near the start values. Check the inputs' starts, give better guesses, or "
            "set these starts yourself."
        )
    return dict(zip(names, root.tolist(), strict=True))
