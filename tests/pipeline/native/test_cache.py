"""Finding a compiler, and keeping what it built."""

import os
import subprocess
import sys

import pytest

from plantc.models import Model, PlantcWarning
from plantc.pipeline import Study
from plantc.pipeline.native import cache

SCRIPT = """
import sys
from plantc.models import Model
from plantc.pipeline import Study
model = Model("ramp")
model.der(model.state("x"), float(sys.argv[1]))
estimator = Study(model).estimator()
estimator.step(0)
print(estimator.native, round(estimator.step(1)["x"], 9))
"""


def start(folder, slope, **variables):
    environment = {**os.environ, "PLANTC_CACHE": str(folder), **variables}
    command = [sys.executable, "-c", SCRIPT, str(slope)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def finish(process):
    return process.communicate()[0].strip()


def after_one_second(slope):
    model = Model("ramp")
    model.der(model.state("x"), slope)
    estimator = Study(model).estimator()
    estimator.step(0)
    return estimator.native, round(estimator.step(1)["x"], 9)


def test_an_edited_equation_is_used_in_the_same_process():
    assert [after_one_second(slope) for slope in (1.5, 2.5, 1.5)] == [(True, 1.5), (True, 2.5), (True, 1.5)]


def test_the_cache_survives_races_edits_and_damage(tmp_path):
    assert [finish(process) for process in [start(tmp_path, 2), start(tmp_path, 2)]] == ["True 2.0"] * 2
    (library,) = tmp_path.iterdir()
    whole, built = library.read_bytes(), library.stat().st_mtime_ns
    assert finish(start(tmp_path, 2)) == "True 2.0" and library.stat().st_mtime_ns == built
    library.write_bytes(whole[: len(whole) // 2])
    processes = [start(tmp_path, 2), start(tmp_path, 3)]
    assert [finish(process) for process in processes] == ["True 2.0", "True 3.0"]
    assert library.read_bytes() == whole


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_it_falls_back_and_says_so_once(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(cache, "_reasons_given", set())
    with pytest.warns(PlantcWarning, match="virtual machine") as said:
        assert [after_one_second(4.0), after_one_second(5.0)] == [(False, 4.0), (False, 5.0)]
    assert len(said) == 1


def test_with_cc_hidden_ziglang_compiles(tmp_path):
    pytest.importorskip("ziglang")
    assert finish(start(tmp_path / "cache", 2, PATH=str(tmp_path), CC="")) == "True 2.0"
