"""How the time between two rows is crossed."""

import math
from dataclasses import dataclass

import numpy as np

# The L-stable, stiffly accurate SDIRK method of order 4 in Hairer and Wanner, Solving Ordinary
# Differential Equations II, table IV.6.5. c/implicit.c holds the same numbers.
GAMMA = 0.25
STAGES = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
NODES = (1 / 4, 3 / 4, 11 / 20, 1 / 2, 1.0)
ERROR_WEIGHTS = (-3 / 16, -27 / 32, 25 / 32, 0.0, 1 / 4)

MARGIN = 1e-10  # of a substep; as in c/explicit.c

MOST_SUBSTEPS = 2048  # a longer gap is crossed adaptively
GAP_SUBSTEPS = 64  # implicit ones, where an optimiser needs a fixed number for a gap


def inside(node: float) -> float:
    """A stage's place in time, just off the ends, so that a switch on a row acts only after that row."""
    return min(max(node, MARGIN), 1 - MARGIN)


def margin(t: float, h: float) -> float:
    """How far from a time a switch may lie, and still count as on it. Large times are coarse."""
    return min(max(1e-15 * abs(t), MARGIN * h), h / 4)


def stage_time(t: float, h: float, step: int, node: float) -> float:
    """As `inside`, for numbers."""
    off = margin(t + step * h, h)
    return t + (step * h + min(max(node * h, off), h - off))


@dataclass(frozen=True)
class Plan:
    """RK4, or SDIRK4 if `implicit`, in equal substeps of at most `max_step`, or in exactly `substeps`.

    A row whose error estimate passes `guard` is done again in shorter substeps, and adaptively if that
    is not enough. `error` is what was measured against SUNDIALS, relative to the states' sizes.
    """

    implicit: bool
    max_step: float = math.inf
    guard: float = math.inf
    substeps: int = 0
    error: float = math.nan

    def is_gap(self, dt: float) -> bool:
        return not self.substeps and dt / self.max_step * (1 - 1e-9) > MOST_SUBSTEPS

    def schedule(self, dt: float) -> tuple[bool, int]:
        """Whether a row of this length starts out implicit, and in how many substeps."""
        if self.substeps:
            return self.implicit, self.substeps
        if self.is_gap(dt):
            return True, GAP_SUBSTEPS
        return self.implicit, max(1, math.ceil(dt / self.max_step * (1 - 1e-9)))

    def describe(self, dt: float | None, time_unit: str) -> str:
        """What was picked, for a person."""
        if dt and self.is_gap(dt):
            return "RK4 or SDIRK4 as needed, in substeps that are each checked by halving"
        implicit, count = self.schedule(dt) if dt else (self.implicit, self.substeps)
        method = "implicit SDIRK4" if implicit else "explicit RK4"
        if count:
            steps = f"{count} substep{'s' * (count > 1)} per row" + (
                f" of {dt:.4g} {time_unit}" if dt else ""
            )
        else:
            steps = f"substeps of up to {self.max_step:.3g} {time_unit}"
        if self.substeps:
            return f"{method}, {steps}, as set in [integrator]"
        checked = (
            f" (error {self.error:.0e} against SUNDIALS)"
            if np.isfinite(self.error)
            else " (SUNDIALS gave no check)"
        )
        return f"{method}, {steps}{checked}, refined where a row needs more"
