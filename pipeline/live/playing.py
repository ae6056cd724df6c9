"""A simulated plant as an OPC UA server on loopback."""

import asyncio
import itertools
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import Node, Server, ua

from ...models import InputError
from ...models.model import SECONDS_PER
from ..data.log import Log
from ..data.settings import Column
from ..simulation import Simulator
from .nodes import namespace_of, node_id
from .settings import LiveSettings


class Player:
    """Offers each variable at its node in `settings`, in its column's units, with `noise` as its sd.

    Inputs follow the log. Those that it lacks, and the nodes under `write`, can be written by clients.
    """

    def __init__(
        self,
        plant: Simulator,
        settings: LiveSettings,
        columns: Mapping[str, Column],
        noise: Mapping[str, float],
        log: Log | None,
    ) -> None:
        self.plant, self.settings, self.columns, self.noise, self.log = plant, settings, columns, noise, log
        self.rows = 0
        self._free = [name for name in plant.system.inputs if not (log and name in log.inputs)]
        self._random = np.random.default_rng(0)

    async def play(
        self, port: int, step: float, stop: float | None, speed: float, say: Callable[[str], None]
    ) -> None:
        server, address = Server(), f"opc.tcp://127.0.0.1:{port}"
        await server.init()
        server.set_endpoint(address)
        server.set_server_name(f"plantc: simulated {self.plant.system.name}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.disable_clock()  # its clock is the simulation's
        nodes, origin = await self._add_nodes(server), datetime.now(UTC)
        seconds, first = SECONDS_PER[self.plant.system.time_unit], self.log.time[0] if self.log else 0.0
        await self._publish(server, nodes, first, origin)
        try:
            await server.start()
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}. Give another.") from None
        try:
            say(f"Serving simulated {self.plant.system.name} at {address}. Stop it with Ctrl-C.")
            began = time.monotonic()
            for k in itertools.takewhile(
                lambda k: stop is None or first + (k - 1e-9) * step <= stop, itertools.count(1)
            ):
                await asyncio.sleep(began + k * step * seconds / speed - time.monotonic())
                await self._publish(
                    server, nodes, first + k * step, origin + timedelta(seconds=k * step * seconds)
                )
        finally:
            await server.stop()

    async def _add_nodes(self, server: Server) -> dict[str, Node]:
        texts = {name: self.settings.node_of(name) for name in self.plant.names}
        every = [*texts.values(), *self.settings.write.values()]
        await server.register_namespace("urn:plantc:simulation")
        for uri in filter(None, map(namespace_of, every)):
            await server.register_namespace(uri)
        namespaces, made = await server.get_namespace_array(), {}
        for text in dict.fromkeys(every):
            node = node_id(text, namespaces)
            made[text] = await server.nodes.objects.add_variable(
                node, ua.QualifiedName(str(node.Identifier), 2), 0.0
            )
        for text in [*(texts[name] for name in self._free), *self.settings.write.values()]:
            await made[text].set_writable()
        return {name: made[text] for name, text in texts.items()}

    async def _publish(self, server: Server, nodes: Mapping[str, Node], t: float, stamp: datetime) -> None:
        inputs = {}
        if self.log:
            row = np.searchsorted(self.log.time, t + 1e-9 * abs(t), side="right") - 1
            inputs = {name: values[row] for name, values in self.log.inputs.items()}
        for name in self._free if self.rows else ():
            column, value = self.columns.get(name, Column()), await nodes[name].read_value()
            inputs[name] = column.scale * value + column.offset
        for name, value in self.plant.step(t, inputs).items():
            if name in self._free and self.rows:
                continue
            column, noise = (
                self.columns.get(name, Column()),
                self._random.normal(0, self.noise.get(name, 0.0)),
            )
            raw = (value + noise - column.offset) / column.scale
            await server.write_attribute_value(
                nodes[name].nodeid, ua.DataValue(ua.Variant(raw), SourceTimestamp=stamp)
            )
        clock = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        await server.write_attribute_value(clock, ua.DataValue(ua.Variant(stamp)))
        self.rows += 1
