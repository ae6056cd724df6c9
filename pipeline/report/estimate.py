"""The report of `plantc estimate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...models import Model
from ...models.errors import listing
from ..data.log import Log
from ..estimation import Estimates, Flag
from ..estimation.consistency import SensorCheck
from ..estimation.trial import Ranking, Trial
from .estimate_plots import estimates_picture, innovations_picture
from .page import Picture, Report, Section, Table, with_unit

MOST_DRAWN = 16  # in one picture

_TITLES = {
    "ekf": "extended Kalman filter",
    "ukf": "unscented Kalman filter",
    "pf": "particle filter",
    "dual-pf": "dual particle filter",
    "mhe": "moving-horizon estimator",
    "uio": "unknown-input observer",
}
_FLAGGED = {
    Flag.OUTLIER: "had a reading far from its prediction",
    Flag.REJECTED: "had a reading left out",
    Flag.COLLAPSE: "put nearly all weight on a few particles",
    Flag.FALLBACK: "had a solve fail, and hold the Kalman filter's estimate",
}


def flag_counts(estimates: Estimates) -> dict[Flag, int]:
    flags = estimates.flags
    return {flag: int(np.count_nonzero(flags & flag)) for flag in Flag}


def estimate_report(log: Log, trial: Trial) -> Report:
    problem, estimates, score = trial.estimator.problem, trial.estimates, trial.score
    model, checks = problem.model, {n: c for n, c in score.consistency.sensors.items() if c.count}
    unknowns = [
        name for name in problem.names[: len(problem.start)] if name not in problem.plant.names("state")
    ]
    groups = {
        "Measured variables": list(checks),
        "Unknowns": [name for name in unknowns if name not in checks],
        "Unmeasured states and outputs": [n for n in problem.names if n not in checks and n not in unknowns],
    }
    sections = [
        Section(title, [_picture(model, log, estimates, names)]) for title, names in groups.items() if names
    ]
    if checks:
        sections.append(_consistency(model, log, trial, checks))
    sections += [_last_row(model, estimates), _method(log, trial)]
    counts = flag_counts(estimates)
    return Report(
        f"Estimates of {model.name}",
        _verdict(model, log, trial, checks),
        sections,
        _advice(checks, counts, len(log)),
        "good" if checks and score.consistency.is_consistent else "doubtful",
        [*log.notes, *(f"{n:,} of {len(log):,} rows {_FLAGGED[flag]}." for flag, n in counts.items() if n)],
    )


def ranking_report(log: Log, ranking: Ranking) -> Report:
    """The best method's report, with the comparison in front."""
    report, best = estimate_report(log, ranking.best), ranking.best.score.method
    rows = [
        [
            s.method,
            s.error,
            s.consistency.nis,
            s.consistency.is_consistent,
            1e6 * s.seconds / len(log),
            s.native,
        ]
        for s in ranking.scores
    ]
    header = [
        "Method",
        "Prediction error [sensor sd]",
        "NIS per reading",
        "Consistent",
        "Time [µs/row]",
        "Compiled",
    ]
    caption = (
        "The error is the RMS in predicting each next reading. The normalised innovation squared (NIS) "
        "should be near 1. A method must predict 1% better than a simpler one to rank above it."
    )
    refusals = [f"{method} did not run: {cause}" for method, cause in ranking.refusals.items()]
    errors = ", ".join(f"{score.method} {score.error:.3g}" for score in ranking.scores)
    return replace(
        report,
        verdict=f"No method predicts over 1% better than {best} (errors in sensor sds: {errors}).\n"
        + report.verdict,
        sections=[Section("Methods compared", [Table(header, rows, caption), *refusals]), *report.sections],
        next_steps=[f'Keep it with method = "{best}" under [estimator].', *report.next_steps],
    )


def _verdict(model: Model, log: Log, trial: Trial, checks: Mapping[str, SensorCheck]) -> str:
    ran = f"The {_TITLES[trial.score.method]} ran on {len(log):,} row{'s' * (len(log) != 1)}"
    if not checks:
        return f"{ran} with no readings, so the estimates are only a simulation."
    errors = [f"{n} to {with_unit(c.rms, model[n].unit, 2)}" for n, c in checks.items() if c.count > 1]
    ran += f", and predicts the next reading of {listing(errors, most=5)}." if errors else "."
    if doubtful := [name for name, check in checks.items() if not check.is_consistent]:
        return (
            f"{ran} The innovations of {listing(doubtful)} do not fit the noise settings, so doubt the sds."
        )
    return f"{ran} The innovations fit the noise settings."


