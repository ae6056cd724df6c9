"""Lin's structural test, with a proof either way."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .graph import Digraph, Indices, Mask, Pattern, indicator, match_columns, neighbours, reached


@dataclass(frozen=True)
class Bud:
    """A cycle of states, reached by the distinguished edge from `origin` to the first of them."""

    origin: str
    cycle: tuple[str, ...]

    @property
    def distinguished_edge(self) -> tuple[str, str]:
        return self.origin, self.cycle[0]

    @property
    def edges(self) -> list[tuple[str, str]]:
        return list(pairwise((*self.cycle, self.cycle[0])))


@dataclass(frozen=True)
class Cactus:
    """A path from a sensor, and buds. Each hangs from the stem, short of its top, or from an earlier bud."""

    stem: tuple[str, ...]
    buds: tuple[Bud, ...] = ()

    @property
    def nodes(self) -> tuple[str, ...]:
        return (*self.stem, *(node for bud in self.buds for node in bud.cycle))


@dataclass(frozen=True)
class Structure:
    """The structural verdict on `graph`.

    If it is observable, `cacti` span it. If not, no sensor has a path to `unreachable`, or the states in
    `competing` appear only in the equations of `contested`, which are fewer. Losing one of the sensors in
    `critical` would put more states out of reach or in competition.
    """

    graph: Digraph
    cacti: tuple[Cactus, ...]
    unreachable: tuple[str, ...]
    competing: tuple[str, ...]
    contested: tuple[str, ...]
    critical: tuple[str, ...]

    @property
    def observable(self) -> bool:
        return not self.unreachable and not self.competing

    @property
    def unobservable(self) -> tuple[str, ...]:
        hidden = {*self.unreachable, *self.competing}
        return tuple(state for state in self.graph.states if state in hidden)


def structural_test(graph: Digraph, *, proof: bool = True) -> Structure:
    """Whether linear models with this digraph are observable, for almost all values of their entries.

    They are if the sensors reach every state, and each state can be matched to an equation of its own.
    Without `proof`, no cacti are built.
    """
    n = len(graph.states)
    seen = seen_by_sensors(graph)
    live = np.flatnonzero(seen)
    rows = np.r_[live, n : len(graph.nodes)]
    pattern = graph.pattern[rows][:, live]
    matched = match_columns(pattern)
    competing, contested = shortage(pattern, matched)
    is_observable = seen.all() and not len(competing)
    return Structure(
        graph,
        _cacti(graph, matched) if is_observable and proof else (),
        unreachable=graph.named(np.flatnonzero(~seen)),
        competing=graph.named(live[competing]),
        contested=graph.named(rows[contested]),
        critical=_critical(graph, seen, pattern, matched),
    )


def seen_by_sensors(graph: Digraph) -> Mask:
    n, count = len(graph.states), len(graph.nodes)
    sources, targets = graph.pattern.nonzero()
    return reached(sources, targets, count, np.arange(n, count))[:n]


def shortage(pattern: Pattern, matched: Indices) -> tuple[Indices, Indices]:
    """The columns that some maximum matching leaves out, and their rows (Dulmage and Mendelsohn)."""
    rows, columns = pattern.nonzero()
    partner = _inverse(matched, pattern.shape[0])[rows]
    short = reached(columns[partner >= 0], partner[partner >= 0], len(matched), np.flatnonzero(matched < 0))
    return np.flatnonzero(short), np.unique(rows[short[columns]])


def _inverse(matched: Indices, count: int) -> Indices:
    inverse = np.full(count, -1, np.intp)
    inverse[matched[matched >= 0]] = np.flatnonzero(matched >= 0)
    return inverse


def _critical(graph: Digraph, seen: Mask, pattern: Pattern, matched: Indices) -> tuple[str, ...]:
    """The sensors that every maximum matching uses, or that alone read some root component."""
    is_critical = np.ones(pattern.shape[0], bool)
    is_critical[shortage(pattern.T, _inverse(matched, pattern.shape[0]))[0]] = False
    is_critical = is_critical[len(matched) :]
    reads = (graph.pattern[len(graph.states) :] @ indicator(graph.labels))[:, graph.root_labels(seen)]
    sensors, roots = reads.nonzero()
    is_critical[sensors[np.bincount(roots)[roots] == 1]] = True
    return tuple(graph.sensors[k] for k in np.flatnonzero(is_critical))


def _cacti(graph: Digraph, matched: Indices) -> tuple[Cactus, ...]:
    """A full matching is disjoint stems and cycles. Each cycle joins the first cactus to reach it."""
    n, names = len(graph.states), graph.nodes
    following, targets = _inverse(matched, len(names)).tolist(), neighbours(graph.pattern)
    owner = [-1] * len(names)

    def claim(node: int, sensor: int) -> list[int]:
        path = []
        while node >= 0 and owner[node] < 0:
            owner[node] = sensor
            path.append(node)
            node = following[node]
        return path

    stems = {sensor: claim(sensor, sensor) for sensor in range(n, len(names))}
    buds: dict[int, list[Bud]] = {sensor: [] for sensor in stems}
    queue = deque(node for stem in stems.values() for node in stem)
    while queue:
        node = queue.popleft()
        sensor = owner[node]
        for target in targets[node]:
            if cycle := claim(target, sensor):
                queue.extend(cycle)
                if node == stems[sensor][-1]:  # no bud hangs from a top: the stem runs on round the cycle
                    stems[sensor] += cycle
                else:
                    buds[sensor].append(Bud(names[node], tuple(names[k] for k in cycle)))
    return tuple(
        Cactus(tuple(names[k] for k in stem), tuple(buds[sensor]))
        for sensor, stem in stems.items()
        if len(stem) > 1
    )


def spans(graph: Digraph, cacti: Iterable[Cactus]) -> bool:
    """Whether these are disjoint cacti of the graph that cover every state, which proves it observable."""
    edges, sensors = set(graph.edges), set(graph.nodes[len(graph.states) :])
    covered: list[str] = []
    for cactus in cacti:
        if not cactus.stem or cactus.stem[0] not in sensors or not edges.issuperset(pairwise(cactus.stem)):
            return False
        origins = set(cactus.stem[:-1])
        for bud in cactus.buds:
            if bud.origin not in origins or not edges.issuperset([bud.distinguished_edge, *bud.edges]):
                return False
            origins.update(bud.cycle)
        covered += cactus.nodes
    return len(set(covered)) == len(covered) and set(covered) >= set(graph.states)
