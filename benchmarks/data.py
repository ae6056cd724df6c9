"""Reading a log beside pandas, and `plantc estimate` on a long one. `--year` runs 3 million rows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_seconds, duration, print_table, require

from plantc.pipeline import Study
from plantc.pipeline.data import write_csv

TANKS = 10
YEAR = 365 * 8640
MODEL = f"""
from plantc.models import Model
model = Model("tanks")
for k in range({TANKS}):
    h = model.state(f"h{{k}}", 2.0, unit="m")
    model.der(h, (model.input(f"q{{k}}", 2.0) - h) / 300)
"""


def simulated_log(rows):
    """Ten lagging tanks with 20 columns between them, some gaps, and one spike."""
    from scipy.signal import lfilter

    random, decay = np.random.default_rng(0), np.exp(-10 / 300)
    columns = {"time": pd.date_range("2025-01-01", periods=rows, freq="10s")}
    for k in range(TANKS):
        feed = np.repeat(random.uniform(1, 3, rows // 360 + 1), 360)[:rows].round(3)
        push = (1 - decay) * (feed - 2) + random.normal(0, 0.002 * np.sqrt(10), rows)
        level = (2 + lfilter([0, 1], [1, -decay], push) + random.normal(0, 0.02, rows)).round(4)
        level[random.random(rows) < 0.001] = np.nan
        columns |= {f"q{k}": feed, f"h{k}": level}
    columns["h0"][rows // 3] = 9.0
    return pd.DataFrame(columns, copy=False)


def write_study(folder):
    (folder / "tanks.py").write_text(MODEL)
    lines = ['model = "tanks.py"', 'data = { file = "log.csv", timezone = "UTC" }']
    for k in range(TANKS):
        lines += [f'inputs.q{k} = "q{k}"', f"sensors.h{k}.sd = 0.02", f"states.h{k}.drift = 0.002"]
    (folder / "study.toml").write_text("\n".join(lines))


def reading(folder, rows=100_000):
    frame = simulated_log(rows)
    forms = {
        "Commas, ISO dates": ({}, "%Y-%m-%d %H:%M:%S"),
        "Semicolons, decimal commas, day first": ({"sep": ";", "decimal": ","}, "%d.%m.%Y %H:%M:%S"),
    }
    for title, (keys, spelling) in forms.items():
        frame.to_csv(folder / "log.csv", index=False, date_format=spelling, **keys)
        study = Study.load(folder / "study.toml").replace(data={"dates": "day-first"})

        def ours(study=study):
            return study.replace().log()  # a copy, since a study keeps its log

        def peer(keys=keys, spelling=spelling):
            return pd.read_csv(folder / "log.csv", parse_dates=["time"], date_format=spelling, **keys)

        log, table = ours(), peer()
        require((log.stamps.tz_localize(None) == table["time"]).all(), "the times")
        require(
            all(np.allclose(v, table[n], 1e-14, 0, True) for n, v in log.readings.items()), "the readings"
        )
        mine, theirs = best_seconds(ours, 2), best_seconds(peer, 2)
        yield title, duration(mine), duration(theirs), f"{theirs / mine:.1f}"


def estimating(folder, rows):
    """The whole command, in a process of its own. The log is made in another, whose memory is not counted."""
    subprocess.run([sys.executable, __file__, "--write", str(rows), folder / "log.csv"], check=True)
    command = [sys.executable, "-m", "plantc.pipeline.stages.estimate", "study.toml", "--out", "out"]
    began = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL).pid, 0)
    wall = time.perf_counter() - began
    require(status == 0, "plantc estimate failed")
    with (folder / "out/estimates.csv").open("rb") as file:
        require(sum(1 for _ in file) == rows + 1, "the number of rows")
    sizes = [(folder / name).stat().st_size / 1e6 for name in ("log.csv", "out/report.html")]
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    cpu = usage.ru_utime + usage.ru_stime
    return (
        f"{rows:,}",
        f"{sizes[0]:.0f} MB",
        duration(wall),
        duration(cpu),
        f"{peak:.0f} MB",
        f"{sizes[1]:.2f} MB",
    )


def main():
    if sys.argv[1:2] == ["--write"]:
        return write_csv(simulated_log(int(sys.argv[2])), sys.argv[3])
    with tempfile.TemporaryDirectory() as scratch:
        write_study(folder := Path(scratch))
        print_table(
            ["100,000 rows of 20 columns", "plantc", "pandas, told the form", "Ratio"], reading(folder)
        )
        print()
        sizes = (1000, YEAR // 10, YEAR) if "--year" in sys.argv else (1000, YEAR // 20, YEAR // 10)
        header = ["Rows estimated", "Log", "Wall time", "CPU time", "Peak memory", "Report"]
        print_table(header, [estimating(folder, rows) for rows in sizes])


if __name__ == "__main__":
    main()
