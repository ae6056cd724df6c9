"""Random plants whose true values are known, for tests and benchmarks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .flowsheet import Flowsheet, Key


@dataclass(frozen=True)
class SimulatedPlant:
    sheet: Flowsheet
    truth: dict[Key, float]
    gross_errors: dict[Key, float]


def simulated_plant(
    streams: int, grades: int, errors: int, seed: int, *, unmeasured: float = 0.0, reach: int = 8
) -> SimulatedPlant:
    """A line of separators with feeds, products, and bypasses and recycles over up to `reach` nodes.

    Readings have an sd of 2% of the truth, and a gross error adds 10 to 25 sds. The share `unmeasured` of
    the values has no reading.
    """
    random = np.random.default_rng(seed)
    count = max(1, streams * 2 // 5)
    outside = count
    ends = [(outside, 0), *((k, k + 1) for k in range(count))]
    for k in range(streams - len(ends)):
        node = k % count
        other = int(np.clip(node + random.integers(-reach, reach + 1), 0, count - 1))
        kind = random.random()
        ends.append(
            (outside, node) if kind < 0.25 else (node, outside if kind < 0.5 or other == node else other)
        )
    sources, targets = np.array(ends).T
    is_feed = sources == outside
    shares = np.where(is_feed, random.uniform(50, 150, len(ends)), random.uniform(1, 3, len(ends)))
    carried = []
    for kind in range(grades + 1):
        weights = shares * (random.uniform(0.5, 2, len(ends)) if kind else 1.0)
        split = np.where(is_feed, 0.0, weights / np.bincount(sources, weights)[sources])
        transfer = sparse.csc_array((split, (targets, sources)), (count + 1,) * 2)
        passing = spsolve(
            sparse.eye_array(count + 1, format="csc") - transfer, np.bincount(targets, weights * is_feed)
        )
        carried.append(np.where(is_feed, weights, split * passing[sources]))
    values = np.concatenate([carried[0], *(amount / carried[0] for amount in carried[1:])])

    sheet = Flowsheet([f"y{k + 1}" for k in range(grades)])
    for k, pair in enumerate(ends):
        source, target = (None if node == outside else f"N{node}" for node in pair)
        sheet.stream(f"S{k}", source, target)
    keys = [Key(name, quantity) for quantity in sheet.quantities for name in sheet.streams]
    read = np.flatnonzero(random.random(len(keys)) >= unmeasured)
    sd, bias = 0.02 * values, np.zeros(len(keys))
    wrong = random.choice(read, min(errors, len(read)), replace=False)
    bias[wrong] = sd[wrong] * random.uniform(10, 25, len(wrong)) * random.choice([-1, 1], len(wrong))
    readings = values + bias + sd * random.normal(size=len(keys))
    for k in read.tolist():
        sheet.measure(keys[k], readings[k], sd[k])
    return SimulatedPlant(
        sheet,
        dict(zip(keys, values.tolist(), strict=True)),
        {keys[k]: float(bias[k]) for k in wrong.tolist()},
    )
