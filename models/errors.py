"""The errors that users see. Each names the place, the cause and what to do."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class PlantcError(Exception):
    """A failure with a message meant for the user."""

    exit_code = 1


class InputError(PlantcError, ValueError):
    """A model, study, table or argument is wrong."""

    exit_code = 2


class NumericalError(PlantcError, ArithmeticError):
    """The input is well formed, but a computation on it failed."""


class PlantcWarning(UserWarning):
    """The work goes on, but the user should know."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence to append to an error: the nearest known name, or else a few of them."""
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f' Did you mean "{by_folded[nearest[0]]}"?'
    return f" Choose from {listing(names)}." if names else ""


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names as prose: "a, b and c", or "a, b and 40 more"."""
    items = list(names)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside. An empty place adds nothing."""
    try:
        yield
    except InputError as error:
        if not place or str(error).startswith(f"{place}:"):
            raise
        raise InputError(f"{place}: {error}") from None
