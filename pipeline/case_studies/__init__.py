"""The papers' studies, reproduced on the public interface."""

from collections.abc import Sequence
from importlib import import_module

from ...models.errors import InputError, suggest
from .result import CaseResult

__all__: list[str] = []

NAMES = ("electrowinning", "mill", "slurry", "concentrator", "circuit")


def run_cases(names: Sequence[str], full: bool) -> dict[str, CaseResult]:
    for name in names:
        if name not in NAMES:
            raise InputError(f'There is no case study "{name}".{suggest(name, NAMES)}')
    return {name: import_module(f".{name}", __name__).run(full) for name in dict.fromkeys(names)}
