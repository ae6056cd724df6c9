"""Following a plant: a row each period, through lost connections."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
from asyncua import ua

from ...models.errors import InputError, listing
from ..data.log import Log
from ..data.settings import Column
from ..diagnosis import Monitor
from ..estimation import Estimates
from .connection import Connection, connect
from .journal import Journal, result_columns
from .nodes import read_nodes, written_nodes
from .samples import Sample, Sampler
from .settings import LiveSettings

RECENT_ROWS = 2000
_ALARM = "Alarm: the readings do not fit the model. Doubt the estimates until the cause has been weighed."
_FIRST_PATIENCE = 10.0  # seconds; once it has connected, a run waits for ever


class Follower:
    """`inputs` are those that are read from the server. `say` tells the user what happens."""

    def __init__(
        self,
        journal: Journal,
        settings: LiveSettings,
        inputs: Mapping[str, Column],
        sensors: Mapping[str, Column],
        say: Callable[[str], None],
    ) -> None:
        self.journal, self.settings, self._say = journal, settings, say
        self.estimator, layout = journal.estimator, journal.estimator.layout
        self._read = read_nodes(settings, {**inputs, **sensors})
        self._written = written_nodes(settings, result_columns(self.estimator))
        delays = dict(zip(layout.sensors, layout.delays, strict=True))
        oldest = {name: settings.stale + delays[name] * layout.seconds for name in sensors}
        self.inputs, self.sensors = Sampler(inputs, {}, None), Sampler(sensors, oldest, journal.stamp)
        self.rows = self.connections = 0
        self._recent: deque[tuple[datetime, dict[str, float], Estimates]] = deque(maxlen=RECENT_ROWS)
        self._said: dict[str, str] = {}
        self._last_row_at = time.monotonic()

    async def follow(self, folder: Path, rows: int | None) -> None:
        began, pause = time.monotonic(), 0.0
        while self.rows != rows:
            try:
                async with connect(self.settings, folder) as connection:
                    await connection.subscribe(self._read, self._written, self.settings.period, self._add)
                    self.connections, pause = self.connections + 1, 0.0
                    self._note("connection", f"Connected to {self.settings.server}.")
                    due = time.monotonic()
                    while self.rows != rows:
                        await asyncio.sleep(due - time.monotonic())
                        due = max(due + self.settings.period, time.monotonic())
                        await self._tick(connection)
            except _Unrecorded as error:
                raise error.cause from None
            except (OSError, ua.UaError, InputError) as error:
                # A server that is starting up may lack nodes for a while, so only the first try is strict.
                cause = str(error) or (
                    "no answer" if isinstance(error, TimeoutError) else type(error).__name__
                )
                if not self.connections and isinstance(error, InputError):
                    raise
                if not self.connections and (
                    isinstance(error, ua.UaError) or time.monotonic() > began + _FIRST_PATIENCE
                ):
                    raise InputError(
                        f"[live] server: no session with {self.settings.server}: {cause.rstrip('.')}. "
                        "Check the address, the certificates, PLANTC_OPCUA_USER and PLANTC_OPCUA_PASSWORD."
                    ) from None
                self._note("connection", f"No connection to {self.settings.server} ({cause}). Trying again.")
                await asyncio.sleep(pause := min(2 * pause + 0.2, 5.0))

    @property
    def alarm(self) -> str | None:
        """What the user was told of an alarm that is still open."""
        return self._said.get("alarm") or None

    def recent(self) -> tuple[Log, Estimates]:
        """This run's last rows, of which there must be one."""
        import pandas as pd

        stamps, readings, each = zip(*self._recent, strict=True)
        times, values = np.concatenate([e.time for e in each]), np.vstack([e.values_by_row for e in each])
        read = {name: np.array([row[name] for row in readings]) for name in self.sensors.columns}
        log = Log(times, pd.DatetimeIndex(stamps), {}, read, origin=self.estimator.origin)
        return log, Estimates(self.estimator.layout, times, values)

    def _add(self, name: str, sample: Sample) -> None:
        for sampler in (self.inputs, self.sensors):
            if name in sampler.columns:
                sampler.add(name, sample)

    async def _tick(self, connection: Connection) -> None:
        stamp, last = await connection.clock(), self.journal.stamp
        await asyncio.sleep(connection.latency)
        if last and stamp <= last:
            if stamp < last or time.monotonic() > self._last_row_at + self.settings.stale:
                when = last.isoformat(" ", "seconds")
                self._note(
                    "clock", f"The server's clock is not past the last row, at {when}. Waiting until it is."
                )
            return
        ahead = max((await connection.clock() - stamp).total_seconds(), 0.0)
        inputs, readings = self.inputs.row(stamp, ahead), self.sensors.row(stamp, ahead)
        held = listing(sorted(self.inputs.lacking))
        self._note(
            "inputs", held and f"No good value of {held}. The last one is held, or else the model's start."
        )
        if self.sensors.stale:
            self._note("stale", f"Stale values of {listing(sorted(self.sensors.stale))} were left out.")
        try:
            estimates = self.journal.step(stamp, inputs, readings)
        except (OSError, InputError) as error:
            raise _Unrecorded(error) from None
        self.rows, self._last_row_at = self.rows + 1, time.monotonic()
        self._recent.append((stamp, readings, estimates))
        if isinstance(self.estimator, Monitor):
            self._note("alarm", _ALARM if self.estimator.alarm else "")
            faults = listing(f"{fault.target} ({fault.kind})" for fault in self.estimator.faults)
            self._note(
                "faults", f"Faults: {faults or 'none now'}." if faults or "faults" in self._said else ""
            )
        refused = await connection.write({name: values[0] for name, values in estimates.columns().items()})
        self._note("write", "".join(f"The server refuses {name}: {code}. " for name, code in refused.items()))

    def _note(self, topic: str, message: str) -> None:
        """Say only what has changed."""
        if message != self._said.get(topic, ""):
            self._said[topic] = message
            if message:
                self._say(message)


class _Unrecorded(Exception):
    """A full disk is an OSError too, but no reason to connect again."""

    def __init__(self, cause: Exception) -> None:
        self.cause = cause
