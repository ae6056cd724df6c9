"""8 states, 1 parameter and 3 disturbances of the electrowinning section, estimated from 4 sensors."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...models import load
from ...models.system import Array
from ..report.page import Picture, Table
from ..report.plots import BLUE, GREEN, ORANGE, panels
from ..simulation import Simulator
from ..study import Study
from ..study.campaign import campaign
from .result import CaseResult, Claim

STEP, HOURS, SETTLED = 1 / 60, 48, 8
NOISE = 0.1  # the paper's R = 0.01
WRONG_BY = 0.1
SEEDS, FULL_SEEDS = 20, 200

MODEL = load("electrowinning")
STATES, SENSORS = MODEL.names("state"), MODEL.names("output")
UNKNOWNS: Mapping[str, Mapping[str, Any]] = {
    "eta": {"drift": 1e-4},
    "F_ed2w": {"drift": 2.0},
    "F_ew2m": {"drift": 2.0},
    "pb_CuSO4": {"drift": 2.0, "kind": "markov", "tau": 100.0},
}
NAMES = [*STATES, *UNKNOWNS]
FILTERS: Mapping[str, Mapping[str, Any]] = {
    "EKF": {"method": "ekf"},
    "fading EKF": {"method": "ekf", "fading": 1.002},
    "UKF": {"method": "ukf"},
}


@cache
def truth() -> pd.DataFrame:
    """Two days in which the disturbances swing, the current and the feed step, and the levels ripple."""
    time = STEP * np.arange(round(HOURS / STEP) + 1)

    def wave(period: float) -> Array:
        return np.asarray(np.sin(2 * np.pi * time / period))

    feed, to_cells = 60 + 3 * np.sign(wave(9)), 300 + 9 * wave(16)
    inputs = {
        "I": 2.4e6 * (1 + 0.05 * np.sign(wave(12))),
        "pb_CuSO4": 200 + 8 * wave(30),
        "F_p2e": feed,
        "F_ed2w": to_cells,
        "F_ew2m": to_cells - 2,
        "F_ed2m": feed + 340 - to_cells + 2 * wave(7),
        "F_e2s": feed - 5 + 3 * wave(11),
    }
    return pd.DataFrame(Simulator(MODEL, STEP).run(time, inputs)).assign(time=time, eta=MODEL["eta"].start)


def estimate(seed: int) -> dict[str, pd.DataFrame]:
    """Each filter's estimates from one set of readings, with every start too high or too low."""
    draw, log = np.random.default_rng(seed), truth().copy()
    log[SENSORS] += NOISE * draw.normal(size=(len(log), len(SENSORS)))
    priors = {
        name: {"start": true * (1 + draw.choice([-WRONG_BY, WRONG_BY])), "sd": WRONG_BY * true}
        for name, true in log.loc[0, NAMES].items()
    }
    study = Study(
        MODEL,
        data={"time": "time"},
        inputs={name: name for name in MODEL.names("input") if name not in UNKNOWNS},
        sensors={name: {"sd": NOISE} for name in SENSORS},
        states={name: {**priors[name], "drift": 0.01} for name in STATES},
        unknowns={name: {**priors[name], **keys} for name, keys in UNKNOWNS.items()},
    )
    return {name: study.estimator(**options).run(log) for name, options in FILTERS.items()}


def errors(_: None, seed: int) -> Array:
    """The relative RMS error once settled, by filter and variable."""
    true = truth().loc[truth()["time"] >= SETTLED, NAMES]
    return np.array(
        [np.sqrt(((f.loc[true.index, NAMES] / true - 1) ** 2).mean()) for f in estimate(seed).values()]
    )


def run(full: bool = False) -> CaseResult:
    seeds = FULL_SEEDS if full else SEEDS
    worst = 100 * np.max(campaign(errors, seeds=seeds).results, axis=0)
    shown = estimate(0)
    claims = [
        Claim(
            f"{name}, from a wrong start",
            "converges",
            f"within {row.max():.2f}% relative RMS after {SETTLED} h; {NAMES[row.argmax()]} is the worst",
        )
        for name, row in zip(FILTERS, worst, strict=True)
    ]
    remark = (
        f"The runs are simulated, and the paper gives no values, so ours are assumed: {HOURS} h, a reading "
        f"each minute with the paper's sd of {NOISE}, and a fading factor of "
        f"{FILTERS['fading EKF']['fading']}. Each start is {WRONG_BY:.0%} too high or too low, at random. "
        f"The errors are the worst of {seeds} seeds" + ("." if full else f"; --full takes {FULL_SEEDS}.")
    )
    table = Table(
        ["Variable", *FILTERS],
        [[name, *column.round(3).tolist()] for name, column in zip(NAMES, worst.T, strict=True)],
        f"Relative RMS error in % from hour {SETTLED} on: the worst of {seeds} seeds.",
    )
    by_filter = {
        name: dict(zip(NAMES, row / 100, strict=True)) for name, row in zip(FILTERS, worst, strict=True)
    }
    return CaseResult(
        "Copper electrowinning",
        f"From starts that are {WRONG_BY:.0%} wrong, the EKF, the fading EKF and the UKF have all "
        f"{len(NAMES)} variables within {worst.max():.2f}% relative RMS after {SETTLED} h.",
        claims,
        {"estimation": {"seeds": seeds, "worst_relative_rms": by_filter}},
        {
            "unknowns.png": _picture(shown, list(UNKNOWNS), "The parameter and the three disturbances."),
            "states.png": _picture(shown, STATES, "The eight states."),
        },
        [table],
        [remark],
    )


def _picture(estimates: Mapping[str, pd.DataFrame], names: Sequence[str], caption: str) -> Picture:
    true, styles = truth(), [(BLUE, 2.4), (ORANGE, 1.4), (GREEN, 0.6)]
    with panels(len(names), columns=2, height=1.7) as grid:
        for axes, name in zip(grid.axes, names, strict=True):
            for (label, frame), (colour, width) in zip(estimates.items(), styles, strict=True):
                axes.plot(frame["time"][::4], frame[name][::4], color=colour, linewidth=width, label=label)
            axes.plot(true["time"][::4], true[name][::4], "k--", linewidth=1, label="simulated truth")
            unit = MODEL[name].unit
            axes.set(title=f"{name}: {MODEL[name].description}", ylabel="fraction" if unit == "1" else unit)
        grid.label_x("time [h]")
        grid.legend()
        return grid.picture(f"{caption} The three filters nearly coincide, so their lines differ in width.")
