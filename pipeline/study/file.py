"""Reading a study's TOML, and moving its paths."""

import codecs
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...models.errors import InputError, located
from ...models.loading import BUNDLED, split_source
from ..data.settings import Column

MOST_BYTES = 20_000_000
MOST_DEPTH = 32
_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_PART}\.){{{4 * MOST_DEPTH}}}", re.MULTILINE)

# The tables whose keys are a model's names.
_NAMED = ("parameters", "inputs", "sensors", "states", "unknowns", "control.manipulate", "control.track")


def read_study(path: Path) -> dict[str, Any]:
    """The keys in a study file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such study file. `plantc new MODEL DATA` writes one.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: a study file holds at most {MOST_BYTES // 10**6} MB. Is this the log?")
    text = decode_study(path.read_bytes())
    if deep := _DEEP_KEY.search(text):  # the parser's time and memory grow with the square of the parts
        line = 1 + text.count("\n", 0, deep.end())
        raise InputError(f"{path}: line {line}: a name has at most {MOST_DEPTH} parts.")
    try:
        with located(path):
            return with_dotted_names(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path}: the tables are nested too deeply for a study.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.{_hint(text, str(error))}") from None


def with_dotted_names(keys: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    """Make the name "tank1.h" of `tank1.h = ...`, which TOML reads as a table `tank1` that holds `h`."""
    joined = dict(keys)
    for key, table in keys.items():
        if not isinstance(table, Mapping):
            continue
        if place + key in _NAMED:
            joined[key] = _names(place + key, table, "")
        elif key == "control" and not place:
            joined[key] = with_dotted_names(table, "control.")
    return joined


def _names(title: str, table: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    if prefix.count(".") > MOST_DEPTH:
        raise InputError(f"[{title}] {prefix[:40]}...: a name has at most {MOST_DEPTH} parts.")
    entries: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + key
        found = _names(title, value, f"{name}.") if _holds_names(title, value) else {name: value}
        for twice in found.keys() & entries.keys():
            raise InputError(f"[{title}] {twice}: this name is given twice. Remove one.")
        entries |= found
    return entries


def _holds_names(title: str, value: Any) -> bool:
    """Is this a part of the model, and not one variable's settings?"""
    if not isinstance(value, Mapping) or not value:
        return False
    if title == "parameters":
        return True
    if title == "inputs":  # an input may be a bare column or number
        return not any(
            key in ("value", *Column.model_fields) and not isinstance(item, Mapping)
            for key, item in value.items()
        )
    return all(isinstance(item, Mapping) for item in value.values())


def with_moved_logs(keys: Mapping[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
    """A study's keys, as `Tables.given()` has them, with `move` applied to the path of every data file."""

    def moved(table: Mapping[str, Any]) -> dict[str, Any]:
        if not (file := table.get("file")):
            return dict(table)
        return {**table, "file": move(file) if isinstance(file, str) else [*map(move, file)]}

    changed = dict(keys)
    if "data" in keys:
        changed["data"] = moved(keys["data"])
        if "more" in keys["data"]:
            changed["data"]["more"] = [moved(source) for source in keys["data"]["more"]]
    return changed


def moved_model(source: str, old: Path, new: Path) -> str:
    if source in BUNDLED:
        return source
    class_name = split_source(source, old)[1]
    suffix = f":{class_name}" if class_name else ""
    return moved_path(source.removesuffix(suffix), old, new) + suffix


def moved_path(file: str, old: Path, new: Path) -> str:
    """Relative where the two folders belong together, and else absolute."""
    path = old / file if (old / file).exists() else old / file.replace("\\", "/")
    target, start = path.parent.resolve() / path.name, new.resolve()
    shared = [parent for parent in target.parents if start.is_relative_to(parent)]
    if len(shared) < 2 or (Path(file).is_absolute() and not target.is_relative_to(Path.cwd())):
        return target.as_posix()
    return Path(os.path.relpath(target, start)).as_posix()


def decode_study(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    text = re.sub(r"\r*\n|\r", "\n", text)
    # Text copied from a web page brings its code fence, and no-break spaces outside the strings.
    text = re.sub(r"\A(\s*)```\w*|^```[ \t]*(?=\n*\Z)", r"\1", text, flags=re.MULTILINE)
    return re.sub(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*)|\xa0""", lambda found: found[1] or " ", text)


def _hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if "\\" in line:
        return " Write paths with / or inside single quotes."
    if re.search("[“”‘’]", line):
        return " Use straight quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write numbers with a decimal point, as in 0.05."
    if "[" in line.partition("=")[0][1:]:
        return ' Put a name with brackets in quotes, as in "x[1]".'
    return f" The line is: {line[:100]}" if line else ""
