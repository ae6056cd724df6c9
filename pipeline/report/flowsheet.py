"""A drawing of a flowsheet, in the direction of flow, with the suspects marked."""

import textwrap
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.path import Path
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from ...models.system import Array
from ..reconciliation import Flowsheet
from ..reconciliation.flowsheet import Key, Stream
from .page import Picture
from .plots import GREY, ORANGE, RED, panels

Places: TypeAlias = dict[Hashable, tuple[float, float]]

_MOST_STREAMS = 40
_SIZE, _PAGE_WIDTH = 9, 10.0
_STYLES = {
    "suspect": (RED, 2.4, "-"),
    "could be the suspect instead": (ORANGE, 2.4, "-"),
    "flow measured": (GREY, 1.2, "-"),
    "flow not measured": (GREY, 1.2, "--"),
}


def draw_flowsheet(sheet: Flowsheet, suspects: Sequence[Key], rivals: Sequence[Key] = ()) -> Picture | None:
    """The whole plant, or of a large one only the surroundings of the first suspects."""
    streams = list(sheet.streams.values())
    caption = "The flowsheet. A suspect's label names the doubtful readings."
    inner = set(sheet.nodes)
    if len(streams) > _MOST_STREAMS:
        streams, inner = _surroundings(sheet, suspects)
        caption = f"The streams around the main suspects: {len(streams)} of {len(sheet.streams)}."
    if not streams:
        return None
    routes, places = _lay_out(streams, inner)
    marks = {stream.name: _mark(sheet, stream.name, suspects, rivals) for stream in streams}
    labels = [*map(_wrapped, inner), *(label for _, label in marks.values())]
    places, width, height = _fitted(places, labels)
    xs, ys = np.array(list(places.values())).T
    with panels(1, height=height + 0.4) as grid:
        axes = grid.axes[0]
        grid.figure.set_figwidth(width)
        axes.set(xlim=(xs.min() - 0.5, xs.max() + 0.5), ylim=(ys.min() - 0.6, ys.max() + 0.6))
        axes.set_axis_off()
        grid.figure.set_layout_engine("none")
        axes.set_position((0.01, 0.0, 0.98, 1 - 0.35 / grid.figure.get_figheight()))
        boxes = {}
        for node in inner:
            frame = {"boxstyle": "round,pad=0.45", "facecolor": "#e8f1f8", "edgecolor": "#0b6fb0"}
            text = axes.text(
                *places[node], _wrapped(node), ha="center", va="center", size=_SIZE, bbox=frame, zorder=3
            )
            boxes[node] = text.get_bbox_patch()
        grid.figure.draw_without_rendering()  # gives the boxes their sizes
        for stream in streams:
            stops = np.array([places[stop] for stop in routes[stream.name]])
            _draw_stream(axes, stops, boxes.get(stream.target or ""), *marks[stream.name])
        grid.figure.legend(
            *zip(*{h.get_label(): (h, h.get_label()) for h in axes.lines}.values(), strict=True),
            ncols=4,
            loc="upper right",
        )
        return grid.picture(caption)


def short(text: str, most: int = 18) -> str:
    return text if len(text) <= most else f"{text[: most - 7]}…{text[-6:]}"


def _wrapped(name: str) -> str:
    return textwrap.fill(short(name, 30), 12)


def _mark(sheet: Flowsheet, name: str, suspects: Sequence[Key], rivals: Sequence[Key]) -> tuple[str, str]:
    """A stream's style and label."""
    blamed, doubted = ([key.quantity for key in keys if key.stream == name] for keys in (suspects, rivals))
    plain = "flow measured" if (name, "flow") in sheet.readings else "flow not measured"
    kind = "suspect" if blamed else "could be the suspect instead" if doubted else plain
    return kind, "\n".join(filter(None, [_wrapped(name), _wrapped(", ".join(blamed + doubted))]))


def _fitted(places: Places, labels: Sequence[str]) -> tuple[Places, float, float]:
    """The places, turned to run downwards if the page is too narrow, and the inches that the labels need."""
    lines = [label.split("\n") for label in labels]
    across = 0.075 * max(len(line) for label in lines for line in label) + 0.25
    down = 0.15 * max(map(len, lines)) + 0.2
    columns, rows = np.ptp(list(places.values()), axis=0)
    if (columns + 1) * across > 1.1 * _PAGE_WIDTH and rows < columns:
        places, columns, rows = {stop: (-y, -x) for stop, (x, y) in places.items()}, rows, columns
    return places, max((columns + 1) * across, _PAGE_WIDTH), rows * down + down


