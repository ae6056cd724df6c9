import pytest

MODEL = """
import casadi as ca
from plantc.models import Model

model = Model("tank")
h = model.state("h", 1.0, min=0, unit="m")
model.der(h, model.input("q", 0.4) - model.parameter("k", 0.4) * ca.sqrt(h))
model.output("level", h)
"""
STUDY = """
model = "tank.py"
sensors.level = { sd = 0.02, scale = 0.01 }
states.h = { drift = 0.02 }

[live]
period = 0.05
nodes.level = "nsu=urn:plant;s=LT-101"
write.h = "ns=2;s=estimate"
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "tank.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"
