import casadi as ca
import pytest

from plantc.models import Model
from plantc.pipeline import Study


@pytest.fixture
def tank():
    """A study of a draining tank with a second inflow, `rain`. Keywords change its tables."""

    def study(**tables):
        model = Model("tank")
        h = model.state("h", 1.0, min=0, unit="m")
        inflow = model.input("q", 0.4, unit="m3/s") + model.input("rain", 0.0)
        model.der(h, inflow - model.parameter("k", 0.4) * ca.sqrt(h))
        model.output("level", h, unit="m")
        control = {
            "step": 0.5,
            "horizon": 10,
            "moves": 3,
            "stop": 40,
            "manipulate": {"q": {"min": 0, "max": 2, "move_weight": 0.1}},
            "track": {"level": {"setpoint": 1.5, "weight": 10}},
        }
        return Study(model, control=control).replace(**tables)

    return study
