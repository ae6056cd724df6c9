"""Counter-based random numbers, the same as c/random.c draws.

Each depends only on the seed, the row, the stream and its own index. So a saved state needs no generator,
and a rerun of old rows meets the same numbers.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..native.memory import Array

_GOLDEN, _MASK = 0x9E3779B97F4A7C15, 2**64 - 1

Bits = TypeVar("Bits", int, NDArray[Any])


def _mix(z: Bits) -> Bits:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 & _MASK
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB & _MASK
    mixed: Bits = z ^ (z >> 31)
    return mixed


def stream_key(seed: int, row: int, stream: int) -> int:
    return _mix(_mix(seed + _GOLDEN & _MASK) + _GOLDEN * (row * 8 + stream) & _MASK)


def uniform(key: int) -> float:
    return (key >> 11) / 2**53


def normals(key: int, rows: int, count: int) -> Array:
    """Standard normal numbers by Box and Muller's method, two rows from each row of random bits."""
    index = (np.arange((rows + 1) // 2, dtype=np.uint64)[:, None] << 32) + np.arange(count, dtype=np.uint64)
    bits = _mix((index * _GOLDEN + key).astype(np.uint64))
    radius = np.sqrt(-2 * np.log(((bits >> 32) + 0.5) / 2**32)) * np.where(bits & 1, -1, 1)
    angle = ((bits & 0xFFFFFFFC) / 2**32 - 0.5) * np.pi / 2
    sine, cosine, swap = radius * np.sin(angle), radius * np.cos(angle), bits & 2
    return np.stack([np.where(swap, sine, cosine), np.where(swap, cosine, sine)], axis=1).reshape(-1, count)[
        :rows
    ]
