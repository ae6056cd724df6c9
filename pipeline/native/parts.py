"""Cutting a long C function into short ones, since a compiler's time grows faster than the length."""

import re
from collections.abc import Sequence

MOST_LINES = 3000  # a shorter function stays whole
_PART_LINES = 150
_VALUE = re.compile(r"\bv\d+\b")


def c_function(name: str, arguments: Sequence[str], lines: Sequence[str]) -> str:
    unused = " ".join(f"(void){argument.split()[-1]};" for argument in arguments)
    body = "\n  ".join([unused, *lines])
    return f"PC_MODEL void {name}({', '.join(arguments)}) {{\n  {body}\n}}\n"


def in_parts(name: str, arguments: Sequence[str], lines: Sequence[str]) -> str:
    """The same function as calls to its parts. A value that a later part needs goes through `kept`."""
    parts = [list(lines[start : start + _PART_LINES]) for start in range(0, len(lines), _PART_LINES)]
    home: dict[str, int] = {}  # a value is first named where it is defined
    kept: dict[str, int] = {}
    for k, part in enumerate(parts):
        for value in dict.fromkeys(_VALUE.findall(" ".join(part))):
            if home.setdefault(value, k) == k:
                continue
            if value not in kept:
                kept[value] = len(kept)
                parts[home[value]].append(f"kept[{kept[value]}] = {value};")
            part.insert(0, f"const double {value} = kept[{kept[value]}];")
    passed = ", ".join(argument.split()[-1] for argument in arguments)
    calls = [f"{name}_{k}({passed}, kept);" for k in range(len(parts))]
    sources = [
        c_function(f"{name}_{k}", [*arguments, "double *restrict kept"], part) for k, part in enumerate(parts)
    ]
    return "".join(sources) + c_function(name, arguments, [f"double kept[{len(kept) + 1}];", *calls])
