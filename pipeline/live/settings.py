"""The study's keys for OPC UA."""

import ipaddress
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from ...models.settings import Positive, Settings

DEFAULT_PORT = 4840


class LiveSettings(Settings):
    """The `[live]` table. `period` and `stale` are in seconds, whatever the model's time unit."""

    server: str = f"opc.tcp://127.0.0.1:{DEFAULT_PORT}"
    nodes: dict[str, str] = Field(default_factory=dict)
    write: dict[str, str] = Field(default_factory=dict)
    period: Positive = 1.0
    stale: Positive = 60.0
    diagnose: bool = True

    certificate: str | None = None
    key: str | None = None
    server_certificate: str | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    unencrypted: bool = False

    def node_of(self, name: str) -> str:
        return self.nodes.get(name, f"ns=2;s={name}")

    @property
    def address(self) -> str:
        parts = urlsplit(self.server)
        return self.server if parts.port else parts._replace(netloc=f"{parts.netloc}:{DEFAULT_PORT}").geturl()

    @property
    def is_loopback(self) -> bool:
        host = urlsplit(self.server).hostname or ""
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    @field_validator("server")
    @classmethod
    def _is_an_address(cls, server: str) -> str:
        parts = urlsplit(server)
        if "@" in server:
            raise ValueError("give the user and password in PLANTC_OPCUA_USER and PLANTC_OPCUA_PASSWORD")
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0:
            raise ValueError(f'expected an address such as "opc.tcp://localhost:4840", not "{server}"')
        return server

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        if len({self.certificate is None, self.key is None, self.server_certificate is None}) > 1:
            raise ValueError("encryption needs all three of certificate, key and server_certificate")
        return self
