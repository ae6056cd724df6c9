"""`reconcile` and `classify`: from a flowsheet to its result."""

from dataclasses import dataclass

import numpy as np

from ...models.errors import InputError, suggest
from ...models.system import Array
from .checks import check_fixed, check_nodes, check_sizes
from .equations import Mask
from .evidence import weigh_evidence
from .flowsheet import Flowsheet, Key
from .mixture import Contamination
from .problem import Problem, ends_of, formulate
from .redundancy import Redundancy
from .result import GlobalTest, Reconciliation, Status, Value
from .solver import Solver, first_point
from .suspects import suspects_at

METHODS, SOLVERS = ("robust", "ls"), ("reweighting", "ipopt")


@dataclass(frozen=True)
class _Prepared:
    """`relative` marks the flows that are known only in proportion to one another."""

    problem: Problem
    start: Array
    relative: Mask


def reconcile(
    sheet: Flowsheet,
    method: str = "robust",
    *,
    contamination: Contamination | None = None,
    solver: str = "reweighting",
) -> Reconciliation:
    """The likeliest values that satisfy the balances, and the readings with gross errors.

    "robust" maximises the contaminated Gaussian likelihood. "ls" gives the weighted least-squares values,
    in which every reading keeps its weight; it names the same suspects.
    """
    mixture = check_choices(method, solver, contamination)
    prepared = _prepare(sheet)
    problem, fitter = prepared.problem, Solver(prepared.problem, solver == "ipopt")
    plain = fitter.least_squares(prepared.start)
    robust, redundancy = fitter.robust(prepared.start, plain, mixture)

    errors, bounded = problem.errors(robust), redundancy.with_bounds(problem.weights(robust, mixture))
    balances = bounded.linearised(errors)
    candidates = balances.candidates
    suspects = suspects_at(errors, candidates, mixture)
    evidence = weigh_evidence(problem, balances, suspects, mixture)
    remaining = balances.fit(dict.fromkeys(suspects, 1e10)).pull[0]
    remaining_test = GlobalTest.of(float(remaining @ remaining), bounded.projection.rank - len(suspects))
    global_test = _global_test(problem, plain, redundancy)

    gross = problem.fallible & (np.abs(errors) > mixture.threshold)
    weights = np.where(gross, problem.weights(robust, mixture), 1.0)
    x = robust
    if method == "ls":
        x, redundancy, weights = plain, Redundancy(problem, plain), np.ones(len(plain))
    hidden = redundancy.unobservable | (prepared.relative & (x != 0))
    size, at, keys = len(problem.keys), problem.read_at, problem.keys
    key_read_at = dict(zip(at.tolist(), keys, strict=True))
    alternatives: dict[int, list[int]] = {}
    for suspect, rivals in evidence.alternatives.items():
        alternatives[suspect] = rivals
        for rival in rivals:
            alternatives.setdefault(rival, []).append(suspect)
    reading, reading_sd = np.array([sheet.readings.get(key, (np.nan, np.nan)) for key in keys]).T
    x = np.where(np.abs(x) < 1e-13 * np.minimum(problem.scale, 1.0), 0.0, x)  # rounding, and -0
    columns = [
        reading.tolist(),
        np.where(hidden, np.nan, x)[:size].tolist(),
        np.where(hidden, np.nan, redundancy.sd(weights))[:size].tolist(),
        _statuses(sheet, problem, redundancy, hidden),
        gross[at].tolist(),
        evidence.probability[at].tolist(),
        (np.where(gross & ~candidates, errors, evidence.size) * problem.scale)[at].tolist(),
        (evidence.size_sd * problem.scale)[at].tolist(),
        [tuple(key_read_at[k] for k in alternatives.get(number, ())) for number in at.tolist()],
        reading_sd.tolist(),
        np.where(reading_sd > 0, mixture.threshold * reading_sd, np.nan).tolist(),
        np.where(hidden, np.nan, plain)[:size].tolist(),
        (problem.at_bound(x) & ~hidden)[:size].tolist(),
    ]
    rows = {key: Value(*key, *row) for key, *row in zip(keys, *columns, strict=True)}
    closure = float(np.abs(problem.equations(x)[0]).max(initial=0.0))
    values = {key: rows[key] for key in _by_stream(sheet, keys)}
    return Reconciliation(sheet.copy(), method, mixture, values, global_test, remaining_test, closure)


