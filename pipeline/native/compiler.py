"""Finding a C compiler, and running it."""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# None of these lets the compiler assume that a value is finite, so NaN checks stay in the code.
_EVERYWHERE = ("-shared", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-DPC_SIMD_PRAGMAS")


class CompileError(Exception):
    """The compiler refused the source with every set of flags."""


@dataclass(frozen=True)
class Compiler:
    """A compiler with GCC's command line: gcc, clang, MinGW or `zig cc`."""

    command: tuple[str, ...]
    identity: str

    def flag_sets(self, optimise: int = 2, threads: bool = False, portable: bool = False) -> list[list[str]]:
        """Flags to try in turn, from the fastest to the most widely accepted."""
        plain = [f"-O{optimise}", *_EVERYWHERE, *([] if sys.platform == "win32" else ["-fPIC"]), "-lm"]
        if portable:
            return [[*plain, *(["-mcpu=baseline"] if "ziglang" in self.command else [])]]
        is_x86 = platform.machine().lower() in ("x86_64", "amd64")
        tuned = [*plain, *(["-march=native", "-mprefer-vector-width=512"] if is_x86 else ["-mcpu=native"])]
        sets = [tuned, plain]
        if is_x86 and platform.libc_ver()[0] == "glibc":
            sets.insert(0, [*tuned, "-DPC_LIBMVEC", "-lmvec", "-Wl,--no-undefined"])
        if threads and "ziglang" not in self.command:
            sets.insert(0, [*sets[0], "-fopenmp"])
        return sets

    def compile(self, source: Path, library: Path, flag_sets: list[list[str]]) -> None:
        complaint = ""
        for flags in flag_sets:
            command = [*self.command, source.name, "-o", str(library.resolve()), *flags]
            try:
                done = subprocess.run(
                    command, cwd=source.parent, capture_output=True, text=True, errors="replace", check=False
                )
            except OSError as error:
                raise CompileError(str(error)) from None
            if done.returncode == 0 and library.exists():
                return
            errors = [line for line in done.stderr.splitlines() if "error" in line]
            complaint = errors[0] if errors else f"{self.command[0]} ended with code {done.returncode}"
        raise CompileError(complaint)


def find_compiler() -> Compiler | None:
    """$CC if it is set, or else the system's compiler, or else the one in the `compiler` extra."""
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for name, *arguments in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return Compiler((path, *arguments), _stamp(path))
    zig = None if chosen else importlib.util.find_spec("ziglang")
    if zig and zig.origin:
        return Compiler((sys.executable, "-m", "ziglang", "cc"), _stamp(zig.origin))
    return None


@cache
def processor() -> str:
    """What -march=native depends on."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return "\n".join(line for line in first if line.startswith(("model", "flags", "Features", "CPU part")))


def _stamp(path: str) -> str:
    status = os.stat(path)
    return f"{os.path.realpath(path)} {status.st_size} {status.st_mtime_ns}"
