"""A user's text stays text in every output of every stage, and no report refers to the network."""

import ast
import base64
import csv
import json
import re
import shutil
import socket
import subprocess
import sys
import tomllib
from html.parser import HTMLParser
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tomlkit
from typer.testing import CliRunner

from plantc.models import load
from plantc.pipeline.stages.cli import STAGES, application

MARK = "<script>"
# What ends a string, comment or tag in each format, and what a formula, a template or a plot label would run.
AWKWARD = f"""{MARK}"a'*/ $\\b{{$ ]]>&{{{{7}}}}%s\\"""
STATE, INPUT, RATE, LEVEL, COPY, UNIT, TITLE = (f"={letter}{AWKWARD}" for letter in "hqkycut")
ABOUT = f'={AWKWARD}\n"""\n#error <img src=x>'
COLUMNS = {"time": f"=T{AWKWARD}", INPUT: f"=Q{AWKWARD}", LEVEL: f"=Y{AWKWARD}", COPY: f"=C{AWKWARD}"}
FILE = "=a" + ("'$x{$ &" if sys.platform == "win32" else AWKWARD.replace("/", ""))

MODEL = f"""
import casadi as ca
from plantc.models import Model

text = dict(unit={UNIT!r}, description={ABOUT!r})
model = Model({TITLE!r}, description={ABOUT!r})
h = model.state({STATE!r}, 1.0, min=0, **text)
model.der(h, model.input({INPUT!r}, 0.4, **text) - model.parameter({RATE!r}, 0.4, **text) * h)
model.output({LEVEL!r}, h, **text)
model.output({COPY!r}, 2 * h, **text)
"""
STUDY = {
    "model": f"{FILE}.py",
    "data": {"file": f"{FILE}.csv", "time": COLUMNS["time"]},
    "inputs": {INPUT: COLUMNS[INPUT]},
    "sensors": {name: {"column": COLUMNS[name], "sd": 0.02} for name in (LEVEL, COPY)},
    "states": {STATE: {"drift": 0.002}},
    "unknowns": {RATE: {"sd": 0.01}},
    "control": {
        "step": 1,
        "horizon": 3,
        "stop": 5,
        "solver": "ipopt",
        "manipulate": {INPUT: {"min": 0, "max": 1}},
        "track": {LEVEL: {"setpoint": 1.1}},
    },
    "live": {"period": 0.05},
}
RUNS = {
    "check": [f"{FILE}.toml"],
    "new": [f"{FILE}.py", f"{FILE}.csv"],
    "mirror": [f"{FILE}.py"],
    "simulate": [f"{FILE}.toml"],
    "observe": [f"{FILE}.toml"],
    "fit": [f"{FILE}.toml", "--starts", "1"],
    "estimate": [f"{FILE}.toml"],
    "diagnose": [f"{FILE}.toml"],
    "control": [f"{FILE}.toml"],
    "reconcile": [f"{FILE} streams.csv"],
    "compile": [f"{FILE}.toml"],
    "live": [f"{FILE}.toml", "--rows", "3"],
}
PAGE_TAGS = "html head meta title link style body h1 h2 p ul li figure figcaption img table tr th td"


def write_sources(folder):
    (folder / f"{FILE}.py").write_text(MODEL, encoding="utf-8")
    (folder / f"{FILE}.toml").write_text(tomlkit.dumps(STUDY), encoding="utf-8")
    time, noise = np.arange(120.0), np.random.default_rng(0).normal(0, 0.02, (2, 120))
    log = {"time": time, INPUT: 0.4, LEVEL: 1 + noise[0] + 0.2 * (time >= 70), COPY: 2 + noise[1]}
    log = {COLUMNS[name]: values for name, values in log.items()} | {COPY: log[COPY], INPUT: 0.4}
    pd.DataFrame(log).to_csv(folder / f"{FILE}.csv", index=False)
    ends = {"from": ["", STATE, RATE, RATE], "to": [STATE, RATE, "", ""]}
    streams = {"stream": [INPUT, LEVEL, COPY, UNIT], **ends, "flow": [13, 10, 4, 6], "flow_sd": 0.1}
    streams |= {TITLE: [2, 2, 3.5, 1], f"{TITLE}_sd": 0.1}
    pd.DataFrame(streams).to_csv(folder / f"{FILE} streams.csv", index=False)


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """The folder that a stage writes. Each stage runs once."""
    folder, done = tmp_path_factory.mktemp("safety"), {}
    write_sources(folder)

    def invoke(stage, *more):
        arguments = [str(folder / each) if each.startswith(FILE) else each for each in RUNS[stage]]
        out = folder / f"{FILE} {stage}"
        result = CliRunner().invoke(application(), [stage, *arguments, *more, "--out", str(out)])
        assert result.exit_code == 0, result.stderr
        return out

    def follow():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        command = [sys.executable, "-m", "plantc.pipeline.stages.simulate", f"{FILE}.toml", "--serve"]
        with subprocess.Popen([*command, f"--port={port}"], cwd=folder, stderr=subprocess.PIPE) as server:
            try:
                assert any(line.startswith(b"Serving") for line in server.stderr)
                return invoke("live", "--server", f"opc.tcp://127.0.0.1:{port}")
            finally:
                server.kill()

    def run(stage):
        if stage not in done:
            done[stage] = follow() if stage == "live" else invoke(stage)
        return done[stage]

    return run


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def svg_text(content):
    """Its words, once it is known to be well formed, with nothing to run and nothing to fetch."""
    root = ElementTree.fromstring(content)
    for element in root.iter():
        assert element.tag.rpartition("}")[2] not in ("script", "img", "image", "foreignObject", "a")
        for key, value in element.attrib.items():
            assert not key.startswith("on") and "//" not in value
    return "".join(root.itertext())


