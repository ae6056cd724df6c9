"""A layered layout, after Sugiyama, in which each box of nodes keeps a rectangle to itself."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .ordering import Layers, untangle

XY: TypeAlias = tuple[float, float]

HEIGHT, PADDING = 26.0, 11.0
_NODE_GAP, _EDGE_GAP, _LAYER_GAP, _PORT_GAP = 20.0, 11.0, 44.0, 13.0


@dataclass(frozen=True)
class Slot:
    """The room that a node takes: its width, more on its right, and the box that it is in, or -1."""

    width: float
    aside: float
    box: int


@dataclass(frozen=True)
class Layout:
    """y runs down. A route is the points at which an edge leaves or enters a layer, from the top."""

    centres: Sequence[XY]
    routes: Sequence[Sequence[XY]]
    boxes: Mapping[int, tuple[float, float, float, float]]
    width: float
    height: float


def lay_out(slots: Sequence[Slot], edges: Sequence[tuple[int, int]]) -> Layout:
    """Place the nodes so that every edge, of which none may close a cycle, points down."""
    levels = _levels(slots, edges)
    items, chains = list(slots), []
    for upper, lower in edges:  # an edge takes a slot of no width in each layer that it passes
        passed = range(levels[upper] + 1, levels[lower])
        chains.append([upper, *range(len(items), len(items) + len(passed)), lower])
        items += [Slot(0, 0, slots[upper].box if slots[upper].box == slots[lower].box else -1)] * len(passed)
        levels += passed
    links = [link for chain in chains for link in pairwise(chain)]
    layers = untangle(levels, [item.box for item in items], links)
    x, sides = _across(items, layers, links)

    reach = [0.0] * len(layers)
    for upper, lower in links:
        reach[levels[lower]] = max(reach[levels[lower]], abs(x[upper] - x[lower]))
    tops: dict[int, int] = {}
    bottoms: dict[int, int] = {}
    for level, layer in enumerate(layers):
        for box in {items[item].box for item in layer} - {-1}:
            tops.setdefault(box, level)
            bottoms[box] = level
    y = [PADDING + HEIGHT / 2]
    for level in range(1, len(layers)):
        borders = (level in tops.values()) + (level - 1 in bottoms.values())
        y.append(y[-1] + HEIGHT + max(_LAYER_GAP + borders * PADDING / 2, min(reach[level] / 4, 110)))

    leaving = _ports(items, x, [(chain[0], chain[1]) for chain in chains])
    entering = _ports(items, x, [(chain[-1], chain[-2]) for chain in chains])
    routes = []
    for chain, first, last in zip(chains, leaving, entering, strict=True):
        middle = [
            (x[item], y[levels[item]] + half) for item in chain[1:-1] for half in (-HEIGHT / 2, HEIGHT / 2)
        ]
        routes.append(
            [(first, y[levels[chain[0]]] + HEIGHT / 2), *middle, (last, y[levels[chain[-1]]] - HEIGHT / 2)]
        )
    margin = HEIGHT / 2 + PADDING
    boxes = {
        box: (left, y[tops[box]] - margin, right, y[bottoms[box]] + margin)
        for box, (left, right) in sides.items()
    }
    rights = [x[k] + item.width / 2 + item.aside for k, item in enumerate(items)] + [
        box[2] for box in boxes.values()
    ]
    centres = [(x[k], y[levels[k]]) for k in range(len(slots))]
    return Layout(centres, routes, boxes, max(rights, default=0), y[-1] + margin)


class _Program:
    """A linear program in named variables that are all at least 0."""

    def __init__(self) -> None:
        self._costs: dict[Hashable, float] = defaultdict(float)
        self._rows: list[tuple[Sequence[tuple[Hashable, float]], float]] = []

    def charge(self, key: Hashable, cost: float) -> None:
        self._costs[key] += cost

    def apart(self, low: Hashable, high: Hashable, gap: float, cost: float = 0.0) -> None:
        """high - low is at least `gap`, and each unit of it has this cost."""
        self._rows.append(([(high, 1), (low, -1)], gap))
        self.charge(high, cost)
        self.charge(low, -cost)

    def near(self, key: Hashable, others: Sequence[Hashable], cost: float) -> None:
        """Each unit of distance from the mean of `others` has this cost."""
        distance = ("distance", len(self._rows))
        self.charge(distance, cost)
        for sign in (1, -1):
            self._rows.append(([(distance, 1), (key, sign), *((k, -sign / len(others)) for k in others)], 0))

    def solve(self) -> dict[Hashable, float]:
        from scipy.optimize import linprog

        if not self._rows:
            return dict.fromkeys(self._costs, 0.0)
        index = {key: k for k, key in enumerate(self._costs)}
        entries = [
            (-value, row, index[key]) for row, (terms, _) in enumerate(self._rows) for key, value in terms
        ]
        values, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(self._rows), len(index)), dtype=float)
        result = linprog(list(self._costs.values()), matrix, [-gap for _, gap in self._rows])
        return dict(zip(index, result.x.tolist(), strict=True))


def _levels(slots: Sequence[Slot], edges: Sequence[tuple[int, int]]) -> list[int]:
    """The layers with the least total length of edges. The program's corners are whole numbers."""
    program = _Program()
    for node in range(len(slots)):
        program.charge(node, 1e-4)
    for upper, lower in edges:
        program.apart(upper, lower, 1, cost=4 if slots[upper].box == slots[lower].box >= 0 else 1)
    solved = program.solve()
    return [round(solved[node]) for node in range(len(slots))]