def classify(sheet: Flowsheet) -> dict[Key, Status]:
    """Each value's status, with no search for gross errors.

    Linear balances need no solve. The rank of others is taken at the nearest balanced point.
    """
    prepared = _prepare(sheet)
    problem, x = prepared.problem, prepared.start
    if not problem.equations.is_linear:
        x = Solver(problem, use_ipopt=False).least_squares(x)
    redundancy = Redundancy(problem, x)
    hidden = redundancy.unobservable | (prepared.relative & (x != 0))
    statuses = dict(zip(problem.keys, _statuses(sheet, problem, redundancy, hidden), strict=True))
    return {key: statuses[key] for key in _by_stream(sheet, problem.keys)}


def check_choices(method: str, solver: str, contamination: Contamination | None) -> Contamination:
    for kind, choice, known in (("method", method, METHODS), ("solver", solver, SOLVERS)):
        if choice not in known:
            raise InputError(f'There is no {kind} "{choice}".{suggest(choice, known)}')
    mixture = contamination or Contamination()
    if mixture.penalty < 1:
        raise InputError(
            f"With w = {mixture.w:g} and ratio = {mixture.ratio:g}, nearly every reading would count as a "
            "gross error. w is the share of sound readings: raise it, or the ratio."
        )
    return mixture


def _global_test(problem: Problem, plain: Array, redundancy: Redundancy) -> GlobalTest:
    """The least sum of squares, with a degree of freedom for each balance or bound that checks readings."""
    if problem.at_bound(plain).any():
        redundancy = Redundancy(problem, plain).with_bounds(np.ones(len(plain)))
    return GlobalTest.of(float(np.sum(problem.errors(plain) ** 2)), redundancy.projection.rank)


def _prepare(sheet: Flowsheet) -> _Prepared:
    check_nodes(sheet)
    problem = formulate(sheet)
    check_fixed(sheet, problem)
    check_sizes(sheet, problem)
    relative = np.zeros(len(problem.guess), bool)
    for basis, *others in _without_basis(sheet):
        relative[[basis, *others]] = True
        problem = problem.holding(np.arange(len(relative)) == basis, problem.guess)
    return _Prepared(problem, first_point(problem, ends_of(sheet), len(sheet.grades)), relative)


def _without_basis(sheet: Flowsheet) -> list[list[int]]:
    """The unmeasured flows of each part of the plant that has no flow to set their scale, feeds first.

    Zero flows would fit any grades there, so one flow is held while the rest is solved.
    """
    streams = list(sheet.streams.values())
    flows = [sheet.readings.get(Key(stream.name, "flow")) for stream in streams]
    if not sheet.grades or sheet.equations or all(flows):
        return []
    import networkx as nx

    parts = nx.utils.UnionFind()
    for stream, flow in zip(streams, flows, strict=True):
        if flow != (0, 0):
            parts.union(*filter(None, (stream.source, stream.target)))
    part_of = [parts[stream.source or stream.target] for stream in streams]
    scaled = {part for part, flow in zip(part_of, flows, strict=True) if flow and flow != (0, 0)}
    groups: dict[str, list[int]] = {}
    for k in sorted(range(len(streams)), key=lambda k: streams[k].source is not None):
        if part_of[k] not in scaled and flows[k] is None:
            groups.setdefault(part_of[k], []).append(k)
    return list(groups.values())


def _statuses(sheet: Flowsheet, problem: Problem, redundancy: Redundancy, hidden: Mask) -> list[Status]:
    redundant = redundancy.redundant[problem.read_at].tolist()
    return [
        ("redundant" if checked else "nonredundant")
        if key in sheet.readings
        else ("unobservable" if unknown else "observable")
        for key, checked, unknown in zip(problem.keys, redundant, hidden.tolist(), strict=False)
    ]


def _by_stream(sheet: Flowsheet, keys: tuple[Key, ...]) -> list[Key]:
    count, size = len(sheet.streams), len(sheet.streams) * len(sheet.quantities)
    return [*(key for first in range(count) for key in keys[first:size:count]), *keys[size:]]