def _advice(checks: Mapping[str, SensorCheck], counts: Mapping[Flag, int], rows: int) -> list[str]:
    def lag_one(check: SensorCheck) -> float:
        return 0.0 if check.is_white else float(check.correlations[0])

    findings = {
        "The errors in {} are larger than expected: raise the sensor sd, or the drifts.": (
            name for name, check in checks.items() if check.is_too_large
        ),
        "The errors in {} are smaller than expected: lower the sensor sd or the drifts.": (
            name for name, check in checks.items() if check.is_too_small
        ),
        "The errors in {} lean to one side: make a parameter an unknown, or try `plantc diagnose`.": (
            name for name, check in checks.items() if check.is_biased
        ),
        "The estimate lags behind {}: raise the drifts, or add an unknown.": (
            name for name, check in checks.items() if lag_one(check) > 0
        ),
        "The estimate chases the noise of {}: lower the drifts, or raise the sensor sd.": (
            name for name, check in checks.items() if lag_one(check) < 0
        ),
    }
    advice = [text.format(listing(named)) for text, names in findings.items() if (named := list(names))]
    if advice:
        advice.append("`plantc fit --noise` tunes the drifts and sds from the log.")
    if 0 < counts[Flag.OUTLIER] < rows / 10 and not counts[Flag.REJECTED]:
        advice.append("If the far readings are spikes, leave them out with gate = 5 under [estimator].")
    if counts[Flag.COLLAPSE] > rows / 20:
        advice.append("The particles collapse often: use more of them, or a Kalman filter.")
    if not checks:
        return ["List the measured variables under [sensors], each with its column and sd."]
    return advice or ["Deploy this estimator with `plantc compile` or `plantc live`."]


def _picture(model: Model, log: Log, estimates: Estimates, names: Sequence[str]) -> Picture:
    more = f"The first {MOST_DRAWN} of {len(names)}. All are in estimates.csv." * (len(names) > MOST_DRAWN)
    return estimates_picture(model, log, estimates, names[:MOST_DRAWN], more)


def _consistency(model: Model, log: Log, trial: Trial, checks: Mapping[str, SensorCheck]) -> Section:
    header = ["Sensor", "Readings", "Missing", "Prediction RMS", "Repeating the last", "Unit"]
    header += ["Normalised RMS", "Normalised mean", "White", "Consistent"]
    rows = [
        [
            *(name, c.count, len(log) - c.count, c.rms, c.naive_rms, model[name].unit),
            *(round(c.size, 2), round(c.bias, 2) + 0.0, c.is_white, c.is_consistent),
        ]
        for name, c in checks.items()
    ]
    caption = (
        "Normalised innovations should have an RMS of 1 and a mean of 0, and be white (uncorrelated). "
        f"Over all sensors, their square (NIS) averages {trial.score.consistency.nis:.3g} per reading."
    )
    doubtful_first = dict(sorted(checks.items(), key=lambda item: item[1].is_consistent)[: MOST_DRAWN // 2])
    picture = innovations_picture(model, log, trial.estimates, doubtful_first)
    return Section("Consistency", [Table(header, rows, caption), picture])


def _last_row(model: Model, estimates: Estimates) -> Section:
    sd = estimates.sd
    rows = [
        [name, float(estimates[name][-1]), float(sd[name][-1]), model[name].unit, model[name].description]
        for name in estimates
    ]
    return Section("The last row", [Table(["Variable", "Estimate", "sd", "Unit", "Description"], rows)])


def _method(log: Log, trial: Trial) -> Section:
    problem, score = trial.estimator.problem, trial.score
    each = 1e6 * score.seconds / len(log)
    where = "as compiled code" if score.native else "on CasADi's virtual machine"
    smoothed = (
        " The estimates are smoothed, so each uses the later readings too." * trial.estimator.options.smooth
    )
    return Section(
        "How it ran",
        [
            f"The {_TITLES[score.method]} ran {where}, in {each:.3g} µs a row.{smoothed}",
            f"Integrator: {problem.plan.describe(problem.step, problem.model.time_unit)}.",
        ],
    )
