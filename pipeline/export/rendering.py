"""Filling in the templates, so that a user's text stays text."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2


def identifier(text: str) -> str:
    """The nearest run of ASCII letters, digits and underscores: x[2] gives x_2."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "_", plain).rstrip("_")


def identifiers(texts: Iterable[str]) -> list[str]:
    """One for each text, all different."""
    found: dict[str, None] = {}
    for text in texts:
        word, count = identifier(text) or "variable", 1
        while (candidate := word + f"_{count}" * (count > 1)) in found:
            count += 1
        found[candidate] = None
    return list(found)


def c_comment(text: str) -> str:
    """ASCII on one line, which can neither end a comment nor open one, and holds no trigraph."""
    plain = re.sub(r"[^ -~]|\\", " ", unicodedata.normalize("NFKD", text.replace("°", "deg")))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def c_string(text: str) -> str:
    safe = frozenset(range(32, 127)) - frozenset(b'"\\?')
    return '"' + "".join(chr(b) if b in safe else f"\\{b:03o}" for b in text.encode(errors="replace")) + '"'


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    environment.filters |= {"comment": c_comment, "c_string": c_string, "python": ascii}
    return environment.get_template(f"{template}.j2").render(values)
