"""What every stage shares: `--out`, `--json`, exit codes, and errors without tracebacks.

Stage modules import the library inside their function, so that `--help` stays quick.
"""

import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..report.page import Report
from ._files import Content, to_json, write_files

StudyArgument = Annotated[str, typer.Argument(help="A study file (.toml).", show_default=False)]
ModelArgument = Annotated[
    str, typer.Argument(help="A .mo or .py file, or a bundled plant.", show_default=False)
]
SourceArgument = Annotated[str, typer.Argument(help="A model or a study file.", show_default=False)]
DataOption = Annotated[Path | None, typer.Option("--data", help="A log to use in place of the study's.")]


@dataclass(frozen=True)
class Outcome:
    """What a stage made. `files` are written beside summary.json and report.html."""

    summary: Mapping[str, Any]
    report: Report
    files: Mapping[str, Content] = field(default_factory=dict)


def stage(work: Callable[..., Outcome], folder: Path | None = None) -> Callable[..., None]:
    """Make a command of a function that returns an Outcome. It gets `out` if it has that parameter."""
    parameters = dict(inspect.signature(work).parameters)
    wants_out = parameters.pop("out", None) is not None

    @functools.wraps(work)
    def command(*, out: Path, json: bool, **arguments: Any) -> None:
        with _plain_errors(), _stdout_to_stderr(), _collected_warnings() as noted:
            outcome = work(**arguments, **({"out": out} if wants_out else {}))
            report = replace(outcome.report, warnings=[*outcome.report.warnings, *noted])
            summary = to_json({**outcome.summary, "warnings": report.warnings})
            write_files(out, {**outcome.files, "summary.json": summary, "report.html": report.html()})
        if json:
            print(summary, end="")
            return
        lines = [report.verdict, *outcome.report.warnings, *(f"  - {step}" for step in report.next_steps)]
        print(_printable("\n".join([*lines, f"Report: {out / 'report.html'}"])))

    options: dict[str, tuple[Any, Any]] = {
        "out": (
            Annotated[Path, typer.Option(help="The folder to write to.")],
            folder or Path("plantc-out", work.__name__),
        ),
        "json": (Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")], False),
    }
    for name, (annotation, default) in options.items():
        parameters[name] = inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
        )
    command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return command


def say(message: str) -> None:
    """Tell the user of something while a stage runs."""
    print(_printable(message), file=sys.stderr, flush=True)


def _printable(text: str) -> str:
    """Users' text may hold terminal control codes, or letters that this terminal lacks."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def _plain_errors() -> Iterator[None]:
    from ...models.errors import PlantcError

    try:
        yield
    except PlantcError as error:
        message, code = str(error), error.exit_code
    except OSError as error:
        message, code = f"{error.filename or 'plantc'}: {error.strerror or error}.", 2
    except MemoryError:
        message, code = "Out of memory. Use fewer rows, particles or steps.", 1
    except Exception as error:
        if os.environ.get("PLANTC_DEBUG"):
            raise
        message = f"plantc failed: {type(error).__name__}: {error}\nSet PLANTC_DEBUG=1 to see where."
        code = 1
    else:
        return
    say(message)
    raise typer.Exit(code)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what a user's model or a C solver prints out of our standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Print each PlantcWarning once, as it comes, and keep it for the report."""
    from ...models.errors import PlantcWarning

    noted: list[str] = []
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, PlantcWarning):
                show_other(message, category, *place, **more)
            elif str(message) not in noted:
                noted.append(str(message))
                say(f"Warning: {message}")

        warnings.simplefilter("always", PlantcWarning)
        warnings.showwarning = show
        yield noted