def _across(
    items: Sequence[Slot], layers: Layers, links: Sequence[tuple[int, int]]
) -> tuple[list[float], dict[int, XY]]:
    """Each item's x and each box's two sides: long edges straight, and nodes amid their neighbours."""
    program = _Program()
    for k, item in enumerate(items):
        program.apart("edge", k, item.width / 2)
        program.apart(k, "far edge", item.width / 2 + item.aside, cost=0)
        if item.box >= 0:
            program.apart(("left", item.box), k, item.width / 2 + PADDING)
            program.apart(k, ("right", item.box), item.width / 2 + item.aside + PADDING)
    program.apart("edge", "far edge", 0, cost=1)
    program.charge("edge", 1e-3)
    boxes = sorted({item.box for item in items} - {-1})
    for box in boxes:
        program.apart("edge", ("left", box), 0)
        program.apart(("left", box), ("right", box), 0, cost=1)
    for layer in layers:
        for a, b in pairwise(layer):
            left, right = items[a], items[b]
            low, high, gap = (a, left.width / 2 + left.aside), (b, right.width / 2), _EDGE_GAP
            if left.width and right.width:
                gap = _NODE_GAP
            if left.box != right.box:
                low = (("right", left.box), 0) if left.box >= 0 else low  # type: ignore[assignment]
                high = (("left", right.box), 0) if right.box >= 0 else high  # type: ignore[assignment]
            program.apart(low[0], high[0], low[1] + gap + high[1])
    around: dict[tuple[int, bool], list[Hashable]] = defaultdict(list)
    for a, b in links:
        program.near(a, [b], (1, 1.5, 8)[(not items[a].width) + (not items[b].width)])
        around[a, True].append(b)
        around[b, False].append(a)
    for (node, _), others in around.items():
        if len(others) > 1:
            program.near(node, others, 0.4)
    solved = program.solve()
    sides = {box: (solved["left", box], solved["right", box]) for box in boxes}
    return [solved[k] for k in range(len(items))], sides


def _ports(items: Sequence[Slot], x: Sequence[float], ends: Sequence[tuple[int, int]]) -> list[float]:
    """Where each edge meets its node: side by side, in the order of where the edges go."""
    by_node = defaultdict(list)
    for edge, (node, towards) in enumerate(ends):
        by_node[node].append((x[towards], edge))
    ports = [0.0] * len(ends)
    for node, edges in by_node.items():
        room = max(items[node].width / 2 - 11, 4)
        gap = min(_PORT_GAP, 2 * room / max(len(edges) - 1, 1))
        slack = room - gap * (len(edges) - 1) / 2
        edges.sort()
        offsets = gap * (np.arange(len(edges)) - (len(edges) - 1) / 2)
        wishes = [towards - x[node] - offset for (towards, _), offset in zip(edges, offsets, strict=True)]
        # Shift the lot a little, if that makes an edge which passes layers run straight.
        shifts = [
            wish for wish, (_, edge) in zip(wishes, edges, strict=True) if not items[ends[edge][1]].width
        ]
        shift = min((wish for wish in shifts if abs(wish) <= slack), key=abs, default=0.0)
        for (_, edge), offset in zip(edges, offsets, strict=True):
            ports[edge] = float(x[node] + shift + offset)
    return ports
