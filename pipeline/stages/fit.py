"""`plantc fit`: the constant unknowns and start states that best explain a whole log."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ._stage import DataOption, Outcome, StudyArgument, stage


@stage
def fit(
    study: StudyArgument,
    out: Path,
    data: DataOption = None,
    noise: Annotated[
        bool, typer.Option("--noise", help="Also tune the drifts and sensor sds, by maximum likelihood.")
    ] = False,
    starts: Annotated[
        int | None, typer.Option(min=1, help="How many starts to try. By default, up to 12 as needed.")
    ] = None,
) -> Outcome:
    """Fit a study's unknowns and start states to its log, and write the fitted study."""
    from ..report.fit import fit_report
    from ..study import Study
    from ..study.fitted import fitted_toml

    loaded = Study.load(study, data=data)
    result = loaded.fit(noise=noise, starts=starts)
    summary: dict[str, Any] = {
        "parameters": result.parameters,
        "sd": result.sd,
        "rms": result.rms,
        "states": {name: state.value for name, state in result.states.items()},
        "states_sd": {name: state.sd for name, state in result.states.items()},
        "correlation": result.correlation,
        "inseparable": result.inseparable,
        "at_bound": [name for name, found in {**result.unknowns, **result.states}.items() if found.at_bound],
        "starts": result.starts,
        "converged": result.converged,
        "native": result.native,
    }
    if result.noise:
        summary["noise"] = {
            "drift": {name: level.value for name, level in result.noise.drifts.items()},
            "sd": {name: level.value for name, level in result.noise.sensors.items()},
            "log_likelihood": result.noise.log_likelihood,
            "prediction_rms": result.noise.prediction_rms,
        }
    tables = loaded.tables
    report = fit_report(loaded.plant, tables.sensors, tables.unknowns, result, out / "fitted.toml")
    return Outcome(
        {"verdict": report.verdict, **summary}, report, {"fitted.toml": fitted_toml(loaded, result, out)}
    )


if __name__ == "__main__":
    typer.run(fit)
