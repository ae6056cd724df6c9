import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run side by side

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("PLANTC_SHARED", ROOT.parent / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The path of a reference file that is not part of the project. Skips the test where it is absent."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the reference file {name} is not in {SHARED}")
        return SHARED / name

    return find


@dataclass
class Run:
    code: int
    stdout: str
    stderr: str
    out: Path

    @property
    def summary(self):
        assert self.code == 0, self.stderr
        return json.loads((self.out / "summary.json").read_text())


@pytest.fixture
def plantc(tmp_path):
    """Run `plantc ARGUMENTS --out DIR` in this process."""
    from plantc.pipeline.stages.cli import application

    def run(*arguments, out="out"):
        result = CliRunner().invoke(application(), [*map(str, arguments), "--out", str(tmp_path / out)])
        return Run(result.exit_code, result.stdout, result.stderr, tmp_path / out)

    return run
