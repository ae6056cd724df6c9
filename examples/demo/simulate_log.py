"""Write simulated_log.csv: eight hours of the bundled grinding circuit, under two level loops."""

from pathlib import Path

import numpy as np
import pandas as pd

from plantc.models import Unknown, augment
from plantc.pipeline import Study
from plantc.pipeline.simulation import Simulator

HERE = Path(__file__).parent
STEP = 30 / 3600

study = Study.load(HERE / "study.toml")
plant = Simulator(augment(study.plant, {"phi_f": Unknown()}), STEP)
hardness_at, usual = plant.names.index("phi_f"), study.plant["phi_f"].start
random = np.random.default_rng(1)
rows = []
for k in range(961):
    hours = k * STEP
    truth = plant.step(hours)
    plant.states[hardness_at] = usual * np.interp(hours, [2, 2.5, 5, 5.5], [1, 0.88, 0.88, 1.08])
    noise = {name: random.normal(0, sensor.sd) for name, sensor in study.tables.sensors.items()}
    inputs = {
        "MIW": 5.0,
        "MFS": round(65.2 + 300 * (0.34 - truth["LOAD"] - noise["LOAD"]), 1),
        "SFW": 142.1 + 8 * (3.5 <= hours < 6.5),
        "CFF": round(374 + 15 * (truth["SVOL"] + noise["SVOL"] - 5.99), 1),
    }
    truth = plant.step(hours, inputs)
    read = {name: truth[name] + error for name, error in noise.items()}
    row = {"Timestamp": pd.Timestamp("2026-03-02 06:00") + pd.Timedelta(seconds=30 * k)}
    row |= {study.tables.inputs[name].column: value for name, value in inputs.items()}
    row |= {study.tables.sensors[name].column: float(f"{value:.5g}") for name, value in read.items()}
    rows.append(row)

log = pd.DataFrame(rows)
log.loc[700:760, "Product size"] = np.nan  # the size analyser is cleaned
log.to_csv(HERE / "simulated_log.csv", index=False)
