"""Saved estimator states: .npz files without pickle. Needs only NumPy, and is exported."""

import json
import os
import tempfile
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ..native.memory import Array
from .layout import Layout

FORMAT_VERSION = 1


def write_state(
    path: str | PathLike[str], layout: Layout, state: dict[str, Array], origin: str | None
) -> None:
    """The file appears whole, or the old one stays."""
    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file, such as {path / 'state.npz'}.")
    arrays: dict[str, Any] = {f"state_{name}": value for name, value in state.items()}
    about = json.dumps({**_identity(layout), "origin": origin})
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
        with open(Path(scratch, "state"), "wb") as file:
            np.savez(
                file, format_version=FORMAT_VERSION, about=about, fingerprint=layout.fingerprint, **arrays
            )
            file.flush()
            os.fsync(file.fileno())
        os.replace(Path(scratch, "state"), path)


def read_state(
    path: str | PathLike[str], layout: Layout, like: dict[str, Array]
) -> tuple[dict[str, Array], str | None]:
    """The state, if it fits an estimator with this layout and a state `like` this, and the date of time 0."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            version = int(archive["format_version"])
            if version <= FORMAT_VERSION:
                about, fingerprint = (
                    dict(json.loads(str(archive["about"]))),
                    archive["fingerprint"].astype(float),
                )
                names = [name for name in archive.files if name.startswith("state_")]
                state = {name.removeprefix("state_"): archive[name].astype(float) for name in names}
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such saved state.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: this is not a saved estimator state, or it is damaged.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: this state has format version {version}. Upgrade plantc to read it.")
    for key, ours in _identity(layout).items():
        if about.get(key) != ours:
            raise InputError(f"{path}: this state was saved with the {key} {about.get(key)}, not {ours}.")
    ours = np.array(layout.fingerprint)
    if fingerprint.shape != ours.shape or not np.allclose(
        fingerprint, ours, rtol=1e-9, atol=0, equal_nan=True
    ):
        raise InputError(f"{path}: this state comes from a model {layout.model} with other equations.")
    shapes = [{n: v.shape[n == "recent" :] for n, v in arrays.items()} for arrays in (state, like)]
    if shapes[0] != shapes[1]:
        raise InputError(f"{path}: this state was saved with other particles, points, horizon or delays.")
    return state, about.get("origin")


def _identity(layout: Layout) -> dict[str, Any]:
    return {
        "model": layout.model,
        "method": layout.method,
        "time unit": layout.time_unit,
        "states": list(layout.states),
        "inputs": list(layout.inputs),
        "sensors": list(layout.sensors),
    }
