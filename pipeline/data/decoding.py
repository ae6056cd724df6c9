"""From a file's bytes to UTF-8 lines, a piece at a time."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...models.errors import InputError, suggest
from .remarks import Remarks

MOST_BYTES = 20 * 10**9
MOST_LINE_BYTES = 10**6
CONTROL = 1  # every control character becomes this byte

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp850", "cp852", "cp866", "koi8-r", "mac-roman", "cp932", "gbk", "cp949", "cp950"),
)
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\r")
_TIDY = bytes.maketrans(_CONTROLS + b"\r", bytes([CONTROL]) * len(_CONTROLS) + b"\n")


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("plantc-cp1252", _as_cp1252)


def text_of(cell: bytes) -> str:
    """UTF-8, with any stray byte read as cp1252, trimmed and with its accents composed."""
    return unicodedata.normalize("NFC", cell.decode("utf-8", "plantc-cp1252")).strip().strip("\ufeff\u200b")


def is_workbook(path: Path) -> bool:
    """Refuses what is neither a workbook nor text."""
    if not path.is_file():
        if path.is_dir():
            raise InputError(f'{path}: this is a folder. Name a file, or a pattern such as "logs/*.csv".')
        hint = suggest(path.name, (file.name for file in path.parent.glob("*")))
        raise InputError(f"{path}: there is no such file.{hint if hint.endswith('?') else ''}")
    if path.stat().st_size > MOST_BYTES:
        raise _too_large(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: this is an old or password-protected Excel file. Save it as xlsx or CSV.")
    return start == b"PK\x03\x04"


def encoding_of(path: Path, declared: str | None, expected: Sequence[str], remarks: Remarks) -> str:
    """By the byte-order mark, the study, or else the code page in which the expected names appear."""
    with _opened(path) as file:
        head = file.read(2**18)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if declared:
        return codecs.lookup(declared).name
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(start) - len(start.translate(None, _CONTROLS[1:])) > max(8, len(start) / 20):
        raise InputError(f"{path}: this is not a text file or an xlsx workbook. Export the table as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"
    except UnicodeDecodeError:
        names = [name.casefold() for name in expected if not name.isascii()]

    def found(encoding: str) -> int:
        text = head.decode(encoding, "replace").casefold() if names else ""
        return sum(name in text for name in names)

    best = max(("utf-8", *_CODE_PAGES), key=found)
    if not found(best):
        remarks.note(
            'it is not UTF-8, and was read as cp1252. If names look wrong, set [data] encoding = "cp1251" '
            "or whatever fits."
        )
    return best


def pieces(path: Path, encoding: str, size: int) -> Iterator[bytes]:
    """Whole lines, each ended by one line feed."""
    decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("replace")
    rest, lines, total = b"", 0, 0
    with _opened(path) as file:
        while chunk := file.read(size):
            if (total := total + len(chunk)) > MOST_BYTES:
                raise _too_large(path)
            text = rest + (decoder.decode(chunk).encode(errors="replace") if decoder else chunk)
            # A return at the very end may be the first half of a line end.
            cut = 1 + max(text.rfind(b"\n"), text.rstrip(b"\r").rfind(b"\r"))
            piece, rest = _tidy(text[:cut], lines == 0), text[cut:]
            if len(rest) > MOST_LINE_BYTES or piece.find(b"\n") > MOST_LINE_BYTES:
                raise InputError(f"{path}: line {lines + 1}: a line holds at most 1 MB. Is this a table?")
            if piece:
                lines += piece.count(b"\n")
                yield piece
    if rest := rest.rstrip(b"\x1a\r"):  # DOS ends a file with 1A
        yield _tidy(rest + b"\n", lines == 0)


def _tidy(piece: bytes, is_first: bool) -> bytes:
    if b"\r" in piece:
        piece = piece.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n")  # a file converted twice has two
    return (piece.removeprefix(codecs.BOM_UTF8) if is_first else piece).translate(_TIDY)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip file is damaged or cut short. Copy it again.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: {error}. Check [data] encoding.") from None


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: a table holds at most {MOST_BYTES // 10**9} GB. Export fewer tags or days.")
