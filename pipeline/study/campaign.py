"""Seeded repeats and sweeps of a study, on local processes or a Dask cluster."""

import inspect
import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, is_dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...models.errors import InputError, PlantcWarning, located
from .campaign_pools import on_cluster, on_processes
from .campaign_store import Store, UnsavableError, fingerprint
from .campaign_tasks import Point, Task, describe, pack, varied
from .study import Study

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Campaign", "Run", "campaign"]

MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Run:
    """What the work returned for one seed at one point of the sweep."""

    point: Point
    seed: int
    result: Any


@dataclass(frozen=True)
class Campaign:
    """The runs in order of point, then seed. `resumed` of them came from the folder."""

    runs: Sequence[Run]
    resumed: int = 0

    @property
    def results(self) -> list[Any]:
        return [run.result for run in self.runs]

    def frame(self) -> "pd.DataFrame":
        """A row for each run: the swept keys, `seed`, then the result's own keys, or else `result`.

        A result's key that is also swept, or is `seed`, becomes `result.<key>`.
        """
        import pandas as pd

        taken = {"seed"}.union(*(run.point for run in self.runs))
        rows = []
        for run in self.runs:
            is_record = is_dataclass(run.result) and not isinstance(run.result, type)
            result = asdict(run.result) if is_record else run.result
            own = result if isinstance(result, Mapping) else {"result": result}
            columns = {f"result.{key}" if key in taken else key: value for key, value in own.items()}
            rows.append({**run.point, "seed": run.seed, **columns})
        return pd.DataFrame(rows)


@dataclass(frozen=True)
class _Defaults:
    workers: int | None = None
    scheduler: str | None = None
    folder: Path | None = None


_defaults: ContextVar[_Defaults | None] = ContextVar("campaign defaults", default=None)


@contextmanager
def campaign_defaults(workers: int | None, scheduler: str | None, folder: Path | None) -> Iterator[None]:
    """Settings for every campaign inside that does not give its own."""
    token = _defaults.set(_Defaults(workers, scheduler, folder))
    try:
        yield
    finally:
        _defaults.reset(token)


def campaign(
    work: Callable[..., Any],
    study: Study | None = None,
    seeds: int | Iterable[int] = 1,
    sweep: Mapping[str, Iterable[Any]] | Iterable[Point] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
) -> Campaign:
    """Call `work(study, seed)` for every seed at every point of the sweep.

    `work` is a module-level function, or a `functools.partial` of one. It draws all its random numbers
    from `seed`, so that results do not depend on where it runs. `seeds=20` means 0 to 19.

    `sweep` gives each key its values, and every combination is run: `{"estimator.particles": [100, 1000]}`.
    A list of dicts gives the points one by one. A key that names a parameter of `work` is passed to it.
    Any other is a key of the study, which `work` gets already changed.

    Runs go to `workers` new processes (by default one for each core; 1 runs them here), or to the Dask
    `scheduler` at that address. With a `folder`, each finished run is kept there and not run again.
    """
    defaults = _defaults.get() or _Defaults()
    workers = defaults.workers if workers is None else workers
    scheduler = scheduler or defaults.scheduler
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"campaign: workers must be a whole number of 1 or more, not {workers!r}.")
    with located("campaign"):
        plan = _plan(work, study, seeds, sweep)
        parcel = pack(work, study, for_cluster=scheduler is not None)
    place = defaults.folder if folder is None else Path(folder)
    store = Store(place, fingerprint(work, study), study) if place else None
    done = store.load(plan) if store else {}
    resumed = len(done)
    waiting = {k: task for k, task in enumerate(plan) if k not in done}
    finishing = (
        on_cluster(parcel, waiting, scheduler) if scheduler else on_processes(parcel, waiting, workers)
    )
    with closing(finishing), _progress(resumed, len(plan)) as advance:
        for k, finished in finishing:
            done[k] = finished
            advance()
            try:
                if store:
                    store.save(plan[k], finished)
            except UnsavableError:
                if folder is not None:
                    raise
                store = None  # nobody asked for this campaign to be kept
    for message in dict.fromkeys(message for k in sorted(done) for message in done[k].warnings):
        warnings.warn(message, PlantcWarning, stacklevel=2)
    return Campaign([Run(task.point, task.seed, done[k].result) for k, task in enumerate(plan)], resumed)


def _plan(
    work: Callable[..., Any], study: Study | None, seeds: int | Iterable[int], sweep: Any
) -> list[Task]:
    """Every run, checked before the first one starts."""
    if not callable(work) or not isinstance(study, Study | None):
        raise InputError("give a function work(study, seed) first, then a Study or None.")
    listed = seeds if isinstance(seeds, Iterable) else range(seeds) if isinstance(seeds, Integral) else ()
    numbers = list(itertools.islice(listed, MOST_RUNS + 1))
    if not numbers or not all(isinstance(seed, Integral) and seed >= 0 for seed in numbers):
        raise InputError("seeds must be a count of 1 or more, or a list of whole numbers from 0 up.")
    if len(set(numbers)) < len(numbers):
        raise InputError("a seed is listed twice, and would only repeat its run. Remove one.")
    points = list(itertools.islice(_points(sweep), MOST_RUNS // len(numbers) + 1))
    if not 0 < len(points) * len(numbers) <= MOST_RUNS:
        raise InputError(f"the seeds and the sweep must give from 1 to {MOST_RUNS:,} runs.")
    signature = inspect.signature(work)
    own = list(signature.parameters)[2:]
    tasks = []
    for point in points:
        if not isinstance(point, Mapping):
            raise InputError(f"each point of a sweep is a dict of keys and values, not {point!r}.")
        arguments = {key: value for key, value in point.items() if key in own or study is None}
        changes = {key: value for key, value in point.items() if key not in arguments}
        with located(describe(point)):
            try:
                signature.bind(study, 0, **arguments)
            except TypeError as error:
                raise InputError(f"the work cannot be called as work(study, seed): {error}.") from None
            if study is not None:
                varied(study, changes)
        tasks += [Task(dict(point), int(seed), arguments, changes) for seed in numbers]
    return tasks


def _points(sweep: Any) -> Iterable[Point]:
    if not isinstance(sweep, Mapping):
        return [{}] if sweep is None else sweep
    for key, values in sweep.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f'the sweep needs a list of values for "{key}", not {values!r}.')
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))


@contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[], None]]:
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"{total} runs", total=total, completed=done)
        yield lambda: bar.advance(task)
