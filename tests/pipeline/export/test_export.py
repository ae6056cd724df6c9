"""Exported packages and C sources, against plantc itself."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

from plantc.pipeline import Study

MODEL = """
import casadi as ca
from plantc.models import Model

model = Model("tank")
h = model.state("h", 1.0, min=0, unit="m")
model.der(h, model.input("q", 0.4) - model.parameter("k", 0.4) * ca.sqrt(h) + model.input("rain", 0.0))
model.output("level", h)
"""
STUDY = """
model = "tank.py"
sensors.level = { sd = 0.02 }
states.h = { drift = 0.02 }
unknowns.k = { drift = 0.01 }
estimator = { particles = 200 }
"""
TIME, INFLOW = 0.5 * np.arange(20), 0.4 + 0.1 * np.sin(np.arange(20))
LEVEL = np.where(np.arange(20) == 7, np.nan, 1 + 0.05 * np.cos(np.arange(20)))
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "tank.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def export(plantc, study, monkeypatch, request):
    """Compile the study, and import the package where it lies."""
    name = f"exported_{abs(hash(request.node.nodeid))}"

    def run(*options):
        done = plantc("compile", study, "--name", name, *options)
        assert done.summary["name"] == name
        monkeypatch.syspath_prepend(done.out)
        return importlib.import_module(name)

    return run


def ours(study, method=None):
    estimator = Study.load(study).estimator(method)
    return estimator.run_rows(estimator.rows(TIME, {"q": INFLOW}, {"level": LEVEL}))


def run_c(folder, name, *flags):
    subprocess.run(["cc", *STRICT, *flags, f"{name}.c", f"{name}_example.c", "-lm"], cwd=folder, check=True)
    np.savetxt(folder / "rows.txt", np.column_stack([TIME, INFLOW, np.full(20, np.nan), LEVEL]))
    environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}  # the leak check needs ptrace
    printed = subprocess.check_output([folder / "a.out", "rows.txt"], cwd=folder, env=environment, text=True)
    return np.loadtxt(printed.splitlines())[:, 1:]


@needs_cc
@pytest.mark.parametrize("method", ["ekf", "ukf", "pf", "dual-pf", "mhe"])
def test_the_package_and_the_c_give_plantcs_numbers(export, study, tmp_path, method):
    package, expected = export("--method", method), ours(study, method)
    first, second = package.Estimator(), Study.load(study).estimator(method)
    found = first.run(TIME[:10], {"q": INFLOW[:10]}, {"level": LEVEL[:10]})
    np.testing.assert_array_equal(found.values_by_row, expected.values_by_row[:10])
    first.save(tmp_path / "state.npz")
    for estimator in (second, package.Estimator()):
        estimator.restore(tmp_path / "state.npz")
        assert estimator.step(TIME[10], {"q": INFLOW[10]}, {"level": LEVEL[10]})["k"] == expected["k"][10]
    sanitised = run_c(
        tmp_path / "out" / "c", package.__name__, "-fsanitize=address,undefined", "-fno-sanitize-recover"
    )
    np.testing.assert_allclose(sanitised, expected.values_by_row[:, :6], rtol=1e-7)


@needs_cc
def test_plain_c_has_no_heap_and_no_writable_globals(plantc, study):
    folder = plantc("compile", study).out / "c"
    found = run_c(folder, "tank", "-O2", "-DPC_PLAIN_C")
    np.testing.assert_allclose(found, ours(study).values_by_row[:, :6], rtol=1e-9)
    assert len(subprocess.check_output([folder / "a.out"]).splitlines()) == 10
    subprocess.run(["cc", *STRICT, "-O2", "-fno-pic", "-c", "tank.c"], cwd=folder, check=True)
    symbols = [
        line.split()[-2:]
        for line in subprocess.check_output(["nm", folder / "tank.o"], text=True).splitlines()
    ]
    assert not [name for kind, name in symbols if kind in "bBdDC" or "alloc" in name]
    assert all(name.startswith("tank_") for kind, name in symbols if kind in "TR")


@pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
@pytest.mark.parametrize("flags", [[], ["-DPC_PLAIN_C"]])
def test_clang_has_no_warning(plantc, study, flags):
    folder = plantc("compile", study).out / "c"
    done = subprocess.run(["clang", *STRICT, *flags, "-c", "tank.c"], cwd=folder, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_it_installs_and_runs_where_only_numpy_is(plantc, study, tmp_path):
    package = plantc("compile", study).summary["package"]
    venv.create(tmp_path / "empty")
    python = tmp_path / "empty" / "bin" / "python"
    subprocess.run([sys.executable, "-m", "pip", "--python", python, "install", "-q", package], check=True)
    script = (
        "import tank, importlib.metadata as m, json\n"
        "print(json.dumps([tank.Estimator().step(0, readings={'level': 1.05})['h'],"
        " sorted(d.name for d in m.distributions())]))"
    )
    level, installed = json.loads(subprocess.check_output([python, "-I", "-c", script], env={"PATH": ""}))
    assert level == ours(study)["h"][0] and installed == ["numpy", "tank"]


@pytest.mark.parametrize(
    ("changed", "compiler"), [("processor", "absent"), ("platform", ""), ("platform", "absent")]
)
def test_on_another_machine_it_rebuilds_or_runs_portably_or_says_why_not(
    export, study, monkeypatch, changed, compiler
):
    package, expected = export(), ours(study)["h"][0]
    package._PARTS.about["host"][changed] = "another"
    next(Path(package.__file__).parent.glob("_parts/*.tuned.*")).unlink()
    monkeypatch.setenv("CC", compiler)
    if changed == "platform" and compiler:
        with pytest.raises(package.PlantcError, match="Install gcc"):
            package.Estimator()
    else:
        assert package.Estimator().step(0, readings={"level": 1.05})["h"] == pytest.approx(
            expected, rel=1e-12
        )


@pytest.mark.parametrize(
    "edit",
    [
        ("sd = 0.02", "sd = 0.02, delay = 1.0"),
        (
            "particles = 200 }",
            'method = "mhe", unknown_inputs = "envelope" }\nunknowns.rain = { min = 0, max = 0.1 }',
        ),
    ],
)
def test_what_only_python_can_do_is_exported_without_c(export, study, tmp_path, edit):
    study.write_text(STUDY.replace(*edit))
    found = export().Estimator().run(TIME, {"q": INFLOW}, {"level": LEVEL})
    np.testing.assert_array_equal(found.values_by_row, ours(study).values_by_row)
    assert not (tmp_path / "out" / "c").exists()


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_the_controller_and_ipopt_are_exported_too(export, study, solver):
    control = (
        f"[control]\nsolver = '{solver}'\nstep = 0.5\nhorizon = 8\nmanipulate.q = {{ min = 0, max = 0.6 }}\n"
    )
    study.write_text(
        STUDY.replace("particles = 200", "method = 'mhe', solver = 'ipopt', horizon = 2") + control
    )
    study.write_text(study.read_text() + "track.level = { setpoint = 1.1 }\n")
    package, loaded, moves = export(), Study.load(study), []
    for estimator, controller in [
        (package.Estimator(), package.Controller()),
        (loaded.estimator(), loaded.controller()),
    ]:
        steps = [
            controller.step(t, estimator.step(t, readings={"level": y}))
            for t, y in zip(TIME[:4], LEVEL, strict=False)
        ]
        assert {move.solver for move in steps} == {solver}
        moves.append([move["q"] for move in steps])
    assert moves[0] == pytest.approx(moves[1], rel=1e-9)


@needs_cc
def test_awkward_text_stays_text_in_c_and_python(export, study, tmp_path):
    awkward = ['*/ #error "x" /* ??/', "a.b", "a_b", '"""; raise SystemExit #\\', "héllo %s"]
    lines = [f"model.output({name!r}, h, description={name + chr(10)!r}, unit={name!r})" for name in awkward]
    study.with_name("tank.py").write_text(MODEL.replace('"tank"', repr(awkward[0])) + "\n".join(lines))
    package = export()
    assert package.NAMES[3:] == tuple(awkward) and awkward[0] == package.MODEL
    folder, name = tmp_path / "out" / "c", package.__name__
    body = f"for (int i = 3; i < 8; i++) puts({name}_names[i]);"
    main = f'#include <stdio.h>\n#include "{name}.h"\nint main(void) {{ {body} }}\n'
    (folder / "main.c").write_text(main)
    subprocess.run(["cc", *STRICT, f"{name}.c", "main.c", "-lm"], cwd=folder, check=True)
    assert subprocess.check_output([folder / "a.out"]).decode().splitlines() == awkward


