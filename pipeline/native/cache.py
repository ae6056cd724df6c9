"""Compiled libraries, cached under a hash of the source, compiler, flags and CPU."""

import ctypes
import hashlib
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ...models.errors import PlantcWarning
from .compiler import SUFFIX, CompileError, Compiler, find_compiler, processor
from .progress import waiting

Loaded = TypeVar("Loaded")

_libraries: dict[tuple[str, bool, Compiler | None], ctypes.CDLL | None] = {}
_reasons_given: set[str] = set()


def wants_native() -> bool:
    return os.environ.get("PLANTC_NATIVE", "1") != "0"


def load_library(source: str, what: str, threads: bool = False) -> ctypes.CDLL | None:
    """The compiled source, or None where the virtual machine must be used."""
    if not wants_native():
        return None
    key = (source, threads, find_compiler())
    if _libraries.get(key) is None:
        _libraries[key] = load_compiled(source, what, ctypes.CDLL, threads=threads)
    return _libraries[key]


def recipe_of(library: ctypes.CDLL) -> tuple[str, bool]:
    """The `source` and `threads` that `load_library` made it from."""
    return next(key[:2] for key, loaded in _libraries.items() if loaded is library)


def load_compiled(
    source: str, what: str, load: Callable[[str], Loaded], optimise: int = 2, threads: bool = False
) -> Loaded | None:
    """Build the source or find it in the cache, and give `load` the library's path.

    The path is a private copy that lasts only for the call, so damage to the cache cannot reach code
    that is running. `what` names the build to the user.
    """
    if not wants_native():
        return None
    compiler = find_compiler()
    if compiler is None:
        fall_back("No C compiler was found", "Install gcc or clang, or plantc's `compiler` extra.")
        return None
    flag_sets = compiler.flag_sets(optimise, threads)
    key = _digest(repr((source, compiler, flag_sets, processor())).encode())
    folder = cache_folder()
    with tempfile.TemporaryDirectory(dir=folder, prefix=".build-", ignore_cleanup_errors=True) as scratch:
        library = Path(scratch, f"{key}{SUFFIX}")
        try:
            if content := _cached(folder, key):
                library.write_bytes(content)
            else:
                Path(scratch, "source.c").write_text(source, encoding="utf-8")
                with waiting(f"Compiling {what}"):
                    compiler.compile(Path(scratch, "source.c"), library, flag_sets)
                _store(library, folder, key)
            return load(str(library))
        except (CompileError, OSError) as error:
            fall_back(f"Compiled code could not be built or loaded ({error})", "Check $CC and $PLANTC_CACHE.")
            return None


def fall_back(cause: str, remedy: str = "") -> None:
    """Say once that the virtual machine runs in place of compiled code."""
    if cause not in _reasons_given:
        _reasons_given.add(cause)
        message = f"{cause}, so plantc uses CasADi's virtual machine: the same results, more slowly. {remedy}"
        warnings.warn(message.strip(), PlantcWarning, stacklevel=2)


def cache_folder() -> Path:
    """$PLANTC_CACHE, or the user's cache folder, or a temporary one if neither can be written."""
    system = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(sys.platform)
    home = os.environ.get("XDG_CACHE_HOME") or system or "~/.cache"
    folder = Path(os.path.expanduser(os.environ.get("PLANTC_CACHE") or Path(home, "plantc")))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if os.access(folder, os.W_OK) and folder.is_dir():
        return folder
    if not _temporary:
        _temporary.append(tempfile.TemporaryDirectory(prefix="plantc-", ignore_cleanup_errors=True))
    return Path(_temporary[0].name)


_temporary: list[tempfile.TemporaryDirectory[str]] = []


def _cached(folder: Path, key: str) -> bytes | None:
    """A library's name ends with the hash of its content, which exposes one that was cut short."""
    for path in folder.glob(f"{key}-*{SUFFIX}"):
        with suppress(OSError):
            content = path.read_bytes()
            if path.stem == f"{key}-{_digest(content)}":
                return content
            path.unlink()
    return None


def _store(library: Path, folder: Path, key: str) -> None:
    content = library.read_bytes()
    staged = library.with_suffix(".staged")
    staged.write_bytes(content)
    with suppress(PermissionError):  # on Windows, another process is reading its own equal copy
        os.replace(staged, folder / f"{key}-{_digest(content)}{SUFFIX}")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
