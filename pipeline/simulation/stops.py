"""Finding where a bound, and not the equations, decided a simulated state."""

from collections.abc import Mapping

import numpy as np

from ...models import Model
from ...models.errors import listing
from ...models.system import Array
from .equations import Equations

_MOST_ROWS = 200  # looked at for each bound
_NEGLIGIBLE = 1e-6  # of a state's size, were the rate kept up for the whole run


def explain_stops(model: Model, time: Array, series: Mapping[str, Array]) -> str:
    """Name the states that sat on a bound while their rates pointed past it. Empty if there are none."""
    system = model.system()
    touched = [
        (k, side, bound, rows)
        for k, name in enumerate(system.states)
        for side, bound in (("min", model[name].min), ("max", model[name].max))
        if len(rows := np.flatnonzero(series[name] == bound))
    ]
    if not touched:
        return ""
    equations = Equations(system)
    function, stops = equations.function(), []
    for k, side, bound, on_bound in touched:
        rows = on_bound[:: 1 + len(on_bound) // _MOST_ROWS]
        w, u = (
            np.reshape([series[name][rows] for name in names], (len(names), len(rows)))
            for names in ([*system.states, *system.algebraics], system.inputs)
        )
        rates = function.map(len(rows))(w, u, time[None, rows])[0][k, :].full().ravel()
        outward = rates if side == "max" else -rates
        if len(pushed := rows[outward * np.ptp(time) > _NEGLIGIBLE * equations.scale[k]]):
            when = f"{time[pushed[0]]:.6g} {model.time_unit}"
            stops.append(f"{system.states[k]} at its {side} of {bound:g} (by {when})")
    if not stops:
        return ""
    return (
        f"The simulation holds {listing(stops, 5)}, where the equations would go further. "
        "If the plant has no such stop, check the inputs or widen the bound."
    )
