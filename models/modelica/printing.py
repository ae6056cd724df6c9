"""Terms as Modelica text, with no more parentheses than the grammar needs."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..errors import InputError
from .builtins import BUILTINS, UNSUPPORTED
from .classes import PRIMITIVES
from .terms import TIME, Leaf, Node, Term, walk
from .tokens import KEYWORDS, quote

_IF, _OR, _AND, _NOT, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_LEVELS |= dict.fromkeys(("<", "<=", ">"), _RELATION)
_IN_LIBRARY = {"asinh": "Modelica.Math.", "acosh": "Modelica.Math.", "erf": "Modelica.Math.Special."}
_RESERVED = {*KEYWORDS, *BUILTINS, *UNSUPPORTED, *PRIMITIVES, "Modelica", "time", "StateSelect", "assert"}
_LONGEST_REPEATED = 7  # operations and operands
_DEEPEST = 12
_WIDTH = 100


class _Text(NamedTuple):
    text: str
    level: int = _ATOM
    size: int = 1
    depth: int = 0
    is_boolean: bool = False


def identifier(name: str) -> str:
    is_plain = name.isascii() and name.isidentifier() and name not in _RESERVED
    return name if is_plain else quote(name, "'")


def literal(value: float) -> str:
    if math.isnan(value):
        raise InputError("an equation holds the number NaN, which Modelica cannot write.")
    if math.isinf(value):
        return f"{'-' * (value < 0)}Modelica.Constants.inf"
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value) + 0.0)).removesuffix(".0")


def wrapped(statement: str) -> str:
    """An indented statement, broken before a + or a - where that is possible."""
    words = re.findall(r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^ ])+""", statement, re.DOTALL)
    lines: list[list[str]] = [[]]
    for word in words:
        line = lines[-1]
        if line and len(" ".join(line)) + len(word) + 5 > _WIDTH:
            joints = [k for k, w in enumerate(line) if k > 2 and w in ("+", "-", "else")]
            cut = joints[-1] if joints and word not in ("+", "-") and word[0] != '"' else len(line)
            lines[-1:] = [line[:cut], line[cut:]]
        lines[-1].append(word)
    return "  " + "\n    ".join(" ".join(line) for line in lines)


class Printer:
    """Prints a set of terms. A large part that they share, or a deep one, is printed once, by name.

    `known` are parts that have a name already, and `temporaries` the definitions of the new names.
    """

    def __init__(self, terms: Sequence[Term], known: Mapping[Term, str], new_name: Callable[[], str]) -> None:
        self.temporaries: dict[str, str] = {}
        self._spelt_out: dict[Term, _Text] = {}
        self._mentions: dict[Term, _Text] = {}
        nodes = [part for part in walk(*terms) if isinstance(part, Node)]
        uses = Counter([*terms, *(argument for node in nodes for argument in node.arguments)])
        for node in nodes:
            text = self._spelt_out[node] = self._operation(node)
            if node in known:
                text = _Text(identifier(known[node]))
            elif (uses[node] > 1 and text.size > _LONGEST_REPEATED) or text.depth > _DEEPEST:
                name = new_name()
                self.temporaries[name] = _real(text).text
                text = _Text(name)
            self._mentions[node] = text

    def __call__(self, term: Term) -> str:
        return _real(self._mention(term)).text

    def definition(self, term: Term) -> str:
        """The term in full, even though it has a name."""
        return _real(self._spelt_out.get(term) or self._mention(term)).text

    def is_named(self, node: Node) -> bool:
        return self._mentions[node] is not self._spelt_out[node]

    def left_side(self, term: Term) -> str:
        return _within(_real(self._mention(term)), _OR).text

    def _mention(self, term: Term) -> _Text:
        if isinstance(term, Node):
            return self._mentions[term]
        if isinstance(term, Leaf):
            return _Text("time" if term is TIME else identifier(term.name))
        return _Text(literal(term), _PRODUCT if term < 0 else _ATOM)

    def _operation(self, node: Node) -> _Text:
        operation, parts = node.operation, [self._mention(argument) for argument in node.arguments]
        logical = len(parts) if operation in ("not", "and", "or") else int(operation == "if")
        parts = [_boolean(part) if k < logical else _real(part) for k, part in enumerate(parts)]
        size, depth = 1 + sum(part.size for part in parts), 1 + max(part.depth for part in parts)
        if operation == "if":
            condition, yes, no = _within(parts[0], _OR), _within(parts[1], _OR), parts[2]
            rest = f"else{no.text}" if no.level == _IF else f"else {no.text}"
            return _Text(f"if {condition.text} then {yes.text} {rest}", _IF, size, depth)
        if operation == "not":
            return _Text(f"not {_within(parts[0], _RELATION).text}", _NOT, size, depth, True)
        if operation == "neg":
            return _Text(f"-{_unsigned(parts[0], _PRODUCT).text}", _PRODUCT, size, depth)
        if operation in _LEVELS:
            return _infix(operation, parts[0], parts[1], size)
        arguments = ", ".join(part.text for part in parts)
        return _Text(f"{_IN_LIBRARY.get(operation, '')}{operation}({arguments})", _ATOM, size, depth)


def _infix(operation: str, left: _Text, right: _Text, size: int) -> _Text:
    level = _LEVELS[operation]
    if level == _SUM and right.level == _PRODUCT and right.text[0] == "-":
        operation, right = "-" if operation == "+" else "+", right._replace(text=right.text[1:])
    left = _within(left, level + (level in (_RELATION, _POWER)))
    is_factor = operation == "*"  # a*(b/c) is a*b/c to the last digit or so, which is not true of sums
    right = _unsigned(right, level + (not is_factor)) if level >= _SUM else _within(right, level + 1)
    sign = operation if level > _SUM else f" {operation} "
    depth = max(left.depth, right.depth)
    return _Text(left.text + sign + right.text, level, size, depth, level < _SUM)


def _within(part: _Text, level: int) -> _Text:
    if part.level >= level:
        return part
    return part._replace(text=f"({part.text})", level=_ATOM, depth=part.depth + 1)


def _unsigned(part: _Text, level: int) -> _Text:
    """Modelica has no minus sign straight after an operator."""
    return _within(part, _ATOM if part.text[0] == "-" else level)


def _real(part: _Text) -> _Text:
    if not part.is_boolean:
        return part
    return _Text(f"if {part.text} then 1 else 0", _IF, part.size + 3, part.depth + 1)


def _boolean(part: _Text) -> _Text:
    if part.is_boolean:
        return part
    return _Text(f"abs({part.text}) > 0", _RELATION, part.size + 3, part.depth + 1, True)
