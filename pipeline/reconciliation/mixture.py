"""The contaminated Gaussian: what a correction costs, and how much its reading then weighs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.system import Array

TAIL = 3.0
"""Past this many gross-error sds the cost levels off. A Gaussian's square would make it
cheaper to spread one misplaced decimal point over several sound meters."""


@dataclass(frozen=True)
class Contamination:
    """A reading is sound with probability `w`. If not, its sd is `ratio` times the stated one.

    The methods take corrections in units of the stated sd.
    """

    w: float = 0.9
    ratio: float = 25.0

    def __post_init__(self) -> None:
        if not 0 < self.w < 1:
            raise InputError(f"w is {self.w:g}. Give the share of sound readings, between 0 and 1, like 0.9.")
        if not 1 < self.ratio <= 1e4:
            raise InputError(
                f"ratio is {self.ratio:g}. Give the sd of a gross error over that of a sound reading, "
                "above 1 and up to 10000, like 25."
            )

    @property
    def penalty(self) -> float:
        """What calling a reading gross adds to -2 log(likelihood)."""
        return 2 * math.log(self.w * self.ratio / (1 - self.w))

    @property
    def spread(self) -> float:
        """The variance that a gross error adds."""
        return self.ratio**2 - 1

    @property
    def threshold(self) -> float:
        """The correction at which a reading is as likely gross as sound."""
        return math.sqrt(max(self.penalty, 0.0) / (1 - self.ratio**-2))

    def cost(self, correction: Any, library: Any = np) -> Any:
        """-2 log(w p1 + (1 - w) p2), less a constant. `library` is NumPy or CasADi."""
        sound = correction**2
        gross = self._gross_cost(sound, library)
        lower, higher = library.fmin(sound, gross), library.fmax(sound, gross)
        return lower - 2 * library.log1p(library.exp((lower - higher) / 2))

    def weight(self, correction: Array) -> Array:
        """(w p1/σ1² + (1 - w) p2/σ2²) / (w p1 + (1 - w) p2), times σ1²."""
        square = correction**2
        sound = 0.5 + 0.5 * np.tanh((self._gross_cost(square, np) - square) / 4)
        return np.asarray(sound + (1 - sound) / (self.ratio * np.maximum(self._reach(square), 1)) ** 2)

    def variance(self, square: Array) -> Array:
        """The variance under which an error of this squared size is cheapest: `spread`, but in the tail."""
        return np.asarray(self.spread * np.minimum(np.maximum(self._reach(square), 1), 1e4) ** 2)

    def price(self, variance: Array) -> Array:
        """The penalty for a gross error of that variance. Its cost is size² / variance more."""
        return np.asarray(self.penalty + 2 * TAIL**2 * (1 - np.sqrt(self.spread / variance)))

    def _reach(self, square: Any) -> Any:
        return square / (TAIL * self.ratio) ** 2

    def _gross_cost(self, square: Any, library: Any) -> Any:
        reach = self._reach(square)
        return self.penalty + TAIL**2 * (library.fmin(reach, 1) + 1 - 1 / library.fmax(reach, 1))
