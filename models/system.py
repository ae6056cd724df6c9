"""A model's equations in the flat, vector form that every method works on."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .errors import InputError, NumericalError, listing, suggest
from .roots import newton
from .start import given_starts, solved_starts
from .variable import Variable

if TYPE_CHECKING:
    from .model import Model

Array = NDArray[np.float64]

_RANGE_ADVICE = "Check the starts and inputs, and give `min` or `max` to any state that must stay in a range."
_NAN_ADVICE = "It holds the number NaN, which math.sqrt(x) and the like give for a symbol. Use casadi's."


@dataclass(frozen=True, eq=False)
class System:
    """der(x) = rates(x, z, u, p, t) and 0 = residuals(x, z, u, p, t).

    `states`, `algebraics`, `inputs` and `parameters` name the entries of x, z, u and p. Dependent
    parameters are not in p: like intermediates, they are expressions.
    """

    name: str
    time_unit: str
    variables: Mapping[str, Variable]
    states: tuple[str, ...]
    algebraics: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    outputs: tuple[str, ...]
    x: ca.SX
    z: ca.SX
    u: ca.SX
    p: ca.SX
    t: ca.SX
    rates: ca.SX
    residuals: ca.SX
    definitions: Mapping[str, ca.SX]
    start: Mapping[str, float]
    """The value of each entry of x, u and p at the start, and the first guess for z."""

    @property
    def arguments(self) -> list[ca.SX]:
        return [self.x, self.z, self.u, self.p, self.t]

    def variable(self, name: str) -> Variable:
        if name not in self.variables:
            raise InputError(f'model {self.name} has no variable "{name}".{suggest(name, self.variables)}')
        return self.variables[name]

    def expressions(self, names: Sequence[str]) -> ca.SX:
        """Any variables, as a column in x, z, u, p and t."""
        return column([self.definitions.get(name, self.variable(name).symbol) for name in names])

    def starts(self, names: Sequence[str]) -> Array:
        return np.array([self.start[name] for name in names], dtype=float)

    def bounds(self, names: Sequence[str]) -> tuple[Array, Array]:
        variables = [self.variable(name) for name in names]
        return np.array([v.min for v in variables], float), np.array([v.max for v in variables], float)

    def scales(self, names: Sequence[str]) -> Array:
        """Typical sizes: the nominal value, or else the start value, or else 1."""
        sizes = [self.variable(n).nominal or self.start.get(n) or self._computed_start(n) for n in names]
        return np.array([abs(size) for size in sizes], dtype=float)

    def evaluate(self, values: Mapping[str, float] | None = None, time: float = 0.0) -> dict[str, float]:
        """Every variable, and `der(NAME)` for every state, at the start or with `values` in its place."""
        for name in values or {}:
            if name not in self.start:
                raise InputError(f"{self.variable(name).name} is computed, so it cannot be set.")
        point = {**self.start, **(values or {})}
        x, z, u, p = (
            np.array([point[name] for name in names], dtype=float)
            for names in (self.states, self.algebraics, self.inputs, self.parameters)
        )
        results = self._everything(x, self.solve_algebraics(x, z, u, p, time), u, p, time)
        names = [*self.variables, *(f"der({name})" for name in self.states)]
        return dict(zip(names, results.full().ravel().tolist(), strict=True))

    def explain_nonfinite(self, values: Mapping[str, float], time: float) -> str | None:
        """The first equation that is NaN or infinite at this point, as a sentence, if there is one."""
        everything = self.evaluate(values, time)
        for name, value in everything.items():
            if not np.isfinite(value):
                is_rate = name not in self.variables
                expression = (
                    self.rates[self.states.index(name[4:-1])] if is_rate else self.expressions([name])
                )
                used = [s.name() for s in ca.symvar(expression) if s.name() != "time"]
                used.sort(key=lambda n: self.variables[n].role == "parameter")
                where = listing((f"{n} = {everything[n]:.6g}" for n in used), most=8)
                advice = _NAN_ADVICE if re.search(r"\bnan\b", str(expression)) else _RANGE_ADVICE
                return (
                    f"model {self.name}: the equation for {name} gives {'NaN' if np.isnan(value) else value} "
                    f"at time {time:.10g}{f', where {where}' if used else ''}. {advice}"
                )
        return None

    def solve_algebraics(self, x: Array, guess: Array, u: Array, p: Array, time: float) -> Array:
        """The z that satisfies the algebraic equations, by damped Newton steps from `guess`."""
        if not self.algebraics:
            return guess
        root = newton(lambda z: self._algebraic(x, z, u, p, time), guess, self.scales(self.algebraics))
        if root is not None:
            return root
        raise NumericalError(
            f"model {self.name}: the equations for {listing(self.algebraics)} have no solution near their "
            f"start values at time {time:.10g}. Check them, or give these variables better starts."
        )

    def _computed_start(self, name: str) -> float:
        value = 0.0 if name in self.start else self._at_start[name]
        return value if value and np.isfinite(value) else 1.0

    @cached_property
    def _at_start(self) -> dict[str, float]:
        return self.evaluate()

    @cached_property
    def _everything(self) -> ca.Function:
        values = ca.vertcat(self.expressions(list(self.variables)), self.rates)
        return ca.Function("everything", self.arguments, [values])

    @cached_property
    def _algebraic(self) -> ca.Function:
        return ca.Function("algebraic", self.arguments, [self.residuals, ca.jacobian(self.residuals, self.z)])


def column(entries: Sequence[ca.SX]) -> ca.SX:
    return ca.vcat(list(entries)) if entries else ca.SX(0, 1)


def flatten(model: "Model") -> System:
    """Check a model, and substitute its intermediates and dependent parameters."""
    variables = dict(model.variables)
    states, algebraics, inputs = model.names("state"), model.names("algebraic"), model.names("input")
    parameters = [name for name in model.names("parameter") if variables[name].binding is None]
    _check_counts(model, states, algebraics)
    free = [*states, *algebraics, *inputs, *parameters]
    is_free = set(free)
    defined = [name for name in variables if name not in is_free]
    x, z, u, p, named = (
        column([variables[name].symbol for name in names])
        for names in (states, algebraics, inputs, parameters, defined)
    )
    bindings = column([variables[name].binding for name in defined])
    rates, residuals = column([model.derivatives[name] for name in states]), column(model.residuals)
    conditions = _start_conditions(model, free)
    initial, arguments = column(list(conditions.values())), [x, z, u, p, named, model.time]
    everything = ca.Function("all", arguments, [bindings, rates, residuals, initial], {"allow_free": True})
    if everything.has_free():
        _blame_foreign_symbol(model, everything.free_sx()[0])
    if defined and everything.find_functions():  # substitute_inplace crashes on calls, such as a table's
        for _ in range(len(defined).bit_length()):
            bindings = ca.substitute(bindings, named, bindings)
        rates, residuals, initial = ca.substitute([rates, residuals, initial], [named], [bindings])
    elif defined:
        (bindings,), (rates, residuals, initial) = ca.substitute_inplace(
            [named], [bindings], [rates, residuals, initial], False
        )
    if algebraics and ca.sprank(ca.jacobian_sparsity(residuals, z)) < len(algebraics):
        raise InputError(
            f"model {model.name}: the algebraic equations do not fix {listing(algebraics)} (the index is "
            "above 1). Each equation must contain an algebraic variable of its own; merge tied states."
        )
    start = given_starts(model)
    system = System(
        model.name,
        model.time_unit,
        variables,
        tuple(states),
        tuple(algebraics),
        tuple(inputs),
        tuple(parameters),
        tuple(model.names("output")),
        x=x,
        z=z,
        u=u,
        p=p,
        t=model.time,
        rates=rates,
        residuals=residuals,
        definitions=dict(zip(defined, ca.vertsplit(bindings) if defined else [], strict=True)),
        start={name: start[name] for name in free},
    )
    if conditions:
        solved = solved_starts(system, dict(zip(conditions, ca.vertsplit(initial), strict=True)))
        system = replace(system, start={**system.start, **solved})
    for name in states:
        variable, value = variables[name], system.start[name]
        if not variable.min <= value <= variable.max:
            raise InputError(
                f"model {model.name}: {name} starts at {value:g}, outside its bounds, "
                f"{variable.min:g} to {variable.max:g}."
            )
    return system


def _start_conditions(model: "Model", free: list[str]) -> dict[str, ca.SX]:
    """The initial equations, with the computed starts, which may follow what those equations fix."""
    if not model.initial:
        return {}
    variables = (model[name] for name in free if model[name].role != "algebraic")
    return {v.name: v.symbol - v.binding for v in variables if v.binding is not None} | model.initial


def _check_counts(model: "Model", states: list[str], algebraics: list[str]) -> None:
    if missing := [name for name in states if name not in model.derivatives]:
        raise InputError(
            f"model {model.name}: no equation for the state {listing(missing)}. "
            f"Add model.der({missing[0]}, ...)."
        )
    if len(algebraics) != len(model.residuals):
        raise InputError(
            f"model {model.name} has {len(algebraics)} algebraic variables ({listing(algebraics) or 'none'}) "
            f"but {len(model.residuals)} algebraic equations. Give one model.equation(...) for each."
        )


def _blame_foreign_symbol(model: "Model", symbol: ca.SX) -> None:
    places = {name: v.binding for name, v in model.variables.items() if v.binding is not None}
    places |= {f"der({name})": rate for name, rate in model.derivatives.items()}
    places |= {f"equation {k + 1}": residual for k, residual in enumerate(model.residuals)}
    places |= {f"the initial equation of {name}": residual for name, residual in model.initial.items()}
    place = next(place for place, expression in places.items() if ca.depends_on(expression, symbol))
    raise InputError(
        f'model {model.name}: {place} uses the symbol "{symbol}", which this model did not declare. '
        "Use the symbols that its state(), input() and parameter() return."
    )
