"""The study's keys for estimation."""

from typing import Annotated, Literal

from pydantic import Field

from ...models.settings import Count, NonNegative, Number, Positive, Settings

Method = Literal["ekf", "ukf", "pf", "dual-pf", "mhe", "uio"]


class Sensor(Settings):
    """A sensor's noise, and how long before its row each sample was taken."""

    sd: Positive
    delay: NonNegative = 0.0


class EstimatorSettings(Settings):
    """The `[estimator]` table. Each method reads the keys that apply to it."""

    method: Method = "ekf"
    smooth: bool = False
    gate: Positive | None = None
    seed: Annotated[int, Field(ge=0, lt=2**53)] = 0

    # Kalman filters
    fading: Annotated[Number, Field(ge=1)] = 1.0
    points: Literal["symmetric", "scaled"] = "symmetric"
    alpha: Positive = 1.0
    beta: NonNegative = 2.0
    kappa: NonNegative = 0.0

    # Particle filters
    particles: Annotated[Count, Field(ge=2, le=10_000_000)] = 1000
    resample: Annotated[Number, Field(gt=0, le=1)] = 0.5
    tails: Positive | None = None
    rescue: bool = True
    quantiles: tuple[Annotated[Number, Field(gt=0, lt=1)], ...] = (0.05, 0.95)
    threads: Count | None = None

    # Moving horizon
    horizon: Annotated[Count, Field(le=1000)] = 10
    arrival: Literal["ekf", "ukf"] = "ekf"
    process_noise: bool = True
    unknown_inputs: Literal["estimate", "random", "envelope"] = "estimate"
    solver: Literal["gauss-newton", "ipopt"] = "gauss-newton"
    tolerance: Annotated[Number, Field(ge=1e-8, le=1)] = 1e-3
    iterations: Annotated[Count, Field(le=10_000)] = 100
