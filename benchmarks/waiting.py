"""How long a user waits, from the start of a new process."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import duration, print_table

BUILD = """
from plantc.pipeline import Study
noise = {"LOAD": 0.002, "SVOL": 0.1, "PSE": 0.005, "THP": 0.2, "Pmill": 5.0}
assert Study("circuit", sensors={name: {"sd": sd} for name, sd in noise.items()}).estimator("ekf").native
"""


os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode


def wait(command, cached=True):
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for attempt in range(4):
            environment = {**os.environ, "PLANTC_CACHE": f"{folder}/{0 if cached else attempt}"}
            began = time.perf_counter()
            subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - began)
    return duration(min(times[1:]))


plantc, demo = (
    Path(sys.executable).with_name("plantc"),
    Path(__file__).parents[1] / "examples/demo/study.toml",
)
print_table(
    ["Wait, imports included", "Time", "Target"],
    [
        ["`plantc --help`", wait([plantc, "--help"]), "0.3 s"],
        ["A first EKF on `circuit`", wait([sys.executable, "-c", BUILD], cached=False), "5 s"],
        ["The same from the cache", wait([sys.executable, "-c", BUILD]), "1 s"],
        [
            "The demo, with its first build and its report",
            wait([plantc, "estimate", demo.resolve()], False),
            "60 s",
        ],
    ],
)
