"""Saved monitors: the estimator's kind of file, with the history and the notes in it too."""

import zipfile
import zlib
from dataclasses import replace
from os import PathLike

import numpy as np

from ...models.errors import InputError
from ..estimation.layout import Layout
from ..estimation.saved import read_state, write_state
from ..native.memory import Array
from .watch import Watch

FORMAT_VERSION = 1


def write_watch(path: str | PathLike[str], watch: Watch, origin: str | None) -> None:
    about = {"monitor_version": np.array(FORMAT_VERSION), "window": np.array(watch.window)}
    write_state(path, _layout(watch), {**watch.snapshot(), **about}, origin)


def read_watch(path: str | PathLike[str], watch: Watch) -> str | None:
    """Put the saved state into `watch`, or leave that as it was. Gives the date of time 0."""
    state, origin = read_state(path, _layout(watch), _arrays_in(path))
    if (version := state.get("monitor_version", 0)) > FORMAT_VERSION:
        raise InputError(f"{path}: this monitor has format version {version:g}. Upgrade plantc to read it.")
    if (window := state.get("window", watch.window)) != watch.window:
        raise InputError(f"{path}: this monitor was saved with the window {window:g}, not {watch.window}.")
    before = watch.snapshot()
    if _filter_shapes(state) != _filter_shapes(before):
        raise InputError(f"{path}: this monitor was saved with other particles, points, horizon or delays.")
    try:
        watch.rewind(state)
    except (KeyError, ValueError):
        watch.rewind(before)
        raise InputError(f"{path}: this is not a saved monitor, or it is damaged.") from None
    return origin


def _filter_shapes(state: dict[str, Array]) -> dict[str, tuple[int, ...]]:
    """The rows that wait for late samples can be any number."""
    names = [name for name in state if name.startswith("now.")]
    return {name: state[name].shape[name.endswith(".recent") :] for name in names}


def _layout(watch: Watch) -> Layout:
    """So that a monitor's file and a bare estimator's are not taken for each other."""
    return replace(watch.layout, method=f"monitored {watch.layout.method}")


def _arrays_in(path: str | PathLike[str]) -> dict[str, Array]:
    """The file's own arrays, since a history has no fixed size. `read_state` explains a bad file."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            return {n.removeprefix("state_"): archive[n] for n in archive.files if n.startswith("state_")}
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        return {}
