"""Substeps that follow the plant, on the virtual machine. c/adaptive.c does the same, and says why."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...models.system import Array

_MOST_TRIES = 4_000_000

Moved = tuple[Array, Array]  # w and the tangents
Substeps = Callable[[bool, Moved, float, float, int], Moved | None]  # implicit, from, t, dt, count


def adapt(
    substeps: Substeps,
    methods: Sequence[bool],
    now: Moved,
    t: float,
    dt: float,
    first: float,
    scale: Array,
    guard: float,
) -> Moved | None:
    """`now` at t + dt. `methods` are the values of `implicit` to try, and `scale` is the states'."""
    done, h, passes, peak = 0.0, first, 0, np.abs(now[0][: len(scale)])
    for tries in range(_MOST_TRIES):
        if not (h > 1e-12 * first and done + h > done):
            break
        is_last, h = h >= dt - done, min(h, dt - done)
        chatters = tries > 1000 and h < first
        least, allowed = (1.0, max(guard, 1e-5)) if chatters else (1e-9, guard)
        for implicit in methods:
            whole = substeps(implicit, now, t + done, h, 1)
            halves = whole and substeps(implicit, now, t + done, h, 2)
            if whole and halves:
                error = _disagreement(whole, halves, peak, scale, least, now[1] if h > first else None)
                if error < allowed:
                    break
        else:
            h, passes = h / 2, 0
            continue
        if is_last:
            return halves
        now, done, peak = halves, done + h, np.maximum(peak, np.abs(halves[0][: len(scale)]))
        methods = methods if implicit == methods[0] else methods[::-1]
        is_easy = 32 * error < allowed
        passes += not is_easy
        h *= 2 if is_easy or passes % 8 == 0 else 1
    return None


def _disagreement(
    whole: Moved, halves: Moved, peak: Array, scale: Array, least: float, root: Array | None
) -> float:
    x, n = halves[0][: len(scale)], len(scale)
    worst = np.max(np.abs(x - whole[0][:n]) / (np.maximum(peak, np.abs(x)) + least * scale), initial=0.0)
    if root is not None:
        length, miss = ((1 / (peak + scale)) @ np.abs(each) for each in (root, halves[1] - whole[1]))
        if np.isnan(miss).any():
            return math.inf
        worst = np.max(miss / length, initial=worst, where=length > 1e-12)
    return float(worst)
