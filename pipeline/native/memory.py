"""Blocks of named arrays that NumPy and C share. This file needs only NumPy, and is exported."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def padded(count: int) -> int:
    """The next multiple of 8, which fills whole vector registers."""
    return max(8, -(-count // 8) * 8)


def aligned(count: int) -> Array:
    """Zeros that start on a cache line."""
    spare = np.zeros(count + 8)
    offset = -spare.ctypes.data % 64 // 8
    return spare[offset : offset + count]


class Block:
    """Named arrays of doubles in one piece of memory, laid out as the C struct that `struct` declares."""

    def __init__(self, fields: Mapping[str, ArrayLike]) -> None:
        values = {name: np.asarray(value, dtype=float) for name, value in fields.items()}
        self.memory = aligned(sum(padded(value.size) for value in values.values()))
        self.fields: dict[str, Array] = {}
        offset = 0
        for name, value in values.items():
            self.fields[name] = self.memory[offset : offset + value.size].reshape(value.shape)
            self.fields[name][...] = value
            offset += padded(value.size)

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]

    def struct(self, name: str) -> str:
        lines = [_member(field, value.shape) for field, value in self.fields.items()]
        return "typedef struct {\n" + "".join(lines) + f"}} {name};\n"


def _member(name: str, shape: Sequence[int]) -> str:
    if not shape:
        return f"  double {name}, {name}_padding[7];\n"
    return f"  double {name}[{padded(math.prod(shape))}];\n"
