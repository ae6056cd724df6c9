"""The papers' studies, reproduced on the public interface."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ...models.errors import InputError, suggest
from ..study.campaign import campaign_defaults
from .result import CaseResult

__all__: list[str] = []

NAMES = ("electrowinning", "mill", "slurry", "concentrator", "circuit")


def run_cases(
    names: Sequence[str],
    full: bool,
    workers: int | None = None,
    scheduler: str | None = None,
    folder: Path | None = None,
) -> dict[str, CaseResult]:
    """Run these case studies. Their campaigns' finished runs wait in `folder` until all are done."""
    for name in names:
        if name not in NAMES:
            raise InputError(f'There is no case study "{name}".{suggest(name, NAMES)}')
    results = {}
    for name in dict.fromkeys(names):
        with campaign_defaults(workers, scheduler, folder and folder / name):
            results[name] = import_module(f".{name}", __name__).run(full)
    if folder:
        for name in results:
            shutil.rmtree(folder / name, ignore_errors=True)
        with suppress(OSError):  # another case study's runs may be waiting
            folder.rmdir()
    return results
