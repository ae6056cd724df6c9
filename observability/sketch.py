"""What a drawing shows: the digraph with its findings marked, condensed if it is large."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
from scipy.sparse import csgraph

from .canvas import printable
from .graph import Digraph, pattern_of, strong_labels
from .structure import Cactus

Part: TypeAlias = Literal["stem", "bud", "distinguished"]
Mark: TypeAlias = tuple[int, Part]  # the number of a cactus, and the part of it

MOST_NODES, MOST_EDGES = 60, 160
_LONGEST_NAME = 36


@dataclass(frozen=True)
class Node:
    label: str
    role: Literal["state", "unknown", "sensor"]
    status: Literal["", "competing", "unobservable"]
    mark: Mark | None
    component: int  # -1 if it is not boxed
    is_root: bool
    depth: float  # the fewest edges from a sensor
    count: int = 1


@dataclass(frozen=True)
class Sketch:
    nodes: Sequence[Node]
    edges: dict[tuple[int, int], Mark | None]
    note: str = ""


def sketch(
    graph: Digraph, cacti: Sequence[Cactus], unobservable: Collection[str], competing: Collection[str]
) -> Sketch:
    """Every node and edge of the graph."""
    n, index = len(graph.states), {name: k for k, name in enumerate(graph.nodes)}
    sources, targets = graph.pattern.nonzero()
    edges: dict[tuple[int, int], Mark | None] = dict.fromkeys(
        zip(sources.tolist(), targets.tolist(), strict=True)
    )
    marks: dict[str, Mark] = {}
    for number, cactus in enumerate(cacti):
        parts: dict[Part, list[tuple[str, str]]] = {
            "distinguished": [bud.distinguished_edge for bud in cactus.buds],
            "bud": [edge for bud in cactus.buds for edge in bud.edges],
            "stem": list(pairwise(cactus.stem)),
        }
        for part, pairs in parts.items():
            edges |= {(index[a], index[b]): (number, part) for a, b in pairs}
            marks |= dict.fromkeys(
                (name for pair in pairs for name in pair if part != "distinguished"), (number, part)
            )
    hidden, short = set(unobservable), set(competing)
    sizes, roots = np.bincount(graph.labels).tolist(), set(graph.root_labels(np.ones(n, bool)).tolist())
    labels = [*graph.labels.tolist(), *[-1] * len(graph.sensors)]
    nodes = [
        Node(
            name,
            "sensor" if k >= n else "unknown" if name in graph.unknowns else "state",
            "unobservable" if name in hidden else "competing" if name in short else "",
            marks.get(name),
            label if label in roots or (label >= 0 and sizes[label] > 1) else -1,
            label in roots,
            depth,
        )
        for k, (name, label, depth) in enumerate(zip(graph.nodes, labels, _depths(graph), strict=True))
    ]
    return Sketch(nodes, edges)


def _depths(graph: Digraph) -> list[float]:
    """What no sensor reaches is measured from the root components, and comes after the rest."""
    n, count = len(graph.states), len(graph.nodes)
    square = graph.pattern.astype(float)
    square.resize((count, count))
    square.indices, square.indptr = square.indices.astype(np.int32), square.indptr.astype(np.int32)
    depths = np.full(count, np.inf)
    firsts = np.unique(graph.labels, return_index=True)[1]
    for starts in (np.arange(n, count), firsts[graph.root_labels(np.ones(n, bool))]):
        if len(starts) and np.isinf(depths).any():
            offset = depths[np.isfinite(depths)].max(initial=-1) + 1
            found = csgraph.dijkstra(square, indices=starts, unweighted=True, min_only=True)
            depths = np.where(np.isinf(depths), found + offset, depths)
    return list(depths.tolist())


def condensed(full: Sketch) -> Sketch:
    """The sketch itself if it is small, or else one whose nodes stand for components or for bands."""
    if _fits(full):
        return full
    note = f"Condensed from {len(full.nodes):,} nodes and {len(full.edges):,} edges: "
    few = sum(node.role == "sensor" for node in full.nodes) <= 12
    keys: list[Hashable] = [
        (node.role, node.status, node.component)
        if node.component >= 0
        else "sensors"
        if node.role == "sensor" and not few
        else k
        for k, node in enumerate(full.nodes)
    ]
    if len(set(keys)) <= MOST_NODES:
        merged = _merged(full, keys, note + "a node stands for a strongly connected component.")
        if _fits(merged):
            return merged
    depths = np.array([node.depth for node in full.nodes])
    edges_of_bands = np.unique(np.quantile(depths, np.linspace(0, 1, 6)[1:-1]))
    bands = np.searchsorted(edges_of_bands, depths).tolist()
    keys = [(node.role, node.status, band) for node, band in zip(full.nodes, bands, strict=True)]
    return _merged(
        full, keys, note + "a node stands for variables about as far from the sensors.", boxed=False
    )


def _fits(view: Sketch) -> bool:
    return len(view.nodes) <= MOST_NODES and len({frozenset(edge) for edge in view.edges}) <= MOST_EDGES


def _merged(full: Sketch, keys: Sequence[Hashable], note: str, boxed: bool = True) -> Sketch:
    members: dict[Hashable, list[Node]] = defaultdict(list)
    for key, node in zip(keys, full.nodes, strict=True):
        members[key].append(node)
    number = {key: k for k, key in enumerate(members)}
    group = [number[key] for key in keys]
    nodes = []
    for first, *others in members.values():
        more = f" and {len(others):,} more" if others else ""
        component, is_root = (first.component, first.is_root) if boxed else (-1, False)
        depth = min(node.depth for node in (first, *others))
        nodes.append(
            Node(
                shown(first.label) + more,
                first.role,
                first.status,
                None,
                component,
                is_root,
                depth,
                1 + len(others),
            )
        )
    pairs = {(group[a], group[b]) for a, b in full.edges}
    return Sketch(
        nodes, dict.fromkeys(sorted((a, b) for a, b in pairs if a != b or nodes[a].count == 1)), note
    )


def shown(name: str) -> str:
    """A name as it is drawn. The end of a long one tells most."""
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[:10]}…{text[11 - _LONGEST_NAME :]}"


def downwards(view: Sketch) -> list[tuple[int, int]]:
    """Each edge between two nodes, turned where needed to point down and so close no cycle."""
    rows: list[list[int]] = [[] for _ in view.nodes]
    for a, b in view.edges:
        rows[a].append(b)
    labels = strong_labels(pattern_of(rows, len(rows)))
    key = [(node.depth, k) for k, node in enumerate(view.nodes)]
    return [(b, a) if labels[a] == labels[b] and key[b] < key[a] else (a, b) for a, b in view.edges if a != b]
