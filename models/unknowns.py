"""Turning parameters and inputs into states, so that they can be estimated."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from .errors import InputError, located
from .model import Model
from .settings import Bound, NonNegative, Number, Positive, Settings
from .start import value_of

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
        bounded.variables[name] = model[name]
        for side, bound in (("min", prior.min), ("max", prior.max)):
            if bound is not None:
                bounded.variables[name] = bounded[name].bounded(side, bound)
                bounded.limits.pop((name, side), None)
    starts = {name: prior.start for name, prior in priors.items() if prior.start is not None}
    plain = {n: model[n].start for n in priors if model[n].binding is None and n not in model.initial}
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
            if model[name].is_constant:
                raise InputError(f"this is a constant of model {model.name}, so it cannot be estimated.")
    augmented = with_priors(model, unknowns)
    is_bound = any(augmented[name].binding is not None or name in augmented.initial for name in unknowns)
    computed = augmented.system().evaluate() if is_bound else {}
    for name, unknown in unknowns.items():
        variable = augmented[name]
        start = computed.get(name, variable.start)
        augmented.initial.pop(name, None)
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
    # A bound that follows an unknown is itself unknown, and would bias the estimate if it were kept.
    values = dict.fromkeys(unknowns, math.nan)
    for (name, side), limit in list(augmented.limits.items()):
        if math.isnan(value_of(augmented, name, limit, values)):
            augmented.variables[name] = augmented[name].bounded(
                side, math.inf if side == "max" else -math.inf
            )
            del augmented.limits[name, side]
    return augmented
