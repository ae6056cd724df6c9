"""Run the benchmarks, one thread each, and write their tables into docs/performance.md.

`python benchmarks/run.py filters nmpc` runs only those. Keep the machine quiet meanwhile.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
SLOT = re.compile(r"(<!-- (\w+)\.py(.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
ONE_THREAD = {
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"),
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
}


def refreshed(slot):
    start, name, arguments, end = slot.groups()
    if sys.argv[1:] and name not in sys.argv[1:]:
        return slot[0]
    command = [sys.executable, HERE / f"{name}.py", *arguments.split()]
    table = subprocess.run(
        command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    print(table, flush=True)
    return f"{start}\n{table.strip()}\n\n{end}"


if unknown := set(sys.argv[1:]) - {slot[2] for slot in SLOT.finditer(PAGE.read_text())}:
    raise SystemExit(f"There is no benchmark {', '.join(sorted(unknown))}.")
PAGE.write_text(SLOT.sub(refreshed, PAGE.read_text()))
