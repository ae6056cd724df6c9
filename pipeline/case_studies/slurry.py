"""Density and viscosity of a slurry from its flow alone (Diaz, Ocampo-Martinez and Alvarez)."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...models.system import Array
from ..study import Study
from .result import CaseResult
from .slurry_pages import HORIZONS, Trial, case_result

STEP, FLOW_SD, SCORED_FROM = 0.1, 1e-4, 10.0
LIGHTEST, HEAVIEST = 1010.0, 1060.0
FULL_RUNS, QUICK_RUNS = 200, 20


def slurry_study() -> Study:
    """The inlet density is unknown, within its bounds, and only the flow is read."""
    return Study(
        "slurry",
        data={"step": STEP},
        inputs={"dP": 134976},
        sensors={"flow": {"sd": FLOW_SD}},
        states={"rho2": {"sd": 5}, "Q": {"sd": FLOW_SD, "drift": 1e-6}},
        unknowns={"rho1": {"sd": 5, "drift": 2, "min": LIGHTEST, "max": HEAVIEST}},
        estimator={"method": "mhe", "horizon": 5},
    )


def simulated_plant() -> pd.DataFrame:
    """100 s, in which the inlet density steps up and then down."""
    t = STEP * np.arange(1001)
    inlet = pd.DataFrame({"rho1": np.select([t < 30, t < 65], [1040.0, 1055.0], 1032.0)})
    return Study("slurry", data={"step": STEP}, inputs={"dP": 134976}).simulate(inlet).frame()


def indices(true: Array, estimate: Array) -> tuple[float, float, float]:
    """The paper's (15)-(17): relative RMS error, RMS error, and Willmott's index of agreement."""
    squares, mean = np.sum((true - estimate) ** 2), true.mean()
    agreement = 1 - squares / np.sum((np.abs(true - mean) + np.abs(estimate - mean)) ** 2)
    return float(np.sqrt(squares / np.sum(true**2))), float(np.sqrt(squares / len(true))), float(agreement)


def trial(study: Study, truth: pd.DataFrame, runs: int, **options: Any) -> Trial:
    """The mean indices over runs that differ in their noise and draws, and the first run's estimates."""
    scored, found, scores, seconds = truth.time.to_numpy() >= SCORED_FROM, [], [], 0.0
    for seed in range(runs):
        estimator = study.estimator(seed=seed, **options)
        flow = truth.flow + np.random.default_rng(seed).normal(0, FLOW_SD, len(truth))
        rows, began = estimator.rows(truth.time, None, {"flow": flow}), time.process_time()
        found.append(estimator.run_rows(rows))
        seconds += time.process_time() - began
        scores.append(
            [indices(truth[n].to_numpy()[scored], found[-1][n][scored]) for n in ("Q", "rho2", "viscosity")]
        )
    return Trial(found[0], np.mean(scores, axis=0), seconds / runs / len(truth))


def run(full: bool = False) -> CaseResult:
    runs, truth, study = FULL_RUNS if full else QUICK_RUNS, simulated_plant(), slurry_study()
    # The paper's estimator has no noise in its window. Its arrival cost allows for what the draws add.
    papers = study.replace(
        states={"rho2": {"drift": 1.0}}, estimator={"unknown_inputs": "random", "process_noise": False}
    )
    trials = {}
    for horizon in HORIZONS:
        trials[f"estimated_{horizon}"] = trial(study, truth, runs, horizon=horizon)
        trials[f"random_{horizon}"] = trial(papers, truth, runs, horizon=horizon)
    for name, density in (("lightest", LIGHTEST), ("heaviest", HEAVIEST)):
        fixed = papers.replace(unknowns=None, inputs={"rho1": density})
        trials[name] = trial(fixed, truth, runs, unknown_inputs="estimate")
    trials["envelope"] = trial(papers, truth, 1, unknown_inputs="envelope")
    trials["ekf"] = trial(study, truth, runs, method="ekf")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No unknown-input observer exists in continuous time")
        trials["uio"] = trial(study, truth, runs, method="uio")
    return case_result(truth, trials, runs, FULL_RUNS, SCORED_FROM)
