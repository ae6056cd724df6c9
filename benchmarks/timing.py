"""Timing and tables for the benchmarks."""

import time


def best_seconds(work, repeats=5):
    """The least CPU time of several calls, after one that warms up."""
    work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def duration(seconds):
    scale, unit = next(pair for pair in [(1, "s"), (1e-3, "ms"), (0, "µs")] if seconds >= pair[0])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def print_table(header, rows):
    for cells in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def require(condition, complaint):
    if not condition:
        raise SystemExit(f"The answers differ: {complaint}")
