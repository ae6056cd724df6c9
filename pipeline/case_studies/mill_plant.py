"""The simulated milling circuit of Olivier, Huang and Craig: 20 hours under three PI loops."""

from functools import cache, lru_cache

import numpy as np
import pandas as pd

from ...models import Unknown, augment
from ...models.plants import mill
from ..simulation import Simulator

STEP, HOURS = 10 / 3600, 20
NOISE = 0.01  # of each reading at the operating point
CHANGES = {"phi_f": (2, 0.8), "alpha_r": (8, 0.8), "alpha_f": (14, 1.2)}  # hour, factor
LOOPS = {"MFS": ("LOAD", 400, 1.5), "SFW": ("SVOL", 20, 0.5), "CFF": ("PSE", 100, 0.5)}  # gain, reset time
SENSORS = ("Vwo", "Vso", "Vfo", "LOAD", "Pmill")
INPUTS = ("MIW", "MFS", "Vwu", "Vsu", "Vfu")  # those of the mill alone that move


@cache
def operating_point() -> dict[str, float]:
    return mill.closed().system().evaluate()


@cache
def _circuit() -> Simulator:
    """The parameters that change are states, so that they can be stepped."""
    model = augment(mill.closed(), dict.fromkeys(CHANGES, Unknown()))
    return Simulator(model, STEP, variables=model.names("input", "output"))


@lru_cache(maxsize=32)
def simulate(seed: int, hours: float = HOURS) -> pd.DataFrame:
    """The true course of every variable, with each sensor's noisy readings as NAME_read."""
    circuit, usual = _circuit(), operating_point()
    circuit.reset()
    time = STEP * np.arange(round(hours / STEP) + 1)
    read = list(dict.fromkeys([*SENSORS, *(sensor for sensor, _, _ in LOOPS.values())]))
    draws = np.random.default_rng(seed).normal(size=(len(read), len(time)))
    noise = {name: NOISE * usual[name] * row for name, row in zip(read, draws, strict=True)}
    due = {round(hour / STEP): (name, factor) for name, (hour, factor) in CHANGES.items()}
    integrals, rows = dict.fromkeys(LOOPS, 0.0), []
    moves = {name: usual[name] for name in (*LOOPS, "MIW")}
    for k, t in enumerate(time):
        rows.append(circuit.step(t, moves))  # a move follows its reading by one row
        for name, (sensor, gain, reset) in LOOPS.items():
            error = usual[sensor] - rows[k][sensor] - noise[sensor][k]
            integrals[name] += error * STEP
            moves[name] = usual[name] + gain * (error + integrals[name] / reset)
        moves["MIW"] = moves["MFS"] / 3
        if k in due:
            name, factor = due[k]
            circuit.states[circuit.names.index(name)] *= factor
    table = pd.DataFrame(rows).assign(time=time)
    return table.assign(**{f"{name}_read": table[name] + noise[name] for name in SENSORS})
