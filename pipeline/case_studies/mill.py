"""Joint and dual particle filters on a run-of-mine ore mill (Olivier, Huang and Craig)."""

import numpy as np

from ...models import load
from ...models.system import Array
from ...observability import Sensitivity, sensitivities
from ..report.sensitivity import sensitivity_picture
from ..study.campaign import campaign
from . import mill_pages as pages
from .mill_filters import FILTERS, STATES, TUNED, UNKNOWNS, Drifts, errors, estimate, tune
from .mill_plant import CHANGES, INPUTS, NOISE, SENSORS, operating_point, simulate
from .result import CaseResult, Claim

SEEDS, FULL_SEEDS = 20, 200


def trial(_: None, seed: int, tunings: dict[str, Drifts]) -> Array:
    """Every filter's errors on the same simulated run."""
    return np.array([errors(None, seed, name, drifts) for name, drifts in tunings.items()])


def sensitivities_along(seed: int) -> Sensitivity:
    """The paper's section 6, along the true run, with a row every two minutes."""
    true, usual = simulate(seed)[::12], operating_point()
    return sensitivities(
        load("mill"),
        {name: NOISE * usual[name] for name in SENSORS},
        UNKNOWNS,
        true["time"],
        {name: true[name] for name in (*INPUTS, *CHANGES) if name not in UNKNOWNS},
        along={name: true[name] for name in (*STATES, *UNKNOWNS)},
    )


def compare(joint: Array, dual: Array) -> list[tuple[int, str]]:
    """For each column of paired errors, the dual filter's wins and who is better by a sign test at 5%."""
    from scipy.stats import binomtest

    wins, seeds = (dual < joint).sum(axis=0).tolist(), len(joint)
    return [
        (won, "neither" if binomtest(won, seeds).pvalue >= 0.05 else "dual" if 2 * won > seeds else "joint")
        for won in wins
    ]


def run(full: bool = False) -> CaseResult:
    seeds = FULL_SEEDS if full else SEEDS
    tunings = {name: tune(name) if full else TUNED[name] for name in FILTERS}
    runs = np.array(campaign(trial, seeds=seeds, sweep={"tunings": [tunings]}).results)
    by_filter = dict(zip(tunings, runs.swapaxes(0, 1), strict=True))
    mean = {name: table.mean(axis=0) for name, table in by_filter.items()}
    duel = dict(zip((*UNKNOWNS, *STATES), compare(by_filter["joint"], by_filter["dual"]), strict=True))
    best = min(mean, key=lambda name: mean[name][:2].prod())
    run = sensitivities_along(0)

    claims = [
        Claim(
            f"Error in {name}, 50 particles",
            "less with the dual filter",
            f"joint {mean['joint'][k]:.2%}, dual {mean['dual'][k]:.2%}; "
            f"the dual wins {duel[name][0]} of {seeds} seeds",
        )
        for k, name in enumerate(UNKNOWNS)
    ]
    claims += [
        Claim(
            "Mean error in the five states",
            "less with the dual filter",
            f"joint {mean['joint'][2:].mean():.2%}, dual {mean['dual'][2:].mean():.2%}",
        ),
        Claim(
            "Condition number of dg/dx",
            "very large throughout",
            f"{'infinite' if np.isinf(run.condition['output']).all() else 'finite at times'}: "
            f"rank {run.output_rank.max():.0f} of {len(STATES)}, since rocks and balls enter only as a sum",
        ),
        Claim("The best method", "the dual filter, of its two", f"{best}: {pages.both(mean[best])}"),
    ]
    shown = {name: estimate(name, tunings[name], 0) for name in ("joint", "dual", "EKF")}
    return CaseResult(
        "Run-of-mine mill: joint and dual particle filters",
        pages.verdict(duel, mean, best),
        claims,
        {
            "seeds": seeds,
            "relative_rms": {name: dict(zip(duel, row, strict=True)) for name, row in mean.items()},
            "dual_wins": {name: won for name, (won, _) in duel.items()},
            "better": {name: winner for name, (_, winner) in duel.items()},
            "best": best,
            "drifts": {name: vars(drifts) for name, drifts in tunings.items()},
            "output_rank": int(run.output_rank.max()),
        },
        {
            "unknowns.png": pages.unknowns(simulate(0), shown),
            "errors.png": pages.spread(by_filter),
            "states.png": pages.states(simulate(0), shown),
            "inputs.png": pages.inputs(simulate(0)),
            "sensitivity.png": sensitivity_picture(run),
        },
        [pages.error_table(mean, seeds), pages.drift_table(tunings)],
        pages.remarks(mean, seeds, full),
    )
