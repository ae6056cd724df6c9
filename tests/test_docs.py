"""The manual's examples run, and its links lead somewhere.

A fence with a title is a file to save, or with `append` to add to. `python` fences run in one namespace for
each page. In a `console` fence each `$ plantc` line runs, and must print the lines that follow it.
"""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from plantc.pipeline.stages.cli import application

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+?)")?( append)?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def run_console(text):
    for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, *printed = entry.splitlines()
        if command.startswith("plantc "):
            result = CliRunner().invoke(application(), shlex.split(command, comments=True)[1:])
            assert result.exit_code == 0, f"{command}\n{result.output}"
            assert " ".join(" ".join(printed).split()) in " ".join(result.output.split())


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|console)", p.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "path_importer_cache", {})
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {"__name__": "example"}
    for language, title, append, text in FENCE.findall(page.read_text()):
        if title:
            with open(title, "a" if append else "w", encoding="utf-8") as file:
                file.write("\n" * bool(append) + text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "console":
            run_console(text)


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "results" / "README.md"], ids=lambda p: str(p.relative_to(ROOT))
)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", page.read_text())):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], (
                link
            )
