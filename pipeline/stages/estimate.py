"""`plantc estimate`: a model and a log in, estimates and a report out."""

from typing import Annotated, Any

import typer

from ._stage import DataOption, Outcome, StudyArgument, stage


@stage
def estimate(
    study: StudyArgument,
    data: DataOption = None,
    method: Annotated[
        str | None, typer.Option(help="ekf, ukf, pf, dual-pf, mhe or uio, or all to compare them.")
    ] = None,
) -> Outcome:
    """Estimate a study's states, unknowns and outputs along its log."""
    from ...observability import warn_if_unobservable
    from ..estimation.estimator import as_columns
    from ..estimation.trial import rank_methods, run_trial
    from ..report.estimate import estimate_report, flag_counts, ranking_report
    from ..study import Study

    loaded = Study.load(study, data=data)
    log = loaded.log()
    warn_if_unobservable(loaded.plant, list(loaded.tables.sensors), loaded.tables.unknowns)
    ranking = rank_methods(loaded.estimator, log) if method == "all" else None
    trial = ranking.best if ranking else run_trial(loaded.estimator(method), log)
    report = ranking_report(log, ranking) if ranking else estimate_report(log, trial)
    problem, consistency = trial.estimator.problem, trial.score.consistency
    summary: dict[str, Any] = {
        "verdict": report.verdict,
        "method": trial.score.method,
        "rows": len(log),
        "native": trial.score.native,
        "integrator": problem.plan.describe(problem.step, problem.model.time_unit),
        "consistent": consistency.is_consistent,
        "nis": consistency.nis,
        "log_likelihood": consistency.log_likelihood,
        "prediction_rms": {name: check.rms for name, check in consistency.sensors.items()},
        "missing": {name: len(log) - check.count for name, check in consistency.sensors.items()},
        "flags": {str(flag.name).lower(): count for flag, count in flag_counts(trial.estimates).items()},
    }
    if ranking:
        summary["methods"] = {
            score.method: {
                "error": score.error,
                "nis": score.consistency.nis,
                "consistent": score.consistency.is_consistent,
                "seconds": score.seconds,
                "native": score.native,
            }
            for score in ranking.scores
        }
        summary["refused"] = ranking.refusals
    return Outcome(summary, report, {"estimates.csv": as_columns(log, trial.estimates)})


if __name__ == "__main__":
    typer.run(estimate)
