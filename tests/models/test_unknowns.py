import casadi as ca
import pytest

from plantc.models import InputError, Model, Unknown, augment


@pytest.fixture
def model():
    model = Model("tank", time_unit="h")
    h, q = model.state("h", 4), model.input("q", 0.5, unit="m3/h")
    k = model.parameter("k", 0.4)
    model.der(h, q - model.parameter("double", 2 * k) * ca.sqrt(h) * model.constant("n", 1))
    return model


@pytest.mark.parametrize("name", ["k", "q"])
@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({}, 0),
        ({"drift": 0.1}, 0),
        ({"kind": "markov", "tau": 4}, (2 - 3) / 4),
        ({"kind": "markov", "sd": 0.2, "drift": 0.1}, (2 - 3) * 0.1**2 / (2 * 0.2**2)),
    ],
)
def test_a_parameter_or_input_becomes_a_state(model, name, keys, rate):
    system = augment(model, {name: Unknown(start=2, **keys)}).system()
    assert system.states == ("h", name)
    assert name not in system.inputs + system.parameters
    assert system.start[name] == 2
    assert system.evaluate({name: 3})[f"der({name})"] == pytest.approx(rate)
    assert model[name].role != "state"


def test_a_ramp_has_a_rate_of_its_own(model):
    augmented = augment(model, {"q": Unknown(kind="ramp")})
    found = augmented.system().evaluate({"q_rate": 7})
    assert (found["q"], found["der(q)"], found["der(q_rate)"]) == (0.5, 7, 0)
    assert augmented.system().start["q_rate"] == 0


def test_the_kind_follows_from_the_drift():
    assert (Unknown().behaviour, Unknown(drift=1).behaviour) == ("constant", "walk")


def test_a_dependent_parameter_follows_the_estimate(model):
    system = augment(model, {"k": Unknown()}).system()
    assert system.evaluate({"k": 1})["der(h)"] == pytest.approx(0.5 - 2 * 2)


def test_a_dependent_parameter_can_itself_be_unknown(model):
    system = augment(model, {"double": Unknown(min=0.1, max=2)}).system()
    assert system.start["double"] == pytest.approx(0.8)
    assert system.evaluate({"k": 9})["der(h)"] == pytest.approx(0.5 - 0.8 * 2)
    assert (system.variable("double").min, system.variable("double").max) == (0.1, 2)


def test_a_bound_that_follows_an_unknown_is_lifted():
    model = Model("m")
    model.der(model.state("h", 1, max=model.parameter("top", 2)), 0)
    assert augment(model, {"top": Unknown()})["h"].max == float("inf")


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("h", {}, "this is a state"),
        ("n", {}, "this is a constant"),
        ("doubel", {}, 'Did you mean "double"'),
        ("k", {"sd": -1}, "sd: must be greater than or equal to 0"),
        ("k", {"drfit": 1}, 'Did you mean "drift"'),
        ("k", {"kind": "constant", "drift": 1}, "a constant has no drift"),
        ("k", {"kind": "walk", "tau": 1}, "has a tau"),
        ("k", {"kind": "markow"}, 'Did you mean "markov"'),
        ("k", {"min": 1}, "outside its bounds"),
    ],
)
def test_a_wrong_unknown_is_refused(model, name, keys, message):
    with pytest.raises(InputError, match=message):
        augment(model, {name: Unknown(**keys)})
