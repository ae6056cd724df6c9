"""The cheapest candidates that make a digraph structurally observable."""

import heapq
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..models.system import Array
from .graph import Digraph, Pattern, indicator, match_columns, neighbours
from .structure import seen_by_sensors, shortage

MOST_VARIABLES = 20_000
_SECONDS = 5.0


def unread_roots(graph: Digraph, candidates: Pattern) -> Pattern:
    """A row for each root component that no sensor reads, true for the candidates that would."""
    return (candidates @ indicator(graph.labels))[:, graph.root_labels(~seen_by_sensors(graph))].T.tocsr()


def cheapest_cover(graph: Digraph, candidates: Pattern, costs: Array) -> tuple[list[int], bool]:
    """The candidates to add, and whether they are proved the cheapest. All together must suffice.

    Each unread root component needs one, and each state that competes needs an equation of its own.
    """
    roots = unread_roots(graph, candidates)
    competing, contested = shortage(graph.pattern, match_columns(graph.pattern))
    equations, readings = graph.pattern[contested][:, competing], candidates[:, competing]
    chosen = _greedy(roots, equations, readings, costs)
    most_roots = np.bincount(roots.indices, minlength=1).max() or 1
    fewest = max(len(competing) - len(contested), -(-roots.shape[0] // most_roots))
    if not chosen or costs[chosen].sum() <= fewest * costs.min() * (1 + 1e-12):
        return chosen, True
    if roots.nnz + equations.nnz + readings.nnz > MOST_VARIABLES:
        return chosen, False
    solved, is_proved = solve_cover(roots, costs, equations, readings)
    is_better = solved is not None and (is_proved or costs[solved].sum() < costs[chosen].sum())
    return (solved or []) if is_better else chosen, is_proved


def solve_cover(
    needs: Pattern, costs: Array, equations: Pattern = None, readings: Pattern = None
) -> tuple[list[int] | None, bool]:
    """The integer program: one candidate from each row of `needs`, at the least cost.

    With `equations`, every column is also matched to one of its rows, or to a chosen row of `readings`.
    The matching is a flow, so only the choices need be whole numbers.
    """
    from scipy.optimize import milp

    count, flows = len(costs), 0
    constraints = [(needs.astype(float), 1.0, np.inf)]
    if equations is not None and equations.shape[1]:
        both = sparse.vstack([readings, equations])
        rows, columns = both.nonzero()
        flows = len(rows)
        supply, demand = (
            sparse.csr_array((np.ones(flows), (ends, count + np.arange(flows))), shape=(size, count + flows))
            for ends, size in ((rows, both.shape[0]), (columns, both.shape[1]))
        )
        capacity = (np.arange(both.shape[0]) >= count).astype(float)
        opened = sparse.csr_array((np.ones(count), (np.arange(count),) * 2), shape=supply.shape)
        constraints[0][0].resize((needs.shape[0], count + flows))
        constraints += [(supply - opened, -np.inf, capacity), (demand, 1.0, 1.0)]  # type: ignore[list-item]
    result = milp(
        np.r_[costs / costs.min(), np.zeros(flows)],
        integrality=np.r_[np.ones(count), np.zeros(flows)],
        bounds=(0, 1),
        constraints=constraints,
        options={"mip_rel_gap": 0, "time_limit": _SECONDS},
    )
    return None if result.x is None else np.flatnonzero(result.x[:count] > 0.5).tolist(), result.status == 0


def _greedy(roots: Pattern, equations: Pattern, readings: Pattern, costs: Array) -> list[int]:
    """Read the roots at the least cost for each, then complete the matching from the cheapest up."""
    matching = _Matching(neighbours(equations), match_columns(equations).tolist())
    reads, hits = neighbours(readings), neighbours(roots.T.tocsr())
    prices, unread, chosen = costs.tolist(), set(range(roots.shape[0])), []

    def merit(k: int) -> tuple[float, int, int]:
        gain = len(unread.intersection(hits[k]))
        return prices[k] / gain if gain else np.inf, matching.distance(reads[k]), k

    queue = sorted(merit(k) for k in np.unique(roots.indices).tolist())
    while unread:
        stale = heapq.heappop(queue)
        if (fresh := merit(stale[2])) > stale:
            heapq.heappush(queue, fresh)
        else:
            chosen.append(stale[2])
            unread.difference_update(hits[stale[2]])
            matching.add(reads[stale[2]])
    others = set(readings.nonzero()[0].tolist()) - set(chosen)
    for k in sorted(others, key=lambda k: (prices[k], matching.distance(reads[k]), k)):
        if matching.missing and matching.add(reads[k]):
            chosen.append(k)
    return sorted(chosen)


class _Matching:
    """A maximum matching of columns to rows, kept so as rows are added."""

    def __init__(self, rows: list[list[int]], owners: list[int]) -> None:
        self._rows, self._owners = rows, owners
        self._hopeless: set[int] = set()
        self.missing = owners.count(-1)

    def distance(self, row: Sequence[int]) -> int:
        """0 if the row has a free column, 1 if it may free one, and 2 if it cannot."""
        return 0 if any(self._owners[column] < 0 for column in row) else 1 + self._hopeless.issuperset(row)

    def add(self, row: list[int]) -> bool:
        """Add the row if it makes the matching larger."""
        before = {column: -1 for column in row if column not in self._hopeless}
        queue = deque(before if self.missing else ())
        while queue:
            column = queue.popleft()
            if self._owners[column] < 0:
                self._rows.append(row)
                while column >= 0:
                    previous = before[column]
                    self._owners[column] = self._owners[previous] if previous >= 0 else len(self._rows) - 1
                    column = previous
                self.missing -= 1
                return True
            for other in self._rows[self._owners[column]]:
                if other not in before and other not in self._hopeless:
                    before[other] = column
                    queue.append(other)
        self._hopeless.update(before)
        return False
