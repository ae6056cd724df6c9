"""Where a campaign's runs are done. Each pool yields them as they finish, and outlives a lost worker."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from types import ModuleType
from typing import TypeAlias

from ...models.errors import InputError, PlantcError
from .campaign_tasks import SENDS_CODE, Finished, Task, dumps, loads, perform

Finishing: TypeAlias = Generator[tuple[int, Finished], None, None]

PATIENCE = 30  # seconds to wait for a scheduler, and for its first worker
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def on_processes(parcel: bytes, tasks: Mapping[int, Task], workers: int | None) -> Finishing:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(workers or cores, len(tasks))
    if count <= 1:
        for k, task in tasks.items():
            yield k, loads(perform(parcel, dumps(task)))
        return
    waiting, fruitless = dict(tasks), 0
    while waiting:
        fruitless += 1
        with suppress(BrokenProcessPool):
            for k, finished in _on_one_pool(parcel, dict(waiting), count):
                del waiting[k]
                fruitless = 0
                yield k, finished
        if fruitless == 2:
            raise PlantcError(
                f"The worker processes keep dying, with {len(waiting)} runs to go. Memory may be short: use "
                'fewer workers. In a script, call campaign under `if __name__ == "__main__":`.'
            )


def _on_one_pool(parcel: bytes, tasks: Mapping[int, Task], count: int) -> Finishing:
    context = multiprocessing.get_context("spawn")  # a fork would copy BLAS's and OpenMP's locks
    far_end, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (far_end,))
    try:
        packed = {k: dumps(task) for k, task in tasks.items()}
        with _spawning():
            futures = {pool.submit(perform, parcel, task): k for k, task in packed.items()}
        for future in as_completed(futures):
            yield futures.pop(future), loads(future.result())
        pool.shutdown()
    finally:
        lifeline.close()
        pool.shutdown()
        far_end.close()


@contextmanager
def _spawning() -> Iterator[None]:
    """New processes get one thread each, and do not run the caller's script again unless they need to."""
    main = sys.modules["__main__"]
    unset = [name for name in _THREAD_COUNTS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    if SENDS_CODE:
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in unset:
            del os.environ[name]


def _start_worker(lifeline: Connection) -> None:
    """End with the campaign, however that ends."""

    def watch() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(parcel: bytes, tasks: Mapping[int, Task], address: str) -> Finishing:
    if not tasks:
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs plantc's `cluster` extra. Add it with: pip install dask distributed"
        ) from None
    try:
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(
                f"{address}: the scheduler has no worker. Run `dask worker {address}`."
            ) from None
        futures = {client.submit(perform, parcel, dumps(task), pure=False): k for k, task in tasks.items()}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), loads(future.result())
        except distributed.KilledWorker:
            raise PlantcError(
                f"{address}: one run ended every worker that tried it. See their logs."
            ) from None
        except (distributed.CancelledError, distributed.comm.CommClosedError):
            with _silenced("distributed.client"):  # it logs a traceback when told to stop reconnecting
                client.close()
            raise PlantcError(f"{address}: the scheduler was lost. Start it, then run this again.") from None


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
