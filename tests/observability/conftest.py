import casadi as ca
import pytest

from plantc.models import Model


@pytest.fixture(scope="session")
def build():
    """A model from equations as text. Names that are not states are parameters, or else in `inputs`."""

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
