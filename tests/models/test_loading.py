import sys

import pytest

from plantc.models import InputError, load

TANK = """\
from plantc.models import Model
model = Model("tank")
h = model.state("h", 1)
model.der(h, -2*h)
"""


def rate(source, **options):
    return load(source, **options).system().evaluate()["der(h)"]


def test_python_and_modelica_files_are_found_from_a_folder(tmp_path):
    (tmp_path / "tank.py").write_text(TANK)
    (tmp_path / "Tank.mo").write_text("model Tank Real h(start=1); equation der(h) = -2*h; end Tank;")
    assert rate("tank.py", folder=tmp_path) == rate("Tank.mo", folder=tmp_path) == -2
    assert rate("Tank.mo:Tank", folder=tmp_path) == rate(tmp_path / "Tank.mo") == -2


def test_changing_a_bundled_plant_leaves_the_next_load_alone():
    load("slurry").parameter("extra", 1)
    assert "extra" not in load("slurry")


def test_an_edit_is_seen_at_once_even_in_an_imported_neighbour(tmp_path):
    (tmp_path / "tank.py").write_text("from tank_constants import k\n" + TANK.replace("2", "k"))
    before = list(sys.path)
    for k in (3, 4):
        (tmp_path / "tank_constants.py").write_text(f"k = {k}")
        assert rate(tmp_path / "tank.py") == -k
    assert sys.path == before


def test_a_python_model_may_hold_dataclasses_and_a_main_block(tmp_path):
    head = "from __future__ import annotations\nimport dataclasses\n@dataclasses.dataclass\nclass A: k: int\n"
    (tmp_path / "tank.py").write_text(f"{head}{TANK}if __name__ == '__main__': 1/0\n")
    assert rate(tmp_path / "tank.py") == -2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TANK + "model.state('h')", r'tank.py:5: model tank: the name "h" is used twice'),
        (TANK + "model.state('g')", r"tank.py: model tank: no equation for the state g"),
        (TANK + "1/0", r"tank.py:5: ZeroDivisionError"),
        (TANK + "raise SystemExit(0)", r"tank.py:5: SystemExit"),
        (TANK + "def", r"tank.py:5: invalid syntax"),
        ("plant = 1", r"tank.py: the file must set a variable `model`"),
    ],
)
def test_a_fault_in_a_python_model_has_its_place(tmp_path, text, message):
    (tmp_path / "tank.py").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "tank.py")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("tnak.py", 'no such model. Did you mean "tank.py"'),
        ("circiut", 'Did you mean "circuit"'),
        ("notes.txt", "a model is a .mo file"),
        ("tank.py:Other", "offers one `model`"),
        (".", "no package.mo"),
    ],
)
def test_a_wrong_source_is_explained(tmp_path, source, message):
    (tmp_path / "tank.py").write_text(TANK)
    (tmp_path / "notes.txt").write_text("")
    with pytest.raises(InputError, match=message):
        load(source, folder=tmp_path)
