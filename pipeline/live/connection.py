"""One session with an OPC UA server."""

import asyncio
import math
import os
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from ...models.errors import InputError
from .nodes import node_id
from .samples import Sample
from .settings import LiveSettings

TIMEOUT = 5.0  # seconds for each request
# By asyncua's default of an hour, each lost connection would hold one of a PLC's few sessions for that long,
# and a subscription that had died would go unnoticed for longer still.
_SESSION_SECONDS = 30

_REAL_TYPES = {
    ua.NodeId(ua.ObjectIds.Double): ua.VariantType.Double,
    ua.NodeId(ua.ObjectIds.Float): ua.VariantType.Float,
}


class Connection:
    """`latency` is how long a sample may take to arrive."""

    def __init__(self, client: Client) -> None:
        self._client, self.latency = client, 0.0
        self._targets: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}
        self._is_lapsed = False

    async def clock(self) -> datetime:
        """The server's time. This also finds out whether the connection still stands."""
        if self._is_lapsed:
            raise ConnectionError("the subscription has lapsed")
        now: datetime = await self._client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).read_value()
        return now.astimezone(UTC)

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Write to the study's nodes, and give the status of each that refused. Some refuse timestamps."""
        if not self._targets:
            return {}
        nodes = [node for node, _ in self._targets.values()]
        data = [
            ua.DataValue(ua.Variant(float(values[name]), kind)) for name, (_, kind) in self._targets.items()
        ]
        results = await self._client.uaclient.write_attributes(nodes, data, ua.AttributeIds.Value)
        return {
            name: code.name for name, code in zip(self._targets, results, strict=True) if not code.is_good()
        }

    async def subscribe(
        self,
        read: Mapping[str, str],
        written: Mapping[str, str],
        period: float,
        add: Callable[[str, Sample], None],
    ) -> None:
        namespaces = await self._client.get_namespace_array()
        names: dict[ua.NodeId, list[str]] = {}
        for name, text in read.items():
            await self._data_type(f"nodes.{name}", text, node := node_id(text, namespaces))
            names.setdefault(node, []).append(name)
        for name, text in written.items():
            if (node := node_id(text, namespaces)) in names:
                raise InputError(
                    f'[live] write.{name}: "{text}" is read as {names[node][0]}, so it is not written.'
                )
            if (kind := _REAL_TYPES.get(await self._data_type(f"write.{name}", text, node))) is None:
                raise InputError(
                    f'[live] write.{name}: "{text}" must be a Double or a Float, to hold an estimate.'
                )
            self._targets[name] = node, kind

        def changed(node: Any, _: object, notification: Any) -> None:
            for name in names[node.nodeid]:
                add(name, _sample(notification.monitored_item.Value))

        interval = min(max(period / 5, 0.01), 1.0)
        handler = SimpleNamespace(
            datachange_notification=changed,
            status_change_notification=lambda _: setattr(self, "_is_lapsed", True),
        )
        subscription = await self._client.create_subscription(1000 * interval, handler)
        # A reading that repeats its value is still a new one, where the server can tell.
        on_new_stamps = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp)
        left = list(names)
        for trigger in (on_new_stamps, None):
            requests = map(partial(_request, trigger, interval, list(names)), left)
            results = await subscription.create_monitored_items(requests) if left else []
            left = [
                node for node, result in zip(left, results, strict=True) if isinstance(result, ua.StatusCode)
            ]
        if left:
            raise InputError(f"[live] nodes.{names[left[0]][0]}: the server refuses a subscription to it.")
        granted = subscription.parameters.RequestedPublishingInterval / 1000  # as revised by the server
        self.latency = max(granted, interval) + 1.5 * interval

    async def _data_type(self, key: str, text: str, node: ua.NodeId) -> ua.NodeId:
        try:
            return await self._client.get_node(node).read_data_type()
        except ua.UaStatusCodeError as error:
            raise InputError(
                f'[live] {key}: the server has no variable "{text}" for us '
                f"({type(error).__name__}). Give its node."
            ) from None


@asynccontextmanager
async def connect(settings: LiveSettings, folder: Path) -> AsyncIterator[Connection]:
    client = Client(settings.address, timeout=TIMEOUT, watchdog_intervall=TIMEOUT)
    client.name = client.description = "plantc"
    client.session_timeout = 1000 * _SESSION_SECONDS
    if user := os.environ.get("PLANTC_OPCUA_USER"):
        client.set_user(user)
        client.set_password(os.environ.get("PLANTC_OPCUA_PASSWORD", ""))
    if settings.certificate:
        await _encrypt(client, settings, folder)
    elif not (settings.is_loopback or settings.unencrypted):
        raise InputError(
            f"[live] server: {settings.server} is another machine, and the connection would not be "
            "encrypted. Give certificate, key and server_certificate, or allow it with unencrypted = true."
        )
    await client.connect()
    try:
        yield Connection(client)
    finally:
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), TIMEOUT)
        client.disconnect_socket()  # a server that hangs never lets `disconnect` get that far


async def _encrypt(client: Client, settings: LiveSettings, folder: Path) -> None:
    """Only the server with the study's `server_certificate` can read what is sent."""
    password, loaded = os.environ.get("PLANTC_OPCUA_KEY_PASSWORD"), {}
    for key in ("certificate", "key", "server_certificate"):
        path = folder / getattr(settings, key)
        try:
            content = path.read_bytes()
            form = "pem" if b"-----BEGIN" in content else "der"
            loaded[key] = uacrypto.CertProperties(content, form, password if key == "key" else None)
            if key == "key":
                await uacrypto.load_private_key(content, password, form)
            elif key == "certificate":
                client.application_uri = _application_uri(await uacrypto.load_certificate(content, form))
            else:
                await uacrypto.load_certificate(content, form)
        except (OSError, ValueError, TypeError) as error:
            hint = " A key's password goes in PLANTC_OPCUA_KEY_PASSWORD." * (key == "key")
            cause = str(getattr(error, "strerror", None) or error).rstrip(".")
            raise InputError(f"[live] {key}: {path} cannot be read as PEM or DER: {cause}.{hint}") from None
    policy = getattr(security_policies, f"SecurityPolicy{settings.policy}")
    await client.set_security(
        policy, loaded["certificate"], loaded["key"], None, loaded["server_certificate"]
    )


def _application_uri(certificate: x509.Certificate) -> str:
    """Servers require the session's URI to be the certificate's."""
    with suppress(x509.ExtensionNotFound, IndexError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    raise ValueError("it has no URI among its alternative names")


def _request(trigger: Any, interval: float, nodes: list[ua.NodeId], node: ua.NodeId) -> Any:
    parameters = ua.MonitoringParameters(
        nodes.index(node) + 1, 1000 * interval, QueueSize=10, DiscardOldest=True
    )
    if trigger:
        parameters.Filter = trigger
    item = ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value)
    return ua.MonitoredItemCreateRequest(item, ua.MonitoringMode.Reporting, parameters)


def _sample(data: ua.DataValue) -> Sample:
    value = data.Value.Value if data.Value else None
    is_good = (data.StatusCode is None or data.StatusCode.is_good()) and isinstance(value, int | float)
    return Sample(float(value or 0) if is_good else math.nan, data.SourceTimestamp or data.ServerTimestamp)
