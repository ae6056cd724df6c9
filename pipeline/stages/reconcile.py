"""`plantc reconcile`: from a table of streams to balanced values and named suspects."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ._stage import Outcome, stage

if TYPE_CHECKING:
    from ..reconciliation import Periods, Reconciliation


@stage
def reconcile(
    streams: Annotated[Path, typer.Argument(help="A table of streams (.csv or .xlsx).", show_default=False)],
    method: Annotated[str, typer.Option(help="robust, or ls for weighted least squares.")] = "robust",
    solver: Annotated[str, typer.Option(help="reweighting or ipopt.")] = "reweighting",
    w: Annotated[
        float | None, typer.Option("--w", help="The share of sound readings; 0.9 if not given.")
    ] = None,
    ratio: Annotated[float | None, typer.Option(help="A gross error's sd, in sds; 25 if not given.")] = None,
    tune: Annotated[bool, typer.Option("--tune", help="Estimate w and the ratio from the periods.")] = False,
    allow_negative: Annotated[
        bool, typer.Option("--allow-negative", help="Let values fall below 0.")
    ] = False,
    sheet: Annotated[str | None, typer.Option(help="The worksheet of an xlsx file.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if it is in doubt.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The text encoding, if it is in doubt.")] = None,
) -> Outcome:
    """Balance measured flows and grades, and name the meters to check."""
    from ...models.errors import InputError, located
    from ..reconciliation import Contamination, estimate_contamination, read_periods, reconcile_periods
    from ..reconciliation.reconciler import check_choices
    from ..report.reconcile import periods_report, reconcile_report

    if tune and (w, ratio) != (None, None):
        raise InputError("--tune estimates w and the ratio. Leave out either it, or --w and --ratio.")
    mixture = check_choices(method, solver, Contamination(**_given(w=w, ratio=ratio)))
    keys = _given(sheet=sheet, decimal=decimal, encoding=encoding)
    sheets = read_periods(streams, nonnegative=not allow_negative, **keys)
    with located(streams):
        mixture = estimate_contamination(sheets) if tune else mixture
        periods = reconcile_periods(sheets, method, contamination=mixture, solver=solver)
    settings = {"method": method, **asdict(mixture)}
    if only := periods.results.get(""):
        report = reconcile_report(only, streams.name)
        return Outcome({**settings, **_summary(only)}, report, {"reconciled.csv": only.table()})
    report = periods_report(periods, streams.name)
    return Outcome({**settings, **_periods_summary(periods)}, report, {"reconciled.csv": periods.table()})


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _summary(result: "Reconciliation") -> dict[str, Any]:
    return {
        "gross_errors": [
            {
                "stream": value.stream,
                "quantity": value.quantity,
                "size": value.error_size,
                "sd": value.error_sd,
                "probability": value.probability,
                "alternatives": [key._asdict() for key in value.alternatives],
            }
            for value in result.gross_errors
        ],
        "global_test": asdict(result.global_test),
        "remaining_test": asdict(result.remaining_test),
        "statuses": Counter(value.status for value in result.values.values()),
        "closure": result.closure,
    }


def _periods_summary(periods: "Periods") -> dict[str, Any]:
    each = {period: _summary(result) for period, result in periods.results.items()}
    return {
        "gross_errors": [{"period": name, **error} for name in each for error in each[name]["gross_errors"]],
        "global_test": asdict(periods.global_test),
        "recurring": [asdict(record) for record in periods.records if record.persistent],
        "periods": each,
    }


if __name__ == "__main__":
    typer.run(reconcile)
