"""Robust reconciliation of a 16-stream concentrator (Alhaj-Dibo, Maquin and Ragot, 2005)."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ...models.system import Array
from ..reconciliation import Contamination, reconcile
from ..report.flowsheet import draw_flowsheet
from ..study.campaign import campaign
from . import concentrator_data as paper
from . import concentrator_pages as pages
from .concentrator_data import column, flowsheet
from .result import CaseResult, Claim

FULL_RUNS, QUICK_RUNS = (10_000, 500), (500, 50)
"""The runs for each of Tables 3 and 5, and for each setting of Table 4."""


@dataclass(frozen=True)
class Rates:
    """The percentage of runs in which each reading was called gross, by three rules."""

    robust: Array
    robust_by_threshold: Array
    ls_by_threshold: Array


def stepwise_least_squares(readings: Array) -> Array:
    """The paper's least squares: sds in proportion to the readings, the flows first and then the grades."""
    sd = 0.05 * readings
    flows = column(reconcile(flowsheet(readings[:1], sd[:1]), "ls"))
    sd[0] = 0.0
    return column(reconcile(flowsheet(np.vstack([flows, readings[1:]]), sd), "ls"))


@cache
def truth() -> Array:
    """Table 1's robust columns, closed exactly."""
    return column(reconcile(flowsheet(paper.ROBUST), "ls"))


def trial(_: None, seed: int, errors: Array, w: float = 0.9, ratio: float = 25.0) -> Array:
    """One simulated set of readings, and those that each rule of `Rates` calls gross."""
    readings = truth() + errors + paper.SD * np.random.default_rng(seed).normal(size=errors.shape)
    result = reconcile(flowsheet(readings), contamination=Contamination(w, ratio))
    corrections = np.array([column(result), column(result, "least_squares")]) - readings
    return np.array([column(result, "gross_error"), *(np.abs(corrections) > paper.THRESHOLDS)])


def detection_rates(errors: Array, runs: int) -> Rates:
    return Rates(*100 * np.mean(campaign(partial(trial, errors=errors), seeds=runs).results, axis=0))


def sensitivity(runs: int) -> Array:
    """Table 4: the percentage found of each gross error, for each of the paper's settings."""
    sweep = [{"w": 1 - share, "ratio": ratio} for share, ratio in paper.TABLE_4[:, :2].tolist()]
    flags = np.array(campaign(partial(trial, errors=paper.ERRORS), seeds=runs, sweep=sweep).results)
    return np.asarray(100 * flags[:, 0, paper.ERRORS != 0].reshape(len(sweep), runs, -1).mean(axis=1))


def found(rates: Array, errors: Array) -> list[float]:
    """The percentage of the gross errors found, in flow, y1 and y2."""
    return [float(row[wrong != 0].mean()) for row, wrong in zip(rates, errors, strict=True)]


def false_alarms(rates: Array, errors: Array) -> float:
    return float(rates[errors == 0].sum() / 100)


def run(full: bool = False) -> CaseResult:
    runs, sweep_runs = FULL_RUNS if full else QUICK_RUNS
    result = reconcile(flowsheet(paper.READINGS))
    robust, plain = column(result), stepwise_least_squares(paper.READINGS)
    eight, nine = detection_rates(paper.ERRORS, runs), detection_rates(paper.NINE_ERRORS, runs)
    swept = sensitivity(sweep_runs)

    flagged, wrong = column(result, "gross_error"), paper.ERRORS != 0
    named, misnamed = int((flagged & wrong).sum()), int((flagged & ~wrong).sum())
    gaps = np.abs(robust - paper.ROBUST).max(), np.abs(plain - paper.LEAST_SQUARES).max()
    hits = {rule: found(rates, paper.ERRORS) for rule, rates in vars(eight).items()}
    alarms = {rule: false_alarms(rates, paper.ERRORS) for rule, rates in vars(eight).items()}
    nine_wrong, percentages = paper.NINE_ERRORS != 0, pages.percentages
    claims = [
        Claim("Table 1: gross errors named", "8 of 8", f"{named} of 8, with {misnamed} false alarms"),
        Claim("Table 1: robust values", "to two decimals", f"all 48 within {gaps[0]:.3f}"),
        Claim("Table 1: least-squares values", "to two decimals", f"all 48 within {gaps[1]:.3f}"),
        Claim(
            "Table 3: found in flow, y1, y2",
            percentages(paper.TABLE_3["robust"]),
            percentages(hits["robust"]),
        ),
        Claim(
            "The same by least squares",
            percentages(paper.TABLE_3["ls"]),
            percentages(hits["ls_by_threshold"]),
        ),
        Claim("False alarms a run", "not given", f"{alarms['robust']:.3f}"),
        Claim(
            "Table 4: mean found, worst to best setting",
            *(
                f"{rates.mean(1).min():.0f}% to {rates.mean(1).max():.0f}%"
                for rates in (paper.TABLE_4[:, 2:], swept)
            ),
        ),
        Claim(
            "Table 5: nine errors found; false alarms a run",
            *(
                f"{rates[nine_wrong].mean():.1f}%; {false_alarms(rates, paper.NINE_ERRORS):.2f}"
                for rates in (paper.TABLE_5[:3], nine.robust_by_threshold)
            ),
        ),
    ]
    drawing = draw_flowsheet(result.sheet, [value.key for value in result.gross_errors])
    return CaseResult(
        "Concentrator: robust data reconciliation",
        f"From the paper's readings, {named} of 8 gross errors are named and the robust values agree to "
        f"{gaps[0]:.3f}. Over {runs:,} simulated runs, {percentages(hits['robust'])} of the errors in "
        f"flow, y1 and y2 are found, with {alarms['robust']:.2f} false alarms a run.",
        claims,
        {
            "runs": runs,
            "runs_per_setting": sweep_runs,
            "table_1": {"named": named, "robust_gap": gaps[0], "ls_gap": gaps[1], "closure": result.closure},
            "table_3": {"found": hits, "false_alarms": alarms},
            "table_4": swept,
            "table_5": vars(nine),
        },
        {
            **({"flowsheet.png": drawing} if drawing else {}),
            "influence.png": pages.influence(),
            "corrections.png": pages.corrections(robust, plain),
        },
        [
            pages.table_1(robust, plain),
            pages.table_2(robust, plain),
            pages.table_3(hits, alarms, runs),
            pages.table_4(swept, sweep_runs),
            pages.table_5(nine.robust_by_threshold, nine.ls_by_threshold, runs),
        ],
        pages.remarks(runs, sweep_runs, full),
    )
