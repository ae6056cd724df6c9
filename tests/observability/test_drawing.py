import io
from itertools import combinations
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from PIL import Image

from plantc.models import Model, load
from plantc.observability import digraph, draw, structural_test
from plantc.observability.layout import HEIGHT, Slot, lay_out

SVG = "{http://www.w3.org/2000/svg}"


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def overlap(a, b):
    return min(a[2], b[2]) - max(a[0], b[0]) > 1e-6 and min(a[3], b[3]) - max(a[1], b[1]) > 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_nothing_overlaps_in_a_layout(seed):
    draw = np.random.default_rng(seed)
    boxes = np.sort(draw.integers(0, 6, 14))
    slots = [Slot(draw.uniform(42, 140), 20 * draw.integers(2), int(b) if b % 2 else -1) for b in boxes]
    edges = [(a, b) for a, b in combinations(range(14), 2) if draw.random() < 0.15]
    edges = sorted({*edges, *((k, k + 1) for k in range(13) if slots[k].box == slots[k + 1].box >= 0)})
    layout = lay_out(slots, edges)
    nodes = [
        (x - slot.width / 2, y - HEIGHT / 2, x + slot.width / 2 + slot.aside, y + HEIGHT / 2)
        for slot, (x, y) in zip(slots, layout.centres, strict=True)
    ]
    assert not any(overlap(a, b) for a, b in combinations(nodes, 2))
    assert not any(overlap(a, b) for a, b in combinations(layout.boxes.values(), 2))
    for slot, node in zip(slots, nodes, strict=True):
        assert [box for box, corners in layout.boxes.items() if overlap(node, corners)] == [slot.box] * (
            slot.box >= 0
        )
        assert node[0] >= -1e-6 and node[2] <= layout.width + 1e-6 and node[3] <= layout.height
    for x, y in (point for route in layout.routes for point in route[1:-1]):
        assert not any(overlap((x - 1, y - 1, x + 1, y + 1), node) for node in nodes)


def test_every_format_holds_the_graph():
    graph = digraph(load("electrowinning"), unknowns=["eta"])
    drawing = draw(graph, structural_test(graph).cacti, unobservable=["V_ed"])
    assert set(graph.nodes) <= set(texts(drawing.svg))
    read = nx.parse_graphml(drawing.graphml)
    assert set(read.edges) == set(graph.edges)
    assert (read.nodes["eta"]["role"], read.nodes["V_ed"]["observable"]) == ("unknown", False)
    assert all(f'"{a}" -> "{b}"' in drawing.dot for a, b in graph.edges)
    colours = {colour for _, colour in Image.open(io.BytesIO(drawing.png)).convert("RGB").getcolors()}
    assert {(255, 255, 255), (0xF0, 0xF3, 0xF7), (0xC4, 0x3D, 0x2F)} <= colours


def test_names_stay_text():
    names = ["<b>&amp;", 'say "x" \\', "$x_1$", "Füllstand", "bell\x07"]
    model = Model('a "<model>"')
    for name in names:
        model.der(model.state(name, 1.0), 0)
    drawing = draw(digraph(model, names[:2]))
    shown = {*names[:4], "bell\\x07"}
    assert shown <= set(texts(drawing.svg)) and shown <= set(nx.parse_graphml(drawing.graphml))
    assert '"say \\"x\\" \\\\" [' in drawing.dot and drawing.png.startswith(b"\x89PNG")


@pytest.mark.parametrize(("ring", "note"), [(100, "strongly connected component"), (1, "as far from")])
def test_a_large_graph_is_condensed_but_its_files_are_whole(build, ring, note):
    rates = {f"x{k}": f"x{min(k + 1, 499)} - x{k // ring * ring}" for k in range(500)}
    drawing = draw(digraph(build(rates, ["x0"])))
    labels = texts(drawing.svg)
    assert len(labels) < 30 and note in labels[-1]
    assert len(nx.parse_graphml(drawing.graphml)) == 501


def test_an_empty_graph_can_be_drawn():
    drawing = draw(digraph(Model("empty")))
    assert texts(drawing.svg) and drawing.png.startswith(b"\x89PNG")
