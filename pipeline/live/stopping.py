"""Ending an endless run in good order."""

import asyncio
import logging
import signal
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C and SIGTERM cancel the work at its next wait, and are no error."""

    async def main() -> None:
        task, loop, before = asyncio.create_task(work), asyncio.get_running_loop(), {}

        def cancel() -> None:
            """Again and again: asyncua swallows some cancellations, and a server may never say goodbye."""
            if task.cancel():
                loop.call_later(2.0, cancel)

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before[number] = signal.signal(number, lambda *_: loop.call_soon_threadsafe(cancel))
        try:
            with suppress(asyncio.CancelledError):
                await task
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs a traceback for each lost connection
    asyncio.run(main())
