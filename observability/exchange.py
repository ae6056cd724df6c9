"""The whole digraph in the formats of other tools: Graphviz's DOT, and GraphML."""

from collections import defaultdict
from html import escape

from .canvas import printable
from .palette import BOX, box_outline, edge_colour, node_colours
from .sketch import Sketch

_SHAPES = {"state": 'shape=box, style="filled,rounded"', "unknown": "shape=hexagon", "sensor": "shape=box"}
_KEYS = {
    "node": {
        "role": "string",
        "observable": "boolean",
        "competing": "boolean",
        "component": "int",
        "root": "boolean",
        "cactus": "int",
    },
    "edge": {"part": "string"},
}


def dot(name: str, view: Sketch) -> str:
    ids = [_quoted(node.label) for node in view.nodes]
    members = defaultdict(list)
    for node, identifier in zip(view.nodes, ids, strict=True):
        fill, outline, ink = node_colours(node)
        # Graphviz reads HTML entities in a label.
        label = f", label={_quoted(node.label.replace('&', '&amp;'))}" if "&" in node.label else ""
        colours = f'fillcolor="{fill}", color="{outline}", fontcolor="{ink}"'
        members[node.component, node.is_root].append(
            f"{identifier} [{_SHAPES[node.role]}, {colours}{label}];"
        )
    lines = [f"digraph {_quoted(name)} {{", '  node [style=filled, fontname="Helvetica"];']
    for (component, is_root), nodes in members.items():
        if component < 0:
            lines += [f"  {node}" for node in nodes]
            continue
        lines.append(f"  subgraph cluster_{component} {{")
        lines.append(f'    style="filled,rounded"; fillcolor="{BOX}"; color="{box_outline(is_root)}";')
        lines += [*(f"    {node}" for node in nodes), "  }"]
    for (a, b), mark in view.edges.items():
        style = (", penwidth=2.2" + ", style=dashed" * (mark[1] == "distinguished")) if mark else ""
        lines.append(f'  {ids[a]} -> {ids[b]} [color="{edge_colour(mark)}"{style}];')
    return "\n".join([*lines, "}", ""])


def _quoted(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def graphml(name: str, view: Sketch) -> str:
    """Written line by line, since a tree of elements for a large graph takes gigabytes."""
    ids = [escape(printable(node.label)) for node in view.nodes]
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
    ]
    for owner, keys in _KEYS.items():
        lines += [
            f'<key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>'
            for key, kind in keys.items()
        ]
    lines.append(f'<graph id="{escape(printable(name))}" edgedefault="directed">')
    for node, identifier in zip(view.nodes, ids, strict=True):
        data: dict[str, object] = {"role": node.role}
        if node.role != "sensor":
            data |= {"observable": node.status != "unobservable", "competing": node.status == "competing"}
        if node.component >= 0:
            data |= {"component": node.component, "root": node.is_root}
        if node.mark:
            data["cactus"] = node.mark[0]
        values = "".join(f'<data key="{key}">{str(value).lower()}</data>' for key, value in data.items())
        lines.append(f'<node id="{identifier}">{values}</node>')
    for (a, b), mark in view.edges.items():
        part = f'<data key="part">{mark[1]}</data>' if mark else ""
        lines.append(f'<edge source="{ids[a]}" target="{ids[b]}">{part}</edge>')
    return "\n".join([*lines, "</graph>", "</graphml>", ""])
