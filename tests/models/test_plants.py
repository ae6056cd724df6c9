"""The check values come from a separate NumPy implementation of the corrected equations."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from plantc.models import InputError, Model, load, plants
from plantc.models.loading import BUNDLED
from plantc.models.modelica import write_modelica
from plantc.models.plants.grinding import Cyclone, Feeder, Mill, Stream, Sump
from plantc.models.plants.mill import closed

FOLDER = Path(plants.__file__).parent
MILL = "Xmw Xms Xmf Xmr Xmb"
CIRCUIT = f"{MILL} Xsw Xss Xsf"
TANK_HOUSE = "V_ed ed_CuSO4 ed_H2SO4 ew_CuSO4 ew_H2SO4 V_em em_CuSO4 em_H2SO4"


@pytest.fixture(params=["py", "mo"])
def plant(request):
    return lambda name: load(name if request.param == "py" else FOLDER / f"{name}.mo").system()


def named(names, *numbers):
    return dict(zip(names.split(), numbers, strict=True))


def rates(found, names):
    return [found[f"der({name})"] for name in names.split()]


def near(*numbers):
    return pytest.approx(numbers, rel=1e-5, abs=1e-5)


def pick(found, names):
    return [found[name] for name in names.split()]


def jacobian(system, expressions):
    function = ca.Function("jacobian", system.arguments, [ca.jacobian(expressions, system.x)])
    x, u, p = (system.starts(names) for names in (system.states, system.inputs, system.parameters))
    return function(x, [], u, p, 0).full()


@pytest.mark.parametrize("name", BUNDLED)
def test_the_mirror_is_current(name):
    mirror = (FOLDER / f"{name}.mo").read_text("utf-8")
    assert mirror == write_modelica(load(name)), f"run plantc mirror {name}, and copy {name}.mo to {FOLDER}"


@pytest.mark.parametrize("name", BUNDLED)
def test_the_mirror_has_the_same_interface(name):
    original, mirror = load(name), load(FOLDER / f"{name}.mo")
    assert (mirror.name, mirror.time_unit) == (name, original.time_unit)
    for role in ("state", "input", "parameter"):
        assert mirror.names(role) == original.names(role)
    assert mirror.names("output") == original.names("output")
    for v in original.variables.values():
        twin = mirror[v.name]
        assert (twin.unit, twin.description, twin.min, twin.max) == (v.unit, v.description, v.min, v.max)


def test_circuit(plant):
    system, inputs, outputs = plant("circuit"), "MIW MFS MFB speed SFW CFF", "LOAD SVOL PSE THP Pmill"
    start = system.evaluate()
    assert pick(start, CIRCUIT) == near(4.84593, 4.90972, 1.00206, 1.82834, 8.51, 4.12079, 1.86921, 0.3815)
    assert pick(start, inputs) == near(5.00472, 65.2, 5.6594, 0.712, 142.0989, 374)
    assert pick(start, outputs) == near(0.34, 5.99, 0.668409, 20.3749, 1182.63)
    assert np.abs(rates(start, CIRCUIT)).max() < 3e-4
    point = named(CIRCUIT, 4.85, 4.90, 1.09, 1.82, 8.51, 4.11, 1.88, 0.42)
    found = system.evaluate(point | named(inputs, 4.64, 65.2, 5.69, 0.712, 140.5, 374))
    assert rates(found, MILL) == near(-1.23248, -0.983657, -1.1717, -0.00977478, 0.0013166)
    assert rates(found, "Xsw Xss Xsf") == near(-0.327056, -0.397946, -0.200655)
    assert pick(found, outputs) == near(0.339763, 5.99, 0.688732, 21.7664, 1182.63)
    assert round(np.linalg.eigvals(jacobian(system, system.rates)).real.min()) == -77


def test_mill(plant):
    system, inputs, outputs = plant("mill"), "MIW MFS MFB speed Vwu Vsu Vfu", "Vwo Vso Vfo LOAD Pmill"
    start = system.evaluate()
    assert pick(start, MILL) == near(8.53, 9.47, 3.06235, 20.25, 6.75)
    assert pick(start, inputs) == near(33.33, 100, 2, 1, 49.0955, 60.2363, 4.14506)
    assert pick(start, outputs) == near(82.4254, 91.5087, 29.5915, 0.45, 2000)
    assert round(start["der(Xmr)"], 3) == -0.021
    point = named(MILL, 8.53, 9.47, 3.54, 20, 6.75) | named(inputs, 30, 100, 2, 1, 50, 60, 4)
    found = system.evaluate(point)
    assert rates(found, MILL) == near(-2.42543, -0.25006, -4.76074, -0.00859579, -0.00270678)
    assert pick(found, outputs) == near(82.4254, 91.5087, 34.207, 0.4475, 1999.94)
    assert np.linalg.matrix_rank(jacobian(system, system.expressions(system.outputs))) == 4


def test_the_mill_in_closed_circuit(read):
    for model in (closed(), read(write_modelica(closed()))):
        start = model.system().evaluate()
        assert pick(start, "Xsw Xss Xsf SFW CFF") == near(23.78901, 6.21099, 2.00847, 268.066, 442)
        assert pick(start, "Vwu Vsu Vfu PSE") == near(49.0955, 60.2363, 4.14506, 0.813705)


def test_electrowinning(plant):
    system = plant("electrowinning")
    start = system.evaluate()
    assert pick(start, TANK_HOUSE) == near(50, 110.9097, 84.7456, 90.551, 98.2821, 80, 95.1879, 94.4065)
    assert pick(start, "y1 y2 y3 y4 copper") == near(50, 80, 36.0516, 153.925, 2503.76)
    assert np.abs(rates(start, TANK_HOUSE)).max() < 1e-3
    found = system.evaluate(named(TANK_HOUSE, 50, 110, 85, 90, 100, 80, 95, 95))
    assert rates(found, TANK_HOUSE) == near(0, 6, 2, -0.271809, -1.08902, 0, -2.25, 3.75)


def test_slurry(plant):
    system = plant("slurry")
    start = system.evaluate()
    assert pick(start, "rho2 Q dP rho1") == near(1040, 0.08, 134976, 1040)
    assert pick(start, "viscosity Re f") == pytest.approx([0.00288175, 181183, 0.0161167], rel=1e-5)
    assert rates(start, "rho2 Q") == near(0, 0)
    found = system.evaluate(named("rho2 Q dP rho1", 1045, 0.075, 134976, 1055))
    assert [*rates(found, "rho2 Q"), found["viscosity"]] == pytest.approx(
        [1.97472, -2.91615e-06, 0.00355196], rel=1e-5
    )


def test_parts_wired_into_another_circuit_conserve_water_and_ore():
    model = Model("two_mills", time_unit="h")
    feeder = Feeder(model, model.input("water", 5), model.input("ore", 64), 0)
    primary, regrind = Mill(model, 0.7, prefix="sag."), Mill(model, 0.8, prefix="ball.", phi_f=20)
    sump = Sump(model, model.input("pumped", 370))
    cyclone = Cyclone(model, sump.outflow)
    primary.fill(feeder.outflow)
    regrind.fill(cyclone.underflow)
    sump.fill(primary.outflow + regrind.outflow + Stream(water=140))
    model.output("water_out", cyclone.overflow.water)
    model.output("ore_out", cyclone.overflow.solids)
    found = model.system().evaluate()
    assert (found["sag.phi_f"], found["ball.phi_f"]) == (29.57, 20)
    assert sum(rates(found, "sag.Xmw ball.Xmw Xsw")) == pytest.approx(5 + 140 - found["water_out"])
    ore = rates(found, "sag.Xms sag.Xmr ball.Xms ball.Xmr Xss")
    assert sum(ore) == pytest.approx(64 / 3.2 - found["ore_out"])


def test_a_part_refuses_what_it_cannot_take():
    with pytest.raises(InputError, match='Did you mean "phi_f"'):
        Mill(Model("m"), 1, phi_ff=20)
    with pytest.raises(InputError, match="holds no rocks"):
        Sump(Model("m"), 1).fill(Stream(rocks=1))
