"""The reference cases, read in place."""

import json

import pytest

from plantc.models import InputError, load

pytestmark = pytest.mark.filterwarnings("ignore::plantc.models.PlantcWarning")


def test_every_case_has_its_rates(shared):
    cases = json.loads(shared("modelica/expected.json").read_text())
    assert set(cases) == {file.name for file in shared("modelica").glob("*.mo")}
    for file, expected in cases.items():
        system = load(shared(f"modelica/{file}")).system()
        found = system.evaluate()
        rates = {name: found[f"der({name})"] for name in system.states}
        assert rates == pytest.approx(expected, abs=1e-9), file


@pytest.mark.parametrize(
    "message",
    [
        'badmod.mo:2: S has no "kk"',
        "novalue.mo:2: the parameter A has no value",
        'semicolon.mo:6: expected ";"',
        "toofew.mo:4: .* under-determined: der.h. and q ",
        'undeclared.mo:7: "hh" is not declared',
        'when.mo:5: "when" is an event',
    ],
)
def test_a_refusal_has_its_file_line_and_cause(shared, message):
    with pytest.raises(InputError, match=message):
        load(shared(f"modelica/refused/{message.partition(':')[0]}"))


def test_tied_levels_are_reduced_to_one(shared):
    system = load(shared("modelica/refused/highindex.mo")).system()
    found = system.evaluate({"h1": 3})
    assert (system.states, found["h2"], found["q"], found["der(h1)"]) == (("h1",), 3, 0.5, 0.5)
