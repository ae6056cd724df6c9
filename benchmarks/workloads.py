"""The studies and simulated logs that the filter benchmarks share."""

import casadi as ca
import numpy as np
import pandas as pd

from plantc.models import Model, load
from plantc.pipeline import Study
from plantc.pipeline.simulation import Simulator

CIRCUIT_STEP = 10 / 3600
CIRCUIT_NOISE = {"LOAD": 0.002, "SVOL": 0.1, "PSE": 0.005, "THP": 0.2, "Pmill": 5.0}


def circuit_study():
    """Eight states, six inputs and five sensors, with one RK4 step to a row, as the peers take."""
    plant = load("circuit")
    return Study(
        plant,
        data={"time": "time"},
        inputs={name: name for name in plant.names("input")},
        sensors={name: {"sd": sd} for name, sd in CIRCUIT_NOISE.items()},
        states={
            n: {"sd": 0.005 * plant[n].start, "drift": 0.02 * plant[n].start} for n in plant.names("state")
        },
        integrator={"substeps": 1},
    )


def chain_study(count):
    """Tanks in series, with a level sensor on every fourth."""
    model = Model("chain")
    inflow = model.input("feed", 0.4)
    for k in range(count):
        level = model.state(f"h{k}", 1.0)
        outflow = 0.4 * ca.sqrt(level)
        model.der(level, inflow - outflow)
        inflow = outflow
    return Study(
        model,
        data={"time": "time"},
        inputs={"feed": "feed"},
        sensors={f"h{k}": {"sd": 0.02} for k in range(3, count, 4)},
        states={f"h{k}": {"sd": 0.05, "drift": 0.01} for k in range(count)},
        integrator={"substeps": 1},
    )


def simulated_log(study, step, rows, moving):
    """The input `moving` swings by 1%, so that it changes on every row."""
    plant, time, random = study.plant, step * np.arange(rows), np.random.default_rng(0)
    inputs = {name: np.full(rows, plant[name].start) for name in plant.names("input")}
    inputs[moving] *= 1 + 0.01 * np.sin(np.arange(rows) / 20)
    truth = Simulator(plant, step, variables=list(study.tables.sensors)).run(time, inputs)
    readings = {n: truth[n] + random.normal(0, s.sd, rows) for n, s in study.tables.sensors.items()}
    return pd.DataFrame({"time": time, **inputs, **readings})
