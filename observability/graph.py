"""The system digraph: an edge runs from each state or sensor to the states in its equation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ..models import Model, System
from .problem import Problem, Unknowns, pose

if TYPE_CHECKING:
    import networkx as nx

Pattern: TypeAlias = Any  # a boolean scipy.sparse.csr_array
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Digraph:
    """`pattern` has a row for each state and then each sensor, and a column for each state.

    `states` includes `unknowns`.
    """

    name: str
    states: tuple[str, ...]
    unknowns: frozenset[str]
    sensors: tuple[str, ...]
    pattern: Pattern

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The states, then the sensors. A sensor on the state x is the node y(x)."""
        states, taken = set(self.states), {*self.states, *self.sensors}
        nodes = list(self.states)
        for sensor in self.sensors:
            node = sensor
            while sensor in states and node in taken:
                node = f"y({node})"
            taken.add(node)
            nodes.append(node)
        return tuple(nodes)

    @property
    def edges(self) -> list[tuple[str, str]]:
        sources, targets = self.pattern.nonzero()
        return list(zip(self.named(sources), self.named(targets), strict=True))

    @cached_property
    def labels(self) -> Indices:
        """The number of each state's strongly connected component."""
        return strong_labels(self.pattern[: len(self.states)])

    @cached_property
    def components(self) -> tuple[tuple[str, ...], ...]:
        """The strongly connected components of the states."""
        members: list[list[str]] = [[] for _ in range(self.labels.max(initial=-1) + 1)]
        for state, label in zip(self.states, self.labels.tolist(), strict=True):
            members[label].append(state)
        return tuple(map(tuple, members))

    @property
    def roots(self) -> tuple[tuple[str, ...], ...]:
        """The components that no other state's equation contains. Each needs a sensor."""
        return tuple(self.components[k] for k in self.root_labels(np.ones(len(self.states), bool)))

    def root_labels(self, among: Mask) -> Indices:
        """The components within `among` that have no edge from another one within it."""
        sources, targets = self.pattern[: len(self.states)].nonzero()
        entering = among[sources] & (self.labels[sources] != self.labels[targets])
        return np.setdiff1d(self.labels[among], self.labels[targets[entering]])

    def named(self, indices: Indices) -> tuple[str, ...]:
        return tuple(map(self.nodes.__getitem__, indices.tolist()))

    def to_networkx(self) -> "nx.DiGraph":
        """Each node has a `role` (state, unknown or sensor) and a `variable`, and states a `component`."""
        import networkx as nx

        graph = nx.DiGraph(name=self.name)
        for state, label in zip(self.states, self.labels.tolist(), strict=True):
            role = "unknown" if state in self.unknowns else "state"
            graph.add_node(state, role=role, variable=state, component=label)
        for node, sensor in zip(self.nodes[len(self.states) :], self.sensors, strict=True):
            graph.add_node(node, role="sensor", variable=sensor)
        graph.add_edges_from(self.edges)
        return graph


def digraph(model: Model, sensors: Iterable[str] | None = None, unknowns: Unknowns = ()) -> Digraph:
    """The digraph of a model with its unknowns as states. The sensors default to its outputs."""
    return graph_of(pose(model, sensors, unknowns))


def graph_of(problem: Problem) -> Digraph:
    system = problem.system
    pattern = dependencies(system, ca.vertcat(system.rates, system.expressions(problem.sensors)))
    return Digraph(system.name, system.states, frozenset(problem.added), problem.sensors, pattern)


def dependencies(system: System, expressions: ca.SX) -> Pattern:
    """Which states each expression depends on, directly or through algebraic variables."""
    n, rows = len(system.states), expressions.numel()
    both = sparsity(ca.vertcat(expressions, system.residuals), ca.vertcat(system.x, system.z))
    if not system.algebraics:
        return both
    equations = both[rows:]
    equations = equations[match_columns(equations[:, n:])]  # row k now fixes algebraic variable k
    blocks = strong_labels(equations[:, n:])
    member = indicator(blocks)
    direct, uses = (member.T @ equations[:, :n]).tocsr(), (member.T @ equations[:, n:] @ member).tocsr()
    needs = {block: set(used) - {block} for block, used in enumerate(neighbours(uses))}
    reach = [set(states) for states in neighbours(direct)]
    for block in TopologicalSorter(needs).static_order():
        reach[block].update(*(reach[used] for used in needs[block]))
    through = both[:rows, n:] @ member @ pattern_of([list(states) for states in reach], n)
    return (both[:rows, :n] + through).tocsr().sorted_indices()


def sparsity(expressions: ca.SX, symbols: ca.SX) -> Pattern:
    shape = expressions.numel(), symbols.numel()
    if not all(shape):
        return sparse.csr_array(shape, dtype=bool)
    found = ca.jacobian_sparsity(ca.densify(expressions), symbols)
    return sparse.csc_array((np.ones(found.nnz(), bool), found.row(), found.colind()), shape=shape).tocsr()


def pattern_of(rows: Sequence[Sequence[int]], width: int) -> Pattern:
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.fromiter((column for row in rows for column in row), np.intp)
    return sparse.csr_array((np.ones(len(columns), bool), columns, starts), shape=(len(rows), width))


def neighbours(pattern: Pattern) -> list[list[int]]:
    starts, columns = pattern.indptr.tolist(), pattern.indices.tolist()
    return [columns[starts[k] : starts[k + 1]] for k in range(pattern.shape[0])]


def indicator(labels: Indices) -> Pattern:
    """A row for each item, true in the column of its label."""
    count = len(labels)
    shape = count, labels.max(initial=-1) + 1
    return sparse.csr_array((np.ones(count, bool), labels, np.arange(count + 1)), shape=shape)


def strong_labels(square: Pattern) -> Indices:
    if not square.shape[0]:
        return np.zeros(0, np.intp)
    return np.asarray(csgraph.connected_components(square, connection="strong")[1], np.intp)


def match_columns(pattern: Pattern) -> Indices:
    """The row of each column in a maximum matching, or -1."""
    if not pattern.nnz:
        return np.full(pattern.shape[1], -1, np.intp)
    return np.asarray(csgraph.maximum_bipartite_matching(pattern.tocsr(), perm_type="row"), np.intp)


def reached(sources: Indices, targets: Indices, count: int, starts: Indices) -> Mask:
    """Which of `count` nodes the edges lead to from `starts`, these included."""
    rows, columns = np.r_[sources, np.full(len(starts), count)], np.r_[targets, starts]
    graph = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(count + 1, count + 1))
    found = np.zeros(count + 1, bool)
    found[csgraph.breadth_first_order(graph, count, return_predecessors=False)] = True
    return found[:count]
