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
        (k, side, bound, rows[:: 1 + len(rows) // _MOST_ROWS])
        for k, name in enumerate(system.states)
        for side, bound in (("min", model[name].min), ("max", model[name].max))
        if len(rows := np.flatnonzero(series[name] == bound))
    ]
    if not touched:
        return ""
    equations = Equations(system)
    sampled = np.unique(np.concatenate([rows for *_, rows in touched]))
    w, u = (
        np.reshape([series[name][sampled] for name in names], (len(names), len(sampled)))
        for names in ([*system.states, *system.algebraics], system.inputs)
    )
    rates = equations.function().map(len(sampled))(w, u, time[None, sampled])[0].full()
    travel, stops = rates * np.ptp(time), []
    for k, side, bound, rows in touched:
        outward = travel[k, np.searchsorted(sampled, rows)] * (1 if side == "max" else -1)
        if len(pushed := rows[outward > _NEGLIGIBLE * equations.scale[k]]):
            when = f"{time[pushed[0]]:.6g} {model.time_unit}"
            stops.append(f"{system.states[k]} at its {side} of {bound:g} (by {when})")
    if not stops:
        return ""
    return (
        f"The simulation holds {listing(stops, 5)}, where the equations would go further. "
        "If the plant has no such stop, check the inputs or widen the bound."
    )
