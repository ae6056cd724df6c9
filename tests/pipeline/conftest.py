"""Small plants with known answers."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from plantc.models import Model
from plantc.pipeline import Study
from plantc.pipeline.simulation import Simulator


class LinearCase:
    """dx/dt = A x + B u and y = C x, on uneven steps with a moving input and some readings missing."""

    A = np.array([[-0.5, 0.3, 0.0], [-0.4, -0.2, 0.5], [0.0, -0.1, -0.3]])
    B = np.array([1.0, 0.0, 0.5])
    C = np.array([[1.0, 0.5, 0.0], [0.0, -0.3, 1.0]])
    start, sd, drift = np.array([1.0, -1.0, 0.5]), np.array([1.0, 0.5, 2.0]), np.array([0.2, 0.05, 0.1])
    noise = np.array([0.3, 0.2])
    states, sensors = ("a", "b", "c"), ("p", "q")

    def __init__(self):
        model = Model("linear")
        x = ca.vertcat(
            *(model.state(name, value) for name, value in zip(self.states, self.start, strict=True))
        )
        rates = self.A @ x + self.B * model.input("u")
        for k in range(3):
            model.der(x[k], rates[k])
        for name, row in zip(self.sensors, self.C, strict=True):
            model.output(name, ca.dot(ca.DM(row), x))
        self.study = Study(
            model,
            data={"time": "time"},
            inputs={"u": "u"},
            sensors={name: {"sd": sd} for name, sd in zip(self.sensors, self.noise, strict=True)},
            states={
                n: {"sd": s, "drift": d} for n, s, d in zip(self.states, self.sd, self.drift, strict=True)
            },
        )

    def transition(self, dt):
        both = expm(dt * np.block([[self.A, self.B[:, None]], [np.zeros((1, 4))]]))
        return both[:3, :3], both[:3, 3]

    def table(self, rows=25, seed=0):
        """A simulated log, with the true states beside it."""
        random = np.random.default_rng(seed)
        time, u = np.cumsum(random.uniform(0.1, 1.0, rows)), random.normal(size=rows)
        x = [self.start + self.sd * random.normal(size=3)]
        for dt, held in zip(np.diff(time), u, strict=False):
            f, g = self.transition(dt)
            x.append(f @ x[-1] + g * held + self.drift * np.sqrt(dt) * random.normal(size=3))
        y = np.array(x) @ self.C.T + self.noise * random.normal(size=(rows, 2))
        y[random.random((rows, 2)) < 0.15] = np.nan
        return pd.DataFrame(
            np.column_stack([time, u, y, x]), columns=["time", "u", *self.sensors, *self.states]
        )

    def kalman(self, table, fading=1.0):
        """The textbook filter's means, sds and total log-likelihood."""
        x, p, means, sds, likelihood = self.start, np.diag(self.sd**2), [], [], 0.0
        for k, y in enumerate(table[list(self.sensors)].to_numpy()):
            if k:
                dt = table.time[k] - table.time[k - 1]
                f, g = self.transition(dt)
                x, p = f @ x + g * table.u[k - 1], fading**2 * f @ p @ f.T + np.diag(self.drift**2 * dt)
            seen = ~np.isnan(y)
            c, miss = self.C[seen], y[seen] - self.C[seen] @ x
            s = c @ p @ c.T + np.diag(self.noise[seen] ** 2)
            gain = p @ c.T @ np.linalg.inv(s)
            likelihood -= (miss @ np.linalg.solve(s, miss) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
            x, p = x + gain @ miss, p - gain @ c @ p
            means.append(x)
            sds.append(np.sqrt(np.diag(p)))
        return np.array(means), np.array(sds), likelihood

    def moments(self, frame):
        return frame[list(self.states)].to_numpy(), frame[[f"{n}_sd" for n in self.states]].to_numpy()


@pytest.fixture(scope="session")
def linear():
    return LinearCase()


@pytest.fixture(scope="session")
def circuit():
    """The grinding circuit with its five sensors, and a short simulated log."""
    noise = {"LOAD": 0.002, "SVOL": 0.1, "PSE": 0.005, "THP": 0.2, "Pmill": 5.0}
    bare = Study("circuit").plant
    study = Study(
        "circuit",
        data={"time": "time"},
        inputs={name: bare[name].start for name in bare.names("input")} | {"MFS": "MFS"},
        sensors={name: {"sd": sd} for name, sd in noise.items()},
        states={name: {"sd": 0.02 * bare[name].start, "drift": 0.05} for name in bare.names("state")},
    )
    time, random = np.arange(60) / 360, np.random.default_rng(0)
    feed = 65.2 + 2 * np.sin(40 * time)
    truth = Simulator(bare, 1 / 360).run(time, {"MFS": feed})
    readings = {name: truth[name] + random.normal(0, sd, len(time)) for name, sd in noise.items()}
    return SimpleNamespace(
        study=study, table=pd.DataFrame({"time": time, "MFS": feed, **readings}), noise=noise
    )


@pytest.fixture
def tank():
    """A tank that can run empty."""
    model = Model("tank")
    h = model.state("h", 0.0, min=0, unit="m")
    model.der(h, model.input("q", 0.0) - model.parameter("k", 0.4) * ca.sqrt(h))
    model.output("outflow", 0.4 * ca.sqrt(h))
    return model
