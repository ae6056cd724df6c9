"""The filters that are compared on the mill, and the search for each one's best drifts."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...models import NumericalError, PlantcWarning
from ...models.system import Array
from ..study import Study
from ..study.campaign import campaign
from .mill_plant import INPUTS, NOISE, SENSORS, operating_point, simulate

STATES, UNKNOWNS = ("Xmw", "Xms", "Xmf", "Xmr", "Xmb"), ("phi_f", "alpha_r")
START_SD = 0.01 / math.sqrt(3)  # the paper draws its starts within 0.01 of the truth
FIRST_TUNING_SEED = 1000  # no seed that tunes is also scored

_FIFTY = {"particles": 50, "quantiles": ()}
_PLAIN = {**_FIFTY, "resample": 1.0, "rescue": False}
FILTERS: Mapping[str, Mapping[str, Any]] = {
    "joint": {"method": "pf", **_PLAIN},
    "dual": {"method": "dual-pf", **_PLAIN},
    "joint, regularised": {"method": "pf", **_FIFTY},
    "dual, regularised": {"method": "dual-pf", **_FIFTY},
    "EKF": {"method": "ekf"},
}


@dataclass(frozen=True)
class Drifts:
    """Per √h, as fractions of the operating point. `slurry` is Xmw and Xms, and `media` is Xmr and Xmb."""

    slurry: float
    fines: float
    media: float
    phi_f: float
    alpha_r: float


# What `tune` finds. It takes minutes, so only a full run repeats it.
TUNED = {
    "joint": Drifts(0.00045, 0.0021, 0.012, 0.068, 0.061),
    "dual": Drifts(0.0072, 0.027, 0.015, 0.077, 0.062),
    "joint, regularised": Drifts(0.00066, 0.0013, 0.0093, 0.058, 0.073),
    "dual, regularised": Drifts(0.0084, 0.035, 0.017, 0.068, 0.077),
    "EKF": Drifts(0.00047, 0.0011, 0.015, 0.045, 0.05),
}


def study_of(name: str, drifts: Drifts) -> Study:
    usual = operating_point()
    shares = [drifts.slurry, drifts.slurry, drifts.fines, drifts.media, drifts.media]
    priors = {
        variable: {"sd": START_SD, "drift": share * usual[variable]}
        for variable, share in zip((*STATES, *UNKNOWNS), (*shares, drifts.phi_f, drifts.alpha_r), strict=True)
    }
    return Study(
        "mill",
        data={"time": "time"},
        inputs={name: name for name in INPUTS} | {name: usual[name] for name in ("MFB", "speed")},
        sensors={name: {"column": f"{name}_read", "sd": NOISE * usual[name]} for name in SENSORS},
        states={name: priors[name] for name in STATES},
        unknowns={name: priors[name] for name in UNKNOWNS},
        estimator=FILTERS[name],
    )


def estimate(name: str, drifts: Drifts, seed: int) -> pd.DataFrame:
    return study_of(name, drifts).estimator(seed=seed).run(simulate(seed))


def errors(_: None, seed: int, name: str, drifts: Drifts) -> Array:
    """The relative RMS error of each unknown and then each state, over the whole run."""
    names = [*UNKNOWNS, *STATES]
    try:
        ratios = estimate(name, drifts, seed)[names] / simulate(seed)[names]
    except NumericalError:
        return np.full(len(names), np.inf)
    return np.asarray(np.sqrt(((ratios - 1) ** 2).mean()))


def tune(name: str, rounds: int = 14, tries: int = 40) -> Drifts:
    """The cross-entropy search: draw tunings about the best quarter of the last round's, on a new seed.

    A run's score is the product of its errors in the two unknowns. The result is a mean of good tunings,
    since with 50 particles the single best one is mostly a lucky one.
    """
    draw = np.random.default_rng(0)
    centre, spread = np.log([0.008, 0.008, 0.008, 0.05, 0.05]), np.log([4.0, 4.0, 4.0, 2.0, 2.0])
    for seed in range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + rounds):
        logs = draw.normal(centre, spread, (tries, len(centre)))
        sweep = [{"name": name, "drifts": Drifts(*row)} for row in np.exp(logs).tolist()]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PlantcWarning)  # many of these tunings are bad ones
            scores = np.array(campaign(errors, seeds=[seed], sweep=sweep).results)[:, :2].prod(axis=1)
        best = logs[np.argsort(scores)[: tries // 4]]
        spread = (spread + np.sqrt(((best - centre) ** 2).mean(axis=0))) / 2
        centre = 0.3 * centre + 0.7 * best.mean(axis=0)
    return Drifts(*(float(f"{drift:.2g}") for drift in np.exp(centre)))
