"""Two tanks in series, and their simulated logs with faults."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

from plantc.models import Model
from plantc.pipeline import Study
from plantc.pipeline.diagnosis import Fault
from plantc.pipeline.diagnosis.faults import distort_inputs, distort_readings
from plantc.pipeline.simulation import Simulator


class Tanks:
    """Flows and levels are `unit` times their usual numbers. The sensor B also feels the pump directly."""

    def __init__(self, unit=1.0):
        self.unit, model = unit, Model("tanks")
        a, b = (model.state(name, 1.5 * unit, min=0) for name in "ab")
        q = model.input("q", 0.5 * unit, min=0)
        between, out = (0.4 * unit * ca.sqrt(level / unit) for level in (a, b))
        model.der(a, (q - between) / 5)
        model.der(b, (between - out) / 5)
        model.output("A", a)
        model.output("B", b + 0.1 * q)
        self.plant = Simulator(model, 1.0)
        self.study = Study(
            model,
            data={"time": "t", "step": 1.0},
            inputs={"q": "q"},
            sensors={name: {"sd": 0.02 * unit} for name in "AB"},
            states={name: {"drift": 0.002 * unit} for name in "ab"},
            estimator={"particles": 200},
        )

    def fault(self, kind, target, onset, size):
        return Fault(kind=kind, target=target, onset=onset, size=size * self.unit)

    def table(self, *faults, rows=400, seed=0, sd=0.02):
        """Each fault is (kind, target, onset, size). The true levels are in the table too."""
        faults, time = [self.fault(*fault) for fault in faults], np.arange(float(rows))
        asked = {"q": self.unit * (0.5 + 0.1 * np.sign(np.sin(time / 20)))}
        self.plant.reset()
        true = self.plant.run(time, distort_inputs(faults, time, asked))
        clean, random = (
            distort_readings(faults, time, {n: true[n] for n in "AB"}),
            np.random.default_rng(seed),
        )
        readings = {
            name: values + self.unit * sd * random.normal(size=rows) for name, values in clean.items()
        }
        return pd.DataFrame({"t": time, **asked, **readings, "a": true["a"], "b": true["b"]})


@pytest.fixture(scope="session")
def tanks():
    return Tanks()


@pytest.fixture(scope="session")
def tanks_in():
    return Tanks
