"""Errors and warnings that carry a file and a line."""

import warnings
from types import TracebackType

from ..errors import InputError, PlantcWarning


class Refusal(InputError):
    """An error whose place is filled in by the nearest `at` around it, unless it has one."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(f"{place}: {cause}" if place else cause)
        self.place = place


class at:
    """Give a place to any InputError that lacks one. A class, because it wraps every equation."""

    def __init__(self, place: str) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, InputError) and not getattr(error, "place", ""):
            raise Refusal(str(error), self.place) from None
        if isinstance(error, RecursionError):
            raise Refusal("this is defined in terms of itself, or nested too deeply.", self.place) from None


def warn(place: str, text: str) -> None:
    warnings.warn(f"{place}: {text}", PlantcWarning, stacklevel=2)