def _draw_stream(axes: Axes, stops: Array, target: Patch | None, kind: str, label: str) -> None:
    colour, width, dashes = _STYLES[kind]
    along = np.linspace(0, len(stops) - 1, 30 * len(stops) - 29)
    curve = PchipInterpolator(np.arange(len(stops)), stops)(along)
    axes.plot(*curve[:-2].T, color=colour, linewidth=width, linestyle=dashes, zorder=1, label=kind)
    if target is not None:
        # The head goes where the curve meets the node's box.
        outside = ~target.contains_points(axes.transData.transform(curve), radius=2)
        curve = curve[: max(2, np.flatnonzero(outside).max(initial=0) + 1)]
    head = FancyArrowPatch(path=Path(curve[-2:]), arrowstyle="-|>", mutation_scale=12, color=colour, zorder=4)
    axes.add_patch(head)
    frame = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    ink = "#1d2733" if colour == GREY else colour
    x, y = stops[len(stops) // 2]
    axes.text(x, y, label, ha="center", va="center", size=_SIZE, color=ink, bbox=frame, zorder=5)


def _surroundings(sheet: Flowsheet, suspects: Sequence[Key]) -> tuple[list[Stream], set[str]]:
    streams: list[Stream] = []
    nodes: set[str] = set()
    for key in suspects:
        if suspect := sheet.streams.get(key.stream):
            more = nodes | {end for end in (suspect.source, suspect.target) if end}
            around = [s for s in sheet.streams.values() if s.source in more or s.target in more]
            if len(around) <= _MOST_STREAMS:
                streams, nodes = around, more
    return streams, nodes


def _lay_out(streams: Sequence[Stream], inner: set[str]) -> tuple[dict[str, list[Hashable]], Places]:
    """Each stream's stops, and where each stop lies: layers by longest path, rows by neighbours' means."""
    ends: dict[str, tuple[Hashable, Hashable]] = {
        s.name: (
            s.source if s.source in inner else ("in", s.name),
            s.target if s.target in inner else ("out", s.name),
        )
        for s in streams
    }
    graph = nx.DiGraph(list(ends.values()))
    # Reversing the edges that run against a depth-first order breaks every recycle.
    graph.add_edges_from((0, node) for node in sorted(graph, key=lambda node: graph.in_degree(node) > 0))
    order = list(nx.dfs_postorder_nodes(graph, 0))[-2::-1]
    rank = {node: k for k, node in enumerate(order)}
    forward = nx.DiGraph([sorted(pair, key=rank.__getitem__) for pair in ends.values()])
    layer: dict[Hashable, int] = {}
    for node in order:
        layer[node] = max((layer[before] + 2 for before in forward.predecessors(node)), default=0)
    for node in reversed(order):
        if forward.in_degree(node) == 0:
            layer[node] = min(layer[after] for after in forward.successors(node)) - 2
    routes = {}
    for name, (source, target) in ends.items():
        step = 1 if layer[target] > layer[source] else -1
        between: dict[Hashable, int] = {
            (name, k): k for k in range(layer[source] + step, layer[target], step)
        }
        layer |= between
        routes[name] = [source, *between, target]
    links = nx.MultiGraph([pair for route in routes.values() for pair in pairwise(route)])
    places: Places = {}
    top = 0.0
    for part in nx.connected_components(links):
        rows = _rows(links, {stop: column for stop, column in layer.items() if stop in part})
        shift = top - max(rows.values())
        places |= {stop: (layer[stop], row + shift) for stop, row in rows.items()}
        top = min(rows.values()) + shift - 1.2
    return routes, places


def _rows(links: nx.MultiGraph, layer: Mapping[Hashable, int]) -> dict[Hashable, float]:
    columns = defaultdict(list)
    for stop, column in layer.items():
        columns[column].append(stop)
    row = {stop: -float(k) for stops in columns.values() for k, stop in enumerate(stops)}
    for sweep in range(30):
        side = (1, -1)[sweep % 2]
        for column in sorted(columns, reverse=side < 0):
            wanted = {}
            for stop in columns[column]:
                near = [other for _, other in links.edges(stop) if sweep > 8 or layer[other] == column - side]
                wanted[stop] = float(np.mean([row[other] for other in near])) if near else row[stop]
            stops = sorted(wanted, key=lambda stop: (wanted[stop], row[stop]))
            gaps = np.arange(len(stops))
            spaced = isotonic_regression([wanted[stop] for stop in stops] - gaps).x + gaps
            row |= dict(zip(stops, spaced.tolist(), strict=True))
    return row
