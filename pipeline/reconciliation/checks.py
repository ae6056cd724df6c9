"""Mistakes in a flowsheet that can be found before it is solved."""

import difflib

import numpy as np
from scipy import sparse

from ...models.errors import InputError, listing
from .equations import incidence
from .flowsheet import Flowsheet
from .problem import Problem, ends_of

_WIDEST_RANGE = 1e8


def check_nodes(sheet: Flowsheet) -> None:
    """A node that lacks an inlet or an outlet would force its flows to zero. It is usually a typo."""
    if not sheet.streams and not sheet.variables:
        raise InputError("The flowsheet is empty. Add its streams.")
    fed = {stream.target for stream in sheet.streams.values()}
    drained = {stream.source for stream in sheet.streams.values()}
    faulty = [node for node in sheet.nodes if node not in fed or node not in drained]
    touching = {
        node: [stream for stream in sheet.streams.values() if node in (stream.source, stream.target)]
        for node in faulty
    }
    faults = []
    # A misspelt name is used once, and can leave the right one short of a stream as well.
    for node in sorted(faulty, key=lambda node: len(touching[node]))[:5]:
        lacks, end = ("outlet", "to") if node in fed else ("inlet", "from")
        far_ends = {end for stream in touching[node] for end in (stream.source, stream.target)}
        others = [other for other in sheet.nodes if other not in far_ends]
        partners = {other for other in faulty if (other in fed) != (node in fed)}
        nearest = _nearest(node, others, partners)
        hint = f'Did you mean "{nearest}"? If' if nearest else "Check its spelling. If"
        faults.append(
            f'{touching[node][0].label}: node "{node}" has no {lacks}. '
            f"{hint} it is outside the plant, leave `{end}` empty."
        )
    if faults:
        raise InputError("\n".join(faults))


def _nearest(name: str, others: list[str], partners: set[str]) -> str | None:
    """The most alike name. A node that lacks the opposite end is the likelier one."""
    alike = {
        other: difflib.SequenceMatcher(None, name.casefold(), other.casefold()).ratio() for other in others
    }
    close = [other for other in others if alike[other] >= 0.5]
    return max(close, key=lambda other: alike[other] + 0.15 * (other in partners), default=None)


def check_sizes(sheet: Flowsheet, problem: Problem) -> None:
    """Refuse a reading so large that rounding would swamp the others, such as a logger's 3.4e38."""
    count = len(sheet.streams)
    for first in range(0, count * len(sheet.quantities), count or 1):
        part = slice(first, first + count)
        sizes = np.abs(problem.guess[part]) * (problem.measured | problem.fixed)[part]
        known = np.sort(sizes[sizes > 0])
        if len(known) > 1 and known[-1] > _WIDEST_RANGE * known[(len(known) - 1) // 2]:
            key = problem.keys[first + int(sizes.argmax())]
            raise InputError(
                f"{sheet.streams[key.stream].label}: the {key.quantity} {sheet.readings[key].value:g} is "
                f"over {_WIDEST_RANGE:g} times the usual one. If it stands for no reading, leave it empty."
            )


def check_fixed(sheet: Flowsheet, problem: Problem) -> None:
    """Refuse fixed values that no flows can satisfy, or that only empty streams can."""
    count, size = len(sheet.streams), len(sheet.streams) * len(sheet.quantities)
    if not np.any(problem.fixed[:size] & (problem.lower[:size] != 0)):
        return
    floors = np.where(problem.fixed[:count], -np.inf, problem.lower[:count])
    clash = _clash(sheet, problem, floors)
    if not clash and problem.fixed[count:size].any():
        flowing = problem.measured[:count] & (problem.guess[:count] > 4 * problem.scale[:count])
        flowing &= problem.fixed[count:size].reshape(-1, count).any(axis=0)
        clash = _clash(sheet, problem, np.where(flowing, 0.01 * problem.guess[:count], floors))
        clash = clash if sum(k >= count for k in clash) > 1 else []
    if clash:
        keys = [problem.keys[k] for k in clash]
        values = [
            f"{key.quantity} = {sheet.readings[key].value:.12g} in {sheet.streams[key.stream].label}"
            for key in keys
        ]
        raise InputError(
            f"These fixed values contradict the balances: {listing(values)}. "
            "An sd of 0 fixes a value: correct one of them, or give it an sd."
        )


def _clash(sheet: Flowsheet, problem: Problem, floors: np.ndarray) -> list[int]:
    """The fixed values in a contradiction, from the duals of the least total violation.

    The balances are linear in the flows f and the carried amounts m = f y, and so is a fixed grade.
    """
    from scipy.optimize import linprog

    count, kinds = len(sheet.streams), len(sheet.quantities)
    size = count * kinds
    fixed = np.flatnonzero(problem.fixed[:size])
    units = np.abs(problem.guess[:size]).reshape(kinds, count).max(axis=1)
    units = np.where(units > 0, units, 1.0)
    values, is_grade = problem.lower[fixed] / units[fixed // count], fixed >= count
    rows = np.arange(len(fixed))
    pins = sparse.csr_array((np.ones(len(fixed)), (rows, fixed)), (len(fixed), size))
    pins -= sparse.csr_array((values * is_grade, (rows, fixed % count)), pins.shape)
    balances = sparse.block_diag([incidence(ends_of(sheet))[1]] * kinds)
    slack = sparse.eye_array(len(fixed))
    lower = np.concatenate([floors / units[0], np.full(size - count, 0.0 if sheet.nonnegative else -np.inf)])
    result = linprog(
        np.concatenate([np.zeros(size), np.ones(2 * len(fixed))]),
        A_eq=sparse.block_array([[pins, slack, -slack], [balances, None, None]]),
        b_eq=np.concatenate([values * ~is_grade, np.zeros(balances.shape[0])]),
        bounds=[*((low, None) for low in lower), *[(0, None)] * (2 * len(fixed))],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not result.success or result.fun < 1e-9:
        return []
    return [int(k) for k in fixed[np.abs(result.eqlin.marginals[: len(fixed)]) > 1e-9]]
