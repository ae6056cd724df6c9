"""Signs of life on a terminal, during long builds and runs."""

import importlib.util
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 0.7  # seconds before anything is shown
_showing = threading.Lock()


@contextmanager
def waiting(what: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show `what` on standard error once the wait is felt. Call the result with the amount done."""
    done = [0.0]

    def report(amount: float) -> None:
        done[0] = amount

    if not sys.stderr.isatty() or not _showing.acquire(blocking=False):
        yield report
        return
    finished, began = threading.Event(), time.monotonic()

    def show() -> None:
        if finished.wait(_PATIENCE) or not importlib.util.find_spec("rich"):  # exported packages lack it
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=total)
            while not finished.wait(0.1):
                bar.update(task, completed=done[0], description=f"{what}, {time.monotonic() - began:.0f} s")

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        finished.set()
        thread.join()
        _showing.release()
