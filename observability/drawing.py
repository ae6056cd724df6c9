"""Drawings of the digraph, which need no other program."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from . import exchange
from .canvas import Canvas, Label, Shape, Step, arrowhead, rounded, text_width
from .graph import Digraph
from .layout import HEIGHT, XY, Layout, Slot, lay_out
from .palette import BOX, INK, LINE, box_outline, edge_colour, node_colours
from .sketch import Mark, Node, Sketch, condensed, downwards, shown, sketch
from .structure import Cactus

_MARGIN, _SIZE, _SMALL, _LOOP = 16.0, 11.0, 9.5, 20.0


@dataclass(frozen=True, eq=False)
class Drawing:
    """`svg` and `png` are condensed if the graph is large. `dot` and `graphml` always hold all of it."""

    _graph: Digraph
    _full: Sketch

    @property
    def svg(self) -> str:
        return self._canvas.svg(f"Digraph of {self._graph.name}")

    @property
    def png(self) -> bytes:
        return self._canvas.png()

    @property
    def dot(self) -> str:
        return exchange.dot(self._graph.name, self._full)

    @property
    def graphml(self) -> str:
        return exchange.graphml(self._graph.name, self._full)

    @cached_property
    def _canvas(self) -> Canvas:
        return _paint(condensed(self._full))


def draw(
    graph: Digraph,
    cacti: Sequence[Cactus] = (),
    unobservable: Collection[str] = (),
    competing: Collection[str] = (),
) -> Drawing:
    """The digraph in layers, with its components boxed, and these cacti and states marked."""
    return Drawing(graph, sketch(graph, cacti, unobservable, competing))


def _paint(view: Sketch) -> Canvas:
    names = [shown(node.label) if node.count == 1 else node.label for node in view.nodes]
    slots = [
        Slot(
            max(text_width(name, _SIZE) + (30 if node.role == "unknown" else 22), 42),
            _LOOP * ((k, k) in view.edges),
            node.component,
        )
        for k, (name, node) in enumerate(zip(names, view.nodes, strict=True))
    ]
    # A line is an edge drawn from the top, its mark, and whether it has a head at the top and the bottom.
    lines: list[tuple[tuple[int, int], Mark | None, bool, bool]] = []
    for edge, turned in zip(
        (edge for edge in view.edges if edge[0] != edge[1]), downwards(view), strict=True
    ):
        is_mutual = view.edges[edge] is None and view.edges.get(edge[::-1], ()) is None
        if edge == turned or not is_mutual:
            lines.append((turned, view.edges[edge], is_mutual or edge != turned, edge == turned))
    layout = lay_out(slots, [line[0] for line in lines])
    legend = _legend(view, max(layout.width, 440))
    canvas = Canvas(
        max(layout.width, legend.width) + 2 * _MARGIN, layout.height + legend.height + 2 * _MARGIN
    )
    figure = Canvas()
    _boxes(figure, view, layout)
    for (_, mark, up, down), route in sorted(
        zip(lines, layout.routes, strict=True), key=lambda pair: bool(pair[0][1])
    ):
        _edge(figure, route, mark, up, down)
    for k, (node, (x, y)) in enumerate(zip(view.nodes, layout.centres, strict=True)):
        if (k, k) in view.edges:
            _loop(figure, (x + slots[k].width / 2 - 2 * (node.role == "unknown"), y), view.edges[k, k])
        _node(figure, node, names[k], (x, y), slots[k].width, HEIGHT)
    _paste(canvas, figure, (canvas.width - layout.width) / 2, _MARGIN)
    _paste(canvas, legend, (canvas.width - legend.width) / 2, _MARGIN + layout.height)
    return canvas


def _boxes(canvas: Canvas, view: Sketch, layout: Layout) -> None:
    roots = {node.component for node in view.nodes if node.is_root}
    for component, corners in layout.boxes.items():
        canvas.shapes.append(Shape(rounded(*corners, 8), box_outline(component in roots), BOX))


def _node(canvas: Canvas, node: Node, name: str, centre: XY, width: float, height: float) -> None:
    (x, y), (fill, outline, ink) = centre, node_colours(node)
    left, top, right, bottom = x - width / 2, y - height / 2, x + width / 2, y + height / 2
    steps: Sequence[Step] = rounded(left, top, right, bottom, 1.5 if node.role == "sensor" else 0.42 * height)
    if node.role == "unknown":
        cut = height / 3
        corners = [
            (left, y),
            (left + cut, top),
            (right - cut, top),
            (right, y),
            (right - cut, bottom),
            (left + cut, bottom),
        ]
        steps = [[corner] for corner in corners]
    canvas.shapes.append(
        Shape(steps, outline, fill, 1.7 if node.mark or node.status or node.count > 1 else 1.1)
    )
    canvas.labels += [Label(name, centre, _SIZE, ink)] * bool(name)


def _stroke(steps: Sequence[Step], mark: Mark | None) -> Shape:
    dashes = (4.0, 2.5) if mark and mark[1] == "distinguished" else None
    return Shape(steps, edge_colour(mark), width=2.2 if mark else 0.9, dashes=dashes)


def _edge(canvas: Canvas, route: Sequence[XY], mark: Mark | None, up: bool, down: bool) -> None:
    """Straight through each layer, and an S between layers, where no node is."""
    head = 8.5 if mark else 6.5
    (x0, y0), (x1, y1) = route[0], route[-1]
    points = [(x0, y0 + head * up), *route[1:-1], (x1, y1 - head * down)]
    steps: list[Step] = [[points[0]]]
    for (xa, ya), (xb, yb) in pairwise(points):
        steps.append([(xa, ya + 0.55 * (yb - ya)), (xb, yb - 0.55 * (yb - ya)), (xb, yb)])
    canvas.shapes.append(_stroke(steps, mark))
    ends = [(points[0], route[0])] * up + [(points[-1], route[-1])] * down
    canvas.shapes += [arrowhead(base, tip, edge_colour(mark)) for base, tip in ends]


def _loop(canvas: Canvas, side: XY, mark: Mark | None) -> None:
    x, y = side
    head = 7.5 if mark else 6.0
    tip, base = (x - 1.5, y + 5), (x - 1.5 + 0.92 * head, y + 5 + 0.39 * head)
    steps = [[(x - 3, y - 5)], [(x + 23, y - 20), (x + 25, y + 16), base]]
    canvas.shapes += [_stroke(steps, mark), arrowhead(base, tip, edge_colour(mark))]


def _legend(view: Sketch, width: float) -> Canvas:
    """A key to whatever this drawing uses, in lines no longer than `width`."""
    plain = Node("", "state", "", None, -1, False, 0)
    roles, statuses = {node.role for node in view.nodes}, {node.status for node in view.nodes}
    parts = {mark[1] for mark in view.edges.values() if mark}
    boxes = {node.is_root for node in view.nodes if node.component >= 0}
    entries: list[tuple[str, Node | Mark | bool, bool]] = [
        ("sensor", replace(plain, role="sensor"), "sensor" in roles),
        ("state", plain, "state" in roles),
        ("unknown", replace(plain, role="unknown"), "unknown" in roles),
        ("unobservable", replace(plain, status="unobservable"), "unobservable" in statuses),
        ("competes at a steady state", replace(plain, status="competing"), "competing" in statuses),
        ("strongly connected component", False, False in boxes),
        ("root component", True, True in boxes),
        ("on a stem", replace(plain, mark=(0, "stem")), "stem" in parts),
        ("on a bud", replace(plain, mark=(0, "bud")), "bud" in parts),
        ("cactus edge", (0, "stem"), "stem" in parts),
        ("distinguished edge", (0, "distinguished"), "distinguished" in parts),
    ]
    canvas, x, y = Canvas(), 0.0, 22.0
    for text, sample, is_used in entries:
        if not is_used:
            continue
        length = 29 + text_width(text, _SMALL)
        if x and x + length > width:
            x, y = 0.0, y + 19
        if isinstance(sample, Node):
            _node(canvas, sample, "", (x + 12, y), 24, 12)
        elif isinstance(sample, bool):
            canvas.shapes.append(Shape(rounded(x, y - 6, x + 24, y + 6, 3), box_outline(sample), BOX))
        else:
            canvas.shapes.append(_stroke([[(x, y)], [(x + 24, y)]], sample))
        canvas.labels.append(Label(text, (x + 29, y), _SMALL, INK, centred=False))
        canvas.width, x = max(canvas.width, x + length), x + length + 16
    for text in filter(None, ["a → b: the equation of a contains b.", view.note]):
        y += 19
        canvas.labels.append(Label(text, (0, y), _SMALL, LINE, centred=False))
        canvas.width = max(canvas.width, text_width(text, _SMALL))
    canvas.height = y + 4
    return canvas


def _paste(canvas: Canvas, part: Canvas, dx: float, dy: float) -> None:
    for shape in part.shapes:
        canvas.shapes.append(
            replace(shape, steps=[[(x + dx, y + dy) for x, y in step] for step in shape.steps])
        )
    canvas.labels += [replace(label, at=(label.at[0] + dx, label.at[1] + dy)) for label in part.labels]
