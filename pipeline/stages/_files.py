"""Writing a stage's files, whole or not at all."""

import errno
import json
import math
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

Content: TypeAlias = "str | bytes | pd.DataFrame | Mapping[str, Any] | None"


def write_files(folder: Path, files: Mapping[str, Content]) -> None:
    """Write everything to a scratch folder first, then move each file into place. None removes a file."""
    obsolete = [name for name, content in files.items() if content is None]
    files = {name: content for name, content in files.items() if content is not None}
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        for name, content in files.items():
            if (folder / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, "a folder is in the way of this file", folder / name)
            path = Path(scratch, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str | bytes):
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            else:
                from ..data import write_csv

                write_csv(content, path)
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name in files:
            os.replace(Path(scratch, name), folder / name)
    for name in obsolete:
        (folder / name).unlink(missing_ok=True)


def to_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_plain(summary), indent=2, allow_nan=False, default=str) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
