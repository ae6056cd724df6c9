"""Running methods on a log, and ranking them."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from ...models.errors import PlantcError
from ..data.log import Log
from .consistency import Consistency, check_consistency
from .estimator import METHODS, Estimator
from .results import Estimates
from .spool import filter_any_length


@dataclass(frozen=True)
class Score:
    """How one method did. `error` is the RMS error in predicting the next reading, in sensor sds."""

    method: str
    native: bool
    seconds: float
    error: float
    consistency: Consistency


@dataclass(frozen=True)
class Trial:
    estimator: Estimator
    estimates: Estimates
    score: Score


@dataclass(frozen=True)
class Ranking:
    """`scores` are best first, and `refusals` say why the other methods did not run."""

    best: Trial
    scores: list[Score]
    refusals: dict[str, str]


def run_trial(estimator: Estimator, log: Log) -> Trial:
    began = time.perf_counter()
    estimates = filter_any_length(estimator, log)
    seconds = time.perf_counter() - began
    consistency, sensors = check_consistency(estimates, log.readings), estimator.problem.sensors
    squares = [(c.rms / sensors[name].sd) ** 2 for name, c in consistency.sensors.items() if c.count > 1]
    error = math.sqrt(sum(squares) / len(squares)) if squares else math.nan
    score = Score(estimator.layout.method, estimator.native, seconds, error, consistency)
    return Trial(estimator, estimates, score)


def rank_methods(make: Callable[[str], Estimator], log: Log) -> Ranking:
    """Try every method, in the order of METHODS. A later one must predict 1% better to be the best."""
    best: Trial | None = None
    scores, failures = [], {}
    for method in METHODS:
        try:
            trial = run_trial(make(method), log)
        except PlantcError as error:
            failures[method] = error
            continue
        scores.append(trial.score)
        if best is None or trial.score.error < 0.99 * best.score.error:
            best = trial
    if best is None:
        raise next(iter(failures.values()))
    winner = best.score
    scores.sort(key=lambda score: (score is not winner, score.error))
    return Ranking(best, scores, {method: str(error) for method, error in failures.items()})
