"""Turning parameters and inputs into states, so that they can be estimated."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from .errors import InputError, located
from .model import Model
from .settings import Bound, NonNegative, Number, Positive, Settings

Kind = Literal["constant", "walk", "markov", "ramp"]


class Prior(Settings):
    """What is known of a state: its start, the sd of that, its drift and its bounds."""

    start: Number | None = None
    sd: NonNegative | None = None
    drift: NonNegative = 0.0
    min: Bound | None = None
    max: Bound | None = None


class Unknown(Prior):
    """A parameter or input to estimate.

    constant, walk   der(a) = 0, and a walk drifts
    markov           der(a) = (start - a) / tau
    ramp             der(a) = a_rate, a new state that starts at 0
    """

    kind: Kind | None = None
    tau: Positive | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "constant" and self.drift:
            raise ValueError('a constant has no drift. Remove the drift, or write kind = "walk"')
        if self.tau is not None and self.kind != "markov":
            raise ValueError('only kind = "markov" has a tau')
        return self

    @property
    def behaviour(self) -> Kind:
        """The kind, or what it defaults to."""
        return self.kind or ("walk" if self.drift else "constant")

    @property
    def time_constant(self) -> float:
        """`tau`, or the one at which the drift sustains the spread `sd`, or else one time unit."""
        return self.tau or (2 * (self.sd / self.drift) ** 2 if self.sd and self.drift else 1.0)


def with_priors(model: Model, priors: Mapping[str, Prior]) -> Model:
    """A copy of the model with the starts and bounds that these priors give."""
    bounded = model.copy()
    for name, prior in priors.items():
        variable = model[name]
        bounded.variables[name] = replace(
            variable,
            min=variable.min if prior.min is None else prior.min,
            max=variable.max if prior.max is None else prior.max,
        )
    starts = {name: prior.start for name, prior in priors.items() if prior.start is not None}
    plain = {name: model[name].start for name in priors if model[name].binding is None}
    return bounded.with_values(plain | starts)


def augment(model: Model, unknowns: Mapping[str, Unknown]) -> Model:
    """A copy of the model in which the unknowns are states. Dependent parameters follow them."""
    for name in unknowns:
        with located(f"[unknowns] {name}"):
            if (role := model[name].role) not in ("parameter", "input"):
                raise InputError(
                    f"this is a{'n' * (role[0] in 'aio')} {role} of model {model.name}, "
                    "and only a parameter or an input can be an unknown."
                )
    augmented = with_priors(model, unknowns)
    is_bound = any(augmented[name].binding is not None for name in unknowns)
    computed = augmented.system().evaluate() if is_bound else {}
    for name, unknown in unknowns.items():
        variable = augmented[name]
        start = computed[name] if math.isnan(variable.start) else variable.start
        augmented.variables[name] = replace(variable, role="state", start=start, binding=None)
        if unknown.behaviour == "markov":
            augmented.der(variable.symbol, (start - variable.symbol) / unknown.time_constant)
        elif unknown.behaviour == "ramp":
            unit = f"{variable.unit or 1}/{model.time_unit}"
            rate = augmented.state(f"{name}_rate", unit=unit, description=f"Rate of change of {name}")
            augmented.der(variable.symbol, rate)
            augmented.der(rate, 0)
        else:
            augmented.der(variable.symbol, 0)
    return augmented
