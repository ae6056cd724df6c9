"""The size at which a fault's likelihood peaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

_REACH = 3.0  # sds either side: wide enough for a particle filter's noise, and still on the parabola
_MOST_STRIDES = 30.0


@dataclass(frozen=True)
class Peak:
    """`stride` is a good spacing for the next search, and `sd` is None where there is no curvature."""

    size: float
    height: float
    stride: float
    sd: float | None = None


def climb(
    height: Callable[[float], float], size: float, stride: float, low: float, high: float, rounds: int
) -> Peak:
    """Fit parabolas through three points, each about the last one's vertex, within [low, high].

    On a linear model the first is exact. A vertex's height is taken on trust only between the three points.
    """
    seen: dict[float, float] = {}

    def at(size: float) -> float:
        if size not in seen:
            seen[size] = height(size)
        return seen[size]

    sd = None
    for _ in range(rounds):
        stride = min(stride, (high - low) / 2)
        size = min(max(size, low + stride), high - stride)
        left, middle, right = at(size - stride), at(size), at(size + stride)
        if not math.isfinite(left + middle + right):
            size, stride = max(seen, key=seen.__getitem__), stride / 4
            continue
        slope, bend = (right - left) / 2, 2 * middle - left - right
        if bend <= 1e-9 + 1e-14 * abs(middle):
            if abs(slope) < 1e-6:
                break
            size, stride = max(seen, key=seen.__getitem__), 3 * stride
            continue
        sd = stride / math.sqrt(bend)
        move = min(max(slope / bend, -_MOST_STRIDES), _MOST_STRIDES)
        vertex = min(max(size + move * stride, low), high)
        move = (vertex - size) / stride
        if abs(move) <= 1 and bend < (4 * _REACH) ** 2:
            return Peak(vertex, middle + slope * move - bend * move**2 / 2, _REACH * sd, sd)
        size, stride = vertex, max(_REACH * sd, abs(vertex - size) / 8)
    at(min(max(size, low), high))
    size = max(seen, key=seen.__getitem__)
    return Peak(size, seen[size], stride, sd)
