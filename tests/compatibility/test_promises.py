"""What a release offered still works. Each folder here holds what one release wrote, and never changes.

`python tests/compatibility/test_promises.py` prints today's interface, for a new release's folder.
"""

import inspect
import re
import typing
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel
from typer.main import get_command

from plantc.pipeline import Study
from plantc.pipeline.stages.cli import application
from plantc.pipeline.study.schema import Tables

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))
MODULES = [
    "models",
    "models.modelica",
    "models.plants.grinding",
    "models.plants.mill",
    "observability",
    "pipeline",
]
MODULES += [f"pipeline.{name}" for name in ("control", "data", "diagnosis", "estimation", "reconciliation")]
MODULES += ["pipeline.simulation", "pipeline.study", "pipeline.study.campaign"]
MADE_BY_USERS = "Model Study Flowsheet Contamination Feeder Mill Sump Cyclone Stream".split()  # noqa: SIM905


def arguments(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and parameter.name not in ("self", "cls"):
            yield f"{name}({parameter.name} at {position})"
        elif parameter.kind is parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}=)"


def python_names(members):
    for module in (import_module(f"plantc.{name}") for name in MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield from (
                arguments(path, thing) if inspect.isfunction(thing) or name in MADE_BY_USERS else [path]
            )
            for base in (
                base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("plantc")
            ):
                for member in {*vars(base), *inspect.get_annotations(base)} & members:
                    value = getattr(vars(base).get(member), "__func__", vars(base).get(member))
                    full = f"{path}.{member}"
                    yield from arguments(full, value) if inspect.isfunction(value) else [full]


def flags():
    for name, command in get_command(application()).commands.items():
        yield f"plantc {name}"
        yield from (
            f"plantc {name} {flag}" for p in command.params for flag in p.opts if flag.startswith("-")
        )


def study_keys(path, annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield f"{path}.{key}"
            yield from study_keys(f"{path}.{key}", field.annotation)
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{path} = {choice}" for choice in typing.get_args(annotation))
    else:
        for inner in typing.get_args(annotation):
            yield from study_keys(path, inner)


def interface(text):
    """Of the classes' members, only those that `text` names."""
    members = set(re.findall(r"(?<=[.`])[A-Za-z]\w*", text))
    return sorted({*python_names(members), *flags(), *study_keys("study", Tables)})


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_arguments_flags_and_keys_are_still_there(release):
    promised = (release / "interface.txt").read_text()
    assert set(promised.splitlines()) - set(interface(promised)) == set()


@pytest.mark.parametrize(
    "state",
    [path for release in RELEASES for path in sorted(release.glob("*.npz"))],
    ids=lambda path: path.stem,
)
def test_a_saved_state_goes_on_as_an_unbroken_run_does(state):
    """Each was saved after 30 rows of its study's simulated log, while a lab sample was on its way."""
    study, table = Study.load(state.with_name("study.toml")), pd.read_csv(state.with_name("log.csv"))
    kind, _, method = state.stem.partition("-")
    restored, unbroken = (getattr(study, kind)(method) for _ in range(2))
    restored.restore(state)
    found, expected = restored.run(table[30:]), unbroken.run(table)[30:]
    # Another processor rounds differently, which changes the particles that are resampled.
    sds = 1.5 if method.endswith("pf") else 1e-3
    for name in ("h", "k"):
        assert np.abs((found[name] - expected[name].to_numpy()) / found[f"{name}_sd"]).max() < sds


if __name__ == "__main__":
    manual = "".join(page.read_text() for page in Path(__file__).parents[2].glob("docs/*.md"))
    print(*interface(manual), sep="\n")