@pytest.mark.parametrize("name", ["../up", "class", "json", "2nd", "a b", "numpy"])
def test_a_name_that_cannot_be_imported_is_refused(plantc, study, name):
    run = plantc("compile", study, "--name", name)
    assert run.code == 2 and name in run.stderr and not run.out.exists()


@pytest.mark.parametrize("file", ["tank/__init__.py", "c/tank.c"])
def test_a_file_of_the_users_is_not_written_over(plantc, study, tmp_path, file):
    path = tmp_path / "out" / file
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    assert plantc("compile", study).code == 2 and path.read_text() == "mine"


def test_nothing_of_an_earlier_export_outlives_it(plantc, study):
    out = plantc("compile", study, "--method", "mhe").out
    (out / "c" / "main.c").write_text("mine")
    assert list(out.rglob("mhe*.py")) and (out / "c" / "tank.c").exists()
    study.write_text(STUDY.replace("sd = 0.02", "sd = 0.02, delay = 1.0"))  # so there is no C
    assert plantc("compile", study).summary["method"] == "ekf"
    assert [path.name for path in out.glob("c/*")] == ["main.c"]
    assert not [*out.rglob("mhe*.py"), *out.rglob("*.functions.json")]


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_the_header_serves_cpp(plantc, study):
    folder = plantc("compile", study).out / "c"
    body = "static tank_estimator e; tank_estimate x; tank_start(&e);"
    body += "return tank_step(&e, 0, 0, 0, &x) || x.mean[0] != 1;"
    (folder / "main.cpp").write_text(f'#include "tank.h"\nint main() {{ {body} }}\n')
    for command in (["cc", "-c", "tank.c"], ["c++", *STRICT[1:], "main.cpp", "tank.o"], [folder / "a.out"]):
        subprocess.run(command, cwd=folder, check=True)
