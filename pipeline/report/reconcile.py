"""The report of `plantc reconcile`, for one period or many."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

from ...models.errors import listing
from ...observability.wording import counted
from ..reconciliation import Periods, Reconciliation
from ..reconciliation.result import GlobalTest, Value
from .flowsheet import draw_flowsheet
from .page import Picture, Report, Section, Table
from .reconcile_plots import corrections_plot, history_plot, imbalances_plot

_MOST_ROWS = 200
_TEST_HEADER = ("Chi-square", "Degrees of freedom", "Limit at 5%", "p-value", "Passed")


def reconcile_report(result: Reconciliation, source: str) -> Report:
    suspects = sorted(result.gross_errors, key=lambda value: -abs(value.error_size) / value.measured_sd)
    rivals = [key for key, value in result.values.items() if value.alternatives and not value.gross_error]
    tests = [("All readings", *_test_row(result.global_test))]
    if suspects:
        tests.append(("Without the suspects", *_test_row(result.remaining_test)))
    sections = _sections(
        ("Suspects", [_suspects_table(result, suspects)]),
        ("Flowsheet", [draw_flowsheet(result.sheet, [value.key for value in suspects], rivals)]),
        ("Corrections", [corrections_plot(result)]),
        (
            "Imbalances",
            [imbalances_plot(result), f"The largest imbalance that remains is {result.closure:.1g}."],
        ),
        ("Global test", [Table(("", *_TEST_HEADER), tests), _settings(result)]),
        ("Values", [_values_table(result)]),
    )
    tone: Literal["good", "doubtful", "bad"] = "good"
    if not result.remaining_test.passed:
        tone = "bad" if result.remaining_test.p_value < 1e-3 else "doubtful"
    elif suspects or not result.global_test.degrees_of_freedom or _having(result, "unobservable"):
        tone = "doubtful"
    return Report(
        f"Reconciliation of {source}", _verdict(result, suspects), sections, _steps(result, suspects), tone
    )


def periods_report(periods: Periods, source: str) -> Report:
    results, recurring = periods.results, [record for record in periods.records if record.persistent]
    troubled = [period for period, result in results.items() if result.gross_errors]
    verdict = (
        f"{counted(len(results), 'period')} balanced; gross errors were found in {len(troubled) or 'none'}."
    )
    if recurring:
        named = (f"{r.key} ({r.suspected} of {r.checked} periods)" for r in recurring)
        verdict += f"\nWrong again and again: {listing(named, most=8)}."
    elif troubled and len(results) > 1:
        verdict += " No meter is wrong more often than chance would explain."
    pairs = Counter(
        tuple(sorted([value.key, *value.alternatives]))
        for result in results.values()
        for value in result.gross_errors
        if value.alternatives
    )
    for keys, times in pairs.most_common(3):
        names = listing(map(str, keys), most=5)
        verdict += f"\nIn {counted(times, 'period')}, the balances cannot tell {names} apart."
    meters = [
        (r.stream, r.quantity, r.suspected, r.checked, r.mean_size, r.persistent) for r in periods.records
    ]
    rows = [
        (period, *_test_row(result.global_test), listing((str(v.key) for v in result.gross_errors), most=8))
        for period, result in results.items()
    ]
    worst = max(results, key=lambda period: results[period].global_test.chi_square)
    shown = results[worst]
    marked = [record.key for record in recurring] or [value.key for value in shown.gross_errors]
    marks = "the meters that are wrong again and again" if recurring else f"the suspects of period {worst}"
    header = ("Stream", "Quantity", "Periods suspected", "Periods checked", "Mean error", "Persistent")
    sections = _sections(
        ("Meters", [_capped(header, meters), history_plot(periods)]),
        (f"Flowsheet, with {marks}" if marked else "Flowsheet", [draw_flowsheet(shown.sheet, marked)]),
        ("Periods", [_capped(("Period", *_TEST_HEADER, "Suspects"), rows), _settings(shown)]),
        (f"The period that balances worst: {worst}", [corrections_plot(shown), imbalances_plot(shown)]),
    )
    steps = [f"Recalibrate the {r.key}: when suspected, it {_reads(r.mean_size)}." for r in recurring[:8]]
    if troubled:
        steps.append("Filter reconciled.csv on gross_error for each period's suspects.")
    if failing := [period for period, result in results.items() if result.remaining_test.p_value < 1e-3]:
        steps.append(
            f"No suspects explain period {listing(failing, most=5)}. Look for a change of stock or a leak."
        )
    if unknown := sum(len(_having(result, "unobservable")) for result in results.values()):
        steps.append(
            f"{counted(unknown, 'value')} cannot be worked out, and are left empty. Measure more streams."
        )
    steps += [*_zeros(results.values()), _use(shown, bool(troubled))]
    return Report(
        f"Reconciliation of {source}", verdict, sections, steps, "doubtful" if len(steps) > 1 else "good"
    )


def _verdict(result: Reconciliation, suspects: Sequence[Value]) -> str:
    test = result.global_test
    if suspects:
        names = listing((str(value.key) for value in suspects), most=10)
        lines = [f"Balanced, with {counted(len(suspects), 'gross error')}: {names}."]
    elif not test.degrees_of_freedom:
        lines = ["Balanced, but no reading can be checked: none is redundant."]
    elif test.passed:
        lines = ["Balanced, with no gross error: the readings agree within their sds."]
    else:
        lines = [
            "Balanced, but the readings disagree more than their sds allow, and no single one is to blame."
        ]
    for value in [value for value in suspects if value.alternatives][:5]:
        names = listing(map(str, [value.key, *value.alternatives]), most=6)
        lines.append(f"The balances cannot tell {names} apart: any of them may be at fault.")
    if any(value.alternatives for value in suspects):
        lines.append("The values and their sds hold only if the first one named is at fault.")
    if suspects and not result.remaining_test.passed:
        lines.append("Even without the suspects, the readings disagree more than their sds allow.")
    if unknown := _having(result, "unobservable"):
        lines.append(f"Unobservable, and left empty: {listing(unknown, most=6)}.")
    return "\n".join(lines)


def _steps(result: Reconciliation, suspects: Sequence[Value]) -> list[str]:
    steps = []
    for value in suspects[:10]:
        others = listing(map(str, value.alternatives), most=4)
        also = f" If it is sound, check the {others}." if others else ""
        steps.append(f"Check the {value.key}: it {_reads(value.error_size)}.{also}")
    if len(suspects) > 10:
        steps.append(f"See reconciled.csv for the other {counted(len(suspects) - 10, 'suspect')}.")
    if not result.remaining_test.passed:
        steps.append("Look for a missing stream, a leak or a change of stock, or for sds that are too small.")
    steps += _zeros([result])
    if held := [str(value.key) for value in result.values.values() if value.at_bound and value.measured != 0]:
        steps.append(
            f"Held at a bound: {listing(held, most=5)}. Check the readings around, and the directions."
        )
    if _having(result, "unobservable"):
        steps.append("Measure one of the unobservable values, or fix one (with an sd of 0) as a basis.")
    if unchecked := [v for v in result.values.values() if v.measured_sd > 0 and math.isnan(v.probability)]:
        names = listing((str(value.key) for value in unchecked), most=5)
        steps.append(
            f"No balance checks {names}, so an error there would go unseen. Measure more streams nearby."
        )
    return [*steps, _use(result, bool(suspects))]


def _zeros(results: Iterable[Reconciliation]) -> list[str]:
    """An sd of 2% fixes a reading of 0, so a dead meter throws the blame on its neighbours."""
    values = (v for result in results if not result.global_test.passed for v in result.values.values())
    names = listing(dict.fromkeys(str(v.key) for v in values if v.measured == v.measured_sd == 0), most=5)
    return [f"Taken as exactly zero: {names}. If a meter was down, empty its cell."] if names else []


def _use(result: Reconciliation, has_suspects: bool) -> str:
    if result.method == "ls" and has_suspects:
        return (
            "Least squares spreads the gross errors over sound readings. Use --method robust for the values."
        )
    return "Take the balanced values from reconciled.csv."


def _suspects_table(result: Reconciliation, suspects: Sequence[Value]) -> Table | None:
    rivals = [result.values[key] for value in suspects for key in value.alternatives]
    rows = [
        (
            *(
                v.stream,
                v.quantity,
                v.measured,
                v.reconciled,
                float(f"{v.error_size:.3g}"),
                float(f"{v.error_sd:.2g}"),
            ),
            *(round(v.probability, 3), v.gross_error, listing(map(str, v.alternatives), most=4)),
        )
        for v in {value.key: value for value in [*suspects, *rivals]}.values()
    ]
    header = ("Stream", "Quantity", "Measured", "Reconciled", "Error", "Its sd", "Probability", "Blamed")
    return _capped((*header, "Cannot be told from"), rows)


def _values_table(result: Reconciliation) -> Table | None:
    rows = [
        (
            v.stream,
            v.quantity,
            v.measured,
            v.reconciled,
            float(f"{v.sd:.3g}"),
            v.status,
            round(v.probability, 3),
        )
        for v in result.values.values()
    ]
    return _capped(
        ("Stream", "Quantity", "Measured", "Reconciled", "sd", "Status", "Probability of a gross error"), rows
    )


def _settings(result: Reconciliation) -> str:
    mixture = result.contamination
    method = "weighted least squares" if result.method == "ls" else "the robust method"
    return (
        f"Values by {method}. Suspects assume that a share w = {mixture.w:.3g} of readings is sound, "
        f"and that a gross error's sd is {mixture.ratio:.3g} times the stated one."
    )


def _test_row(test: GlobalTest) -> tuple[object, ...]:
    rounded = round(test.chi_square, 2), test.degrees_of_freedom, round(test.critical, 2)
    return (*rounded, float(f"{test.p_value:.2g}"), test.passed if test.degrees_of_freedom else None)


def _capped(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Table | None:
    caption = (
        f"The first {_MOST_ROWS} of {len(rows)} rows; see reconciled.csv." if len(rows) > _MOST_ROWS else ""
    )
    return Table(header, rows[:_MOST_ROWS], caption) if rows else None


def _sections(*parts: tuple[str, Iterable[str | Table | Picture | None]]) -> list[Section]:
    sections = [Section(title, [block for block in blocks if block is not None]) for title, blocks in parts]
    return [section for section in sections if section.blocks]


def _having(result: Reconciliation, status: str) -> list[str]:
    return [str(key) for key, value in result.values.items() if value.status == status]


def _reads(size: float) -> str:
    return f"reads about {float(f'{abs(size):.3g}'):g} too {'high' if size > 0 else 'low'}"
