import casadi as ca
import numpy as np
import pytest

from plantc.models import Model


@pytest.fixture(scope="session")
def build():
    """A model from equations as text. Names that are not states are in `values`, or else in `inputs`."""

    def make(rates, outputs, values=(), inputs=(), starts=()):
        model = Model("test")
        symbols = {name: model.state(name, dict(starts).get(name, 1.0)) for name in rates}
        symbols |= {name: model.input(name, dict(starts).get(name, 1.0)) for name in inputs}
        symbols |= {name: model.parameter(name, value) for name, value in dict(values).items()}
        scope = {**vars(ca), **symbols, "time": model.time}
        for name, rate in rates.items():
            model.der(symbols[name], eval(rate.replace("^", "**"), scope))
        for k, output in enumerate(outputs):
            model.output(f"y{k + 1}", eval(output.replace("^", "**"), scope))
        return model

    return make


class Linear:
    """dx/dt = A x and y = C x, with a random sparse pattern and random whole entries."""

    PRIME = 2**61 - 1

    def __init__(self, seed, most_states=7, sensors=3):
        draw = np.random.default_rng(seed)
        n = self.n = int(draw.integers(1, most_states + 1))
        self.A = draw.integers(1, 10**6, (n, n)) * (draw.random((n, n)) < draw.uniform(0.1, 0.45))
        self.C = draw.integers(1, 10**6, (sensors, n)) * (draw.random((sensors, n)) < 0.3)
        self.model = Model("linear")
        x = [self.model.state(f"x{k}", 1.0) for k in range(n)]
        for state, row in zip(x, self.A.tolist(), strict=True):
            self.model.der(state, sum(a * other for a, other in zip(row, x, strict=True) if a))
        for k, row in enumerate(self.C.tolist()):
            self.model.output(f"y{k}", sum(c * other for c, other in zip(row, x, strict=True) if c))
        self.states, self.outputs = self.model.names("state"), self.model.names("output")
        self.rows = dict(zip(self.states + self.outputs, [*np.eye(n, dtype=int), *self.C], strict=True))

    def rank(self, sensors, known=()):
        """Of Kalman's observability matrix, with a row for each `known` start, exactly modulo a prime."""
        rows = [self.rows[name].astype(object) for name in known]
        for name in sensors:
            row = self.rows[name].astype(object)
            for _ in range(self.n):
                rows.append(row)
                row = row @ self.A.astype(object) % self.PRIME
        rank = 0
        for column in range(self.n):
            pivot = next((row for row in rows if row[column]), None)
            if pivot is not None:
                rank += 1
                rows = [(row * pivot[column] - pivot * row[column]) % self.PRIME for row in rows]
        return rank

    def hidden(self, sensors):
        rank = self.rank(sensors)
        return tuple(name for name in self.states if self.rank(sensors, [name]) > rank)


@pytest.fixture(scope="session")
def linear():
    return Linear
