"""`plantc check`: load a model, and show it at its start."""

import typer

from ._stage import DataOption, Outcome, SourceArgument, stage


@stage
def check(source: SourceArgument, data: DataOption = None) -> Outcome:
    """Check a model or study, and show every value at the start."""
    from ...models import NumericalError
    from ..report.check import check_report
    from ..study import Study

    study = Study.open(source, data=data)
    model = study.plant
    if study.has_log:
        study.log()
    if study.tables.unknowns:
        study.problem()
    if fault := model.system().explain_nonfinite({}, 0.0):
        raise NumericalError(fault)
    values = model.system().evaluate()
    summary = {
        "states": {name: values[name] for name in model.names("state")},
        "inputs": {name: values[name] for name in model.names("input")},
        "parameters": {name: values[name] for name in model.names("parameter")},
        "outputs": {name: values[name] for name in model.names("output")},
        "derivatives": {name: values[f"der({name})"] for name in model.names("state")},
    }
    return Outcome(summary, check_report(model, values))


if __name__ == "__main__":
    typer.run(check)
