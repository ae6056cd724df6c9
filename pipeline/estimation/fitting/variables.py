"""What a fit may change, and the start of the augmented model that follows from it."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ....models import Model, Unknown
from ....models.system import Array, column
from ....models.unknowns import Prior, augment, with_priors
from ...native.virtual import Evaluator


def steady_model(plant: Model, states: Mapping[str, Prior], unknowns: Mapping[str, Unknown]) -> Model:
    """The model with its unknowns as states that do not drift: constants, or straight lines for ramps."""
    steady = {name: Unknown(kind="ramp" if u.kind == "ramp" else "constant") for name, u in unknowns.items()}
    model = augment(plant, steady)
    return with_priors(model, {name: prior for name, prior in states.items() if name not in plant})


class Variables:
    """The free unknowns and start states, with their first guesses, bounds and priors.

    A start that the model computes from unknowns follows them if its sd is 0, or if nothing else
    could reveal them.
    """

    def __init__(self, model: Model, priors: Mapping[str, Prior], sensors: list[str]) -> None:
        system = model.system()
        sds = {name: priors[name].sd if name in priors else None for name in system.states}
        sds |= {name: 0.0 for name in system.states if model[name].min == model[name].max}
        starts = _start_expressions(model)
        used = ca.vertcat(system.rates, system.residuals, system.expressions(sensors))
        idle = column([model[n].symbol for n in system.states if not ca.depends_on(used, model[n].symbol)])
        follows = {
            name: start
            for name, start in starts.items()
            if sds[name] == 0 or (sds[name] is None and idle.numel() and ca.depends_on(start, idle))
        }
        self.names = [name for name in system.states if sds[name] != 0 and name not in follows]
        self.guess = system.starts(self.names)
        self.low, self.high = system.bounds(self.names)
        self.prior_sd = np.array([sds[name] or np.inf for name in self.names])
        self.nominal = np.array([abs(model[name].nominal or 0) for name in self.names], dtype=float)

        free = column([model[name].symbol for name in self.names])
        w: dict[str, ca.SX] = {}
        for name in (*system.states, *system.algebraics):
            w[name] = model[name].symbol if name in self.names else ca.SX(system.start[name])
        for name, start in follows.items():  # in order, as one start may use an earlier one
            w[name] = ca.substitute(start, system.x, column([w[state] for state in system.states]))
        point = column(list(w.values()))
        slopes = ca.jacobian(point[: len(system.states)], free)
        self._start = Evaluator(ca.Function("start", [free], [ca.densify(point), ca.densify(slopes.T)]))

    def __len__(self) -> int:
        return len(self.names)

    def start(self, values: Array) -> tuple[Array, Array]:
        """w at the first row, and the slopes of its states in the variables."""
        w, slopes = self._start(values)
        return w.copy(), slopes.reshape(-1, len(self)).copy()


def _start_expressions(model: Model) -> dict[str, ca.SX]:
    """The starts that depend on other states, which after augmentation include the unknowns."""
    system = model.system()
    others = [name for name in model.variables if name not in system.states]
    known = [*system.parameters, *system.inputs, *system.algebraics]
    starts = {}
    for name in system.states:
        if (binding := model[name].binding) is not None:
            start = ca.substitute(
                binding, column([model[n].symbol for n in others]), system.expressions(others)
            )
            start = ca.substitute(start, system.expressions(known), ca.SX(system.starts(known)))
            if ca.depends_on(start, system.x):
                starts[name] = start
    return starts
