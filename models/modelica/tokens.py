"""From a file's bytes to Modelica's tokens, and the spelling of names and strings."""

import codecs
import re

from .refusal import Refusal

KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """algorithm and annotation block break class connect connector constant constrainedby der discrete
        each else elseif elsewhen encapsulated end enumeration equation expandable extends external false
        final flow for function if import impure in initial inner input loop model not operator or outer
        output package parameter partial protected public pure record redeclare replaceable return stream
        then true type when while within""",
    )
)
END = "the end of the file"

_TOKEN = re.compile(
    r"""(?P<blank>[\s\ufeff\u200b\x1a]+|//[^\n]*|/\*.*?\*/)
    |(?P<name>[^\W\d]\w*|'(?:[^'\\]|\\.)+')
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<string>"(?:[^"\\]|\\.)*")
    |(?P<mark>\.[-+*/^]|:=|[<>=]=|<>|/(?!\*)|[-+*^=<>()\[\]{},;:.])
    |(?P<stray>/\*|.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western code page, with any line ending."""
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    if b"\0" in content[:2]:
        marked.append("utf-16-le" if content[0] else "utf-16-be")
    for encoding in (*marked, "utf-8", "cp1252", "latin-1"):
        try:
            text = content.decode(encoding)
            break
        except UnicodeError:
            content = content.removeprefix(codecs.BOM_UTF8)
    return re.sub(r"\r+\n|\r", "\n", text)


def unquote(token: str) -> str:
    """The text of a string or a quoted name. A plain name is its own text."""
    if token[0] not in "'\"":
        return token
    escapes = _ESCAPES | {character: character for character in "'\"?\\"}
    return re.sub(r"\\(.)", lambda match: escapes.get(match[1], match[0]), token[1:-1])


def quote(text: str, mark: str = '"') -> str:
    escapes = {character: letter for letter, character in _ESCAPES.items()} | {mark: mark, "\\": "\\"}
    return mark + "".join(f"\\{escapes[c]}" if c in escapes else c for c in text) + mark


class Tokens:
    """A cursor over a file's tokens. The kind of a keyword or a punctuation mark is its own text."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.kinds: list[str] = []
        self.texts: list[str] = []
        self.lines: list[int] = []
        self.position = 0
        line = 1
        for match in _TOKEN.finditer(text):
            kind, token = match.lastgroup, match[0]
            if kind == "stray":
                what = {"/*": "comment", '"': "string", "'": "quoted name"}.get(token)
                cause = f"this {what} is never closed." if what else f"{token!r} has no meaning in Modelica."
                raise Refusal(cause, f"{file}:{line}")
            if kind != "blank":
                self.kinds.append(token if kind == "mark" or token in KEYWORDS else f"a {kind}")
                self.texts.append(token)
                self.lines.append(line)
            line += token.count("\n")
        self.kinds += [END] * 2
        self.texts += [END] * 2
        self.lines += [self.lines[-1] if self.lines else 1] * 2
        self.next = self.kinds[0]

    @property
    def place(self) -> str:
        return f"{self.file}:{self.lines[self.position]}"

    @property
    def after_next(self) -> str:
        return self.kinds[self.position + 1]

    def take(self) -> str:
        if self.next == END:
            raise self.unexpected("more")
        self.position += 1
        self.next = self.kinds[self.position]
        return self.texts[self.position - 1]

    def accept(self, *kinds: str) -> str:
        """Take the next token if it is of one of these kinds, or else return nothing."""
        return self.take() if self.next in kinds else ""

    def expect(self, kind: str) -> str:
        if self.next != kind:
            before, line = self.lines[self.position - 1], self.lines[self.position]
            if kind == ";" and before < line:
                cause = f'expected ";" at the end of this line, before {self._found} on line {line}.'
                raise Refusal(cause, f"{self.file}:{before}")
            raise self.unexpected(kind if " " in kind else f'"{kind}"')
        return self.take()

    def unexpected(self, wanted: str) -> Refusal:
        return Refusal(f"expected {wanted}, but found {self._found}.", self.place)

    @property
    def _found(self) -> str:
        return END if self.next == END else f'"{self.texts[self.position][:40]}"'