def test_every_stage_that_takes_a_users_text_is_tried():
    assert set(RUNS) == set(STAGES) - {"run"}


@pytest.mark.parametrize("stage", RUNS)
def test_a_report_shows_the_text_and_needs_no_network(output, stage):
    source = (output(stage) / "report.html").read_text(encoding="utf-8")
    page = Page(source)
    assert {tag for tag, _ in page.elements} <= set(PAGE_TAGS.split())
    assert AWKWARD in page.text and not re.search(r"url\(|@import|https?:", source)
    for tag, attributes in page.elements:
        assert not [key for key in attributes if key.startswith("on") or not re.fullmatch("[a-z-]+", key)]
        link = attributes.get("src") or attributes.get("href") or "data:"
        assert link.startswith("data:"), tag
        if link.startswith("data:image/svg"):
            svg_text(base64.b64decode(link.partition(",")[2]))
    assert json.loads((output(stage) / "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("stage", ["simulate", "estimate", "diagnose", "control", "reconcile", "live"])
def test_no_cell_of_a_csv_is_a_formula(output, stage):
    (path,) = output(stage).glob("*.csv")
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    cells = {cell for row in rows for cell in row}
    assert f"'{LEVEL}" in cells and len({len(row) for row in rows}) == 1
    assert not [cell for cell in cells if re.match(r"\s*([=@+]|-[^\di])", cell)]


def test_the_graph_keeps_its_names_in_svg_dot_and_graphml(output):
    folder = output("observe")
    assert MARK in svg_text((folder / "digraph.svg").read_bytes())
    graph = nx.read_graphml(folder / "digraph.graphml")
    assert {STATE, RATE} <= {*graph, *(value for _, about in graph.nodes.items() for value in about.values())}
    dot, string = (folder / "digraph.dot").read_text(encoding="utf-8"), r'"(?:[^"\\]|\\.)*"'
    assert re.fullmatch(r"[\w\s\[\]{}=,;.>-]*", re.sub(string, "", dot))
    assert STATE in {re.sub(r"\\(.)", r"\1", text[1:-1]) for text in re.findall(string, dot)}


@pytest.mark.parametrize(("stage", "name"), [("new", "study.toml"), ("fit", "fitted.toml")])
def test_a_written_study_reads_back_and_finds_its_files(output, plantc, stage, name):
    path = output(stage) / name
    keys = tomllib.loads(path.read_text(encoding="utf-8"))
    assert set(keys) <= {*STUDY, "parameters", "estimator"} and COPY in keys["sensors"]
    assert keys["model"].endswith(f"{FILE}.py") and keys["data"]["file"].endswith(f"{FILE}.csv")
    if stage == "new":  # it cannot tell that the awkward column is the time, and says so
        path.write_bytes(path.read_bytes().replace(b"# step = ", b"step = "))
    assert plantc("check", path).code == 0


def test_the_mirror_reads_back_with_the_same_text(output):
    (path,) = output("mirror").glob("*.mo")
    model = load(path)
    assert (model.name, model.description) == (TITLE, ABOUT)
    assert {(name, each.unit, each.description) for name, each in model.variables.items()} == {
        (name, UNIT, ABOUT) for name in (STATE, INPUT, RATE, LEVEL, COPY)
    }


def test_exported_python_holds_the_names_as_strings(output):
    (path,) = output("compile").glob("*/__init__.py")
    values = {
        node.targets[0].id: ast.literal_eval(node.value)
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.Assign) and not isinstance(node.value, ast.Call)
    }
    assert (values["MODEL"], values["INPUTS"], values["SENSORS"]) == (TITLE, (INPUT,), (LEVEL, COPY))
    project = tomllib.loads(path.with_name("pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["name"] == path.parent.name and project["name"].isidentifier()


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_exported_c_compiles_and_prints_the_names(output, tmp_path):
    (header,) = output("compile").glob("c/*.h")
    body = f"for (int i = 0; {header.stem}_names[i]; i++) puts({header.stem}_names[i]);"
    (tmp_path / "main.c").write_text(
        f'#include <stdio.h>\n#include "{header.name}"\nint main(void) {{ {body} }}\n'
    )
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-I", header.parent]
    subprocess.run(["cc", *flags, "main.c", header.with_suffix(".c"), "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert printed.splitlines() == [STATE, RATE, LEVEL, COPY]
