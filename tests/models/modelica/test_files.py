"""Encodings, packages on disk, and the choice of a class."""

import pytest

from plantc.models import InputError, PlantcWarning, load

TEXT = 'model M\n  Real T(start = 2, unit = "°C") "Wärme"; // ö\nequation\n  der(T) = -T;\nend M;\n'


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def y(source):
    return load(source).system().evaluate()["y"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"])
def test_any_encoding_and_line_ending(read, encoding, ending):
    text = TEXT.replace("\n", ending)
    T = read(text.encode(encoding))["T"]
    assert (T.start, T.unit, T.description) == (2, "°C", "Wärme")
    with pytest.raises(InputError, match=r"M\.mo:4:"):
        read(text.replace("-T", "-U").encode(encoding))


@pytest.mark.parametrize("folder", ["Lib", "Lib 1.2", "Lib-main"])
def test_a_package_stored_as_folders(tmp_path, folder):
    write(
        tmp_path / folder,
        {
            "package.mo": "package Lib constant Real g = 9; end Lib;",
            "Parts/package.mo": "within Lib; package Parts end Parts;",
            "Parts/Weight.mo": "within Lib.Parts; partial model Weight Real y = 2*g; end Weight;",
            "Parts/Plant.mo": "within Lib.Parts; model Plant extends Lib.Parts.Weight; end Plant;",
            "Broken.mo": "within Lib; model Broken (((",
        },
    )
    root = tmp_path / folder
    assert y(root / "Parts/Plant.mo") == 18
    assert y(f"{root}:Lib.Parts.Plant") == y(f"{root}/package.mo:Parts.Plant") == 18


def test_neighbours_are_read_only_when_named(tmp_path):
    write(
        tmp_path,
        {
            "M.mo": "model M extends Base; end M;",
            "Base.mo": "model Base Real y = 3; end Base;",
            "M copy.mo": "model M Real y = 4; end M;",
            "Broken.mo": "model (((",
        },
    )
    assert y(tmp_path / "M.mo") == 3


def test_modelicapath_adds_libraries_and_the_rest_of_the_standard_one(tmp_path, monkeypatch):
    write(
        tmp_path,
        {
            "libs/Site.mo": "package Site constant Real k = 3; end Site;",
            "libs/Modelica 4.0.0/package.mo": """package Modelica package Blocks package Sources
                block Ten Interfaces.RealOutput y = 10; end Ten; end Sources;
                package Interfaces connector RealOutput = output Real; end Interfaces;
                end Blocks; end Modelica;""",
            "work/M.mo": "model M Modelica.Blocks.Sources.Ten ten; Real y = Site.k*ten.y; end M;",
        },
    )
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "libs"))
    assert y(tmp_path / "work/M.mo") == 30


def test_choosing_among_models(tmp_path):
    two = "model A Real y = 1; end A; model B Real y = 2; end B;"
    write(tmp_path, {"A.mo": two, "two.mo": two, "Lib.mo": f"package Lib {two} end Lib;", "empty.mo": ""})
    assert (y(tmp_path / "A.mo"), y(f"{tmp_path}/Lib.mo:Lib.B")) == (1, 2)
    with pytest.warns(PlantcWarning, match="of the models A and B, the last is used"):
        assert y(tmp_path / "two.mo") == 2
    for source, message in {
        "Lib.mo": "several models here: Lib.A and Lib.B",
        "Lib.mo:Lib.Bb": 'Did you mean "Lib.B"',
        "Lib.mo:Lib": "a package, not a complete model",
        "empty.mo": "there is no model here",
    }.items():
        with pytest.raises(InputError, match=message):
            load(source, folder=tmp_path)
