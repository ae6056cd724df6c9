"""Timing and tables for the benchmarks."""

import time


def best_of_each(works, rounds):
    """The least CPU time of each work. They take turns, so that the machine's slow spells hit all alike."""
    times = {name: [] for name in works}
    for _ in range(rounds + 1):  # the first warms up
        for name, work in works.items():
            began = time.process_time()
            work()
            times[name].append(time.process_time() - began)
    return {name: min(seconds[1:]) for name, seconds in times.items()}


def best_seconds(work, repeats=5):
    return best_of_each({"only": work}, repeats)["only"]


def duration(seconds):
    scale, unit = next(pair for pair in [(1, "s"), (1e-3, "ms"), (0, "µs")] if seconds >= pair[0])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def print_table(header, rows):
    for cells in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def require(condition, complaint):
    if not condition:
        raise SystemExit(f"The answers differ: {complaint}")
