"""Reading a study's TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ...models.errors import InputError

MOST_BYTES = 20_000_000


def read_study(path: Path) -> dict[str, Any]:
    """The keys in a study file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such study file. `plantc new MODEL DATA` writes one.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: a study file holds at most {MOST_BYTES // 10**6} MB. Is this the log?")
    text = _decode(path.read_bytes())
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the tables are nested too deeply for a study.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.{_hint(text, str(error))}") from None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if "\\" in line:
        return " Write paths with / or inside single quotes."
    if re.search("[“”‘’]", line):
        return " Use straight quotes."
    if "[" in line.partition("=")[0][1:]:
        return ' Put a name with brackets in quotes, as in "x[1]".'
    return f" The line is: {line[:100]}" if line else ""
