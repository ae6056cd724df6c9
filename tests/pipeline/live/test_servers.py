"""plantc live against real OPC UA servers, which these tests start on loopback."""

import asyncio
import json
import socket
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.subscription_service import SubscriptionService
from asyncua.sync import Client
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from plantc.pipeline import Study
from plantc.pipeline.live import connection


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def start():
    started = []

    def run(stage, *arguments):
        command = [sys.executable, "-m", f"plantc.pipeline.stages.{stage}", *map(str, arguments)]
        started.append(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


def test_it_outlives_a_restart_of_the_server_and_its_own_death(study, tmp_path, start):
    port, path = free_port(), tmp_path / "out" / "estimates.csv"
    address = f"opc.tcp://127.0.0.1:{port}"

    def serve():
        server = start("simulate", study, "--serve", "--port", port, "--out", tmp_path / "served")
        assert address in server.stderr.readline()
        return server

    def more_rows():
        lines = lambda: path.read_bytes().count(b"\n") if path.exists() else 0  # noqa: E731
        before = lines()
        wait_for(lambda: lines() > before + 15)

    server, follower = serve(), start("live", study, "--server", address, "--out", path.parent)
    more_rows()
    server.kill()
    serve()
    more_rows()
    follower.kill()
    assert follower.communicate()[1].count("Connected") >= 2
    written = path.read_bytes().rpartition(b"\n")[0]
    follower = start("live", study, "--server", address, "--out", path.parent)
    with Client(address) as client:
        client.get_node("ns=2;s=q").write_value(0.45)
        more_rows()
        follower.terminate()
        assert follower.wait() == 0
        published = client.get_node("ns=2;s=estimate").read_value()

    rows, summary = (
        pd.read_csv(path),
        json.loads(path.with_name("summary.json").read_text()),
    )
    assert path.read_bytes().startswith(written) and summary["resumed"] == written.count(b"\n")
    assert (
        summary["resumed"] + summary["rows"] == len(rows)
        and np.isclose(published, rows.h[-2:], rtol=1e-14).any()
    )
    seconds = (pd.to_datetime(rows.time) - pd.to_datetime(rows.time[0])).dt.total_seconds().to_numpy()
    assert (np.diff(seconds) > 0).all() and rows.q_input.dropna().iloc[-1] == 0.45
    assert rows.level_reading[: summary["resumed"]].mean() == pytest.approx(1.0, abs=0.02)
    unbroken = Study.load(study).monitor()
    again = unbroken.run_rows(unbroken.rows(seconds, {"q": rows.q_input}, {"level": rows.level_reading}))
    np.testing.assert_allclose(rows.h, again["h"], rtol=1e-10)


class Operators:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("operator", "right") else None


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A server that insists on encryption and a password. `level` gives each new sample of its sensor."""
    folder, loop = tmp_path_factory.mktemp("plant"), asyncio.new_event_loop()
    plant = SimpleNamespace(
        folder=folder, address=f"opc.tcp://127.0.0.1:{free_port()}", level=None, writes=[]
    )
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]

    async def set_up():
        for name in ("server", "client", "other"):
            files = folder / f"{name}.pem", folder / f"{name}.der"
            await cert_gen.setup_self_signed_certificate(*files, f"urn:{name}", "localhost", uses, {})
        server = Server(user_manager=Operators())
        await server.init()
        await server.set_application_uri("urn:server")
        server.set_endpoint(plant.address)
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(folder / "server.der")
        await server.load_private_key(folder / "server.pem")
        await server.register_namespace("urn:plant")
        nodes = {"LT-101": 100.0, "q": 0.4, "estimate": ua.Variant(0.0, ua.VariantType.Float), "text": "a"}
        for name, value in nodes.items():
            await (await server.nodes.objects.add_variable(ua.NodeId(name, 2), name, value)).set_writable()

        def note_writes(event, _):
            if event.is_external:
                plant.writes += [each.NodeId.Identifier for each in event.request_params.NodesToWrite]

        server.subscribe_server_callback(CallbackType.PostWrite, note_writes)
        await server.start()
        return server, asyncio.create_task(feed(server))

    async def feed(server):
        while True:
            now = datetime.now(UTC)
            if plant.level:
                await server.write_attribute_value(ua.NodeId("LT-101", 2), plant.level(now))
            await server.write_attribute_value(ua.NodeId(2258), ua.DataValue(ua.Variant(now)))
            await asyncio.sleep(0.02)

    server, feeding = loop.run_until_complete(set_up())
    key = serialization.load_pem_private_key((folder / "client.pem").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(b"secret")
    (folder / "client.pem").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield plant
    loop.call_soon_threadsafe(feeding.cancel)
    asyncio.run_coroutine_threadsafe(server.stop(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


@pytest.fixture
def secure(study, plant, monkeypatch):
    for name, value in {"USER": "operator", "PASSWORD": "right", "KEY_PASSWORD": "secret"}.items():
        monkeypatch.setenv(f"PLANTC_OPCUA_{name}", value)
    files = {"certificate": "client.der", "key": "client.pem", "server_certificate": "server.der"}
    keys = "".join(f"{key} = '{plant.folder / name}'\n" for key, name in files.items())
    study.write_text(f"{study.read_text()}server = '{plant.address}'\n{keys}")
    plant.level, plant.writes = lambda now: ua.DataValue(ua.Variant(103.0), SourceTimestamp=now), []
    return study


def test_with_encryption_and_a_password_it_reads_and_writes_only_its_nodes(plantc, secure, plant):
    run = plantc("live", secure, "--rows", 12)
    rows = pd.read_csv(run.out / "estimates.csv")
    assert run.summary["rows"] == len(rows) == 12 and plant.writes == ["estimate"] * 12
    assert rows.level_reading.count() > 1  # the same value with a new time is a new reading
    assert rows.h.iloc[-1] == pytest.approx(1.03, abs=0.02)


@pytest.mark.parametrize(
    ("cause", "status", "age"),
    [("bad", "BadSensorFailure", 0), ("bad", "UncertainLastUsableValue", 0), ("stale", "Good", 120)],
)
def test_a_bad_or_stale_value_is_no_reading(plantc, secure, plant, cause, status, age):
    code = ua.StatusCode(getattr(ua.StatusCodes, status))
    plant.level = lambda now: ua.DataValue(
        ua.Variant(500.0), code, SourceTimestamp=now - timedelta(seconds=age)
    )
    time.sleep(0.3)
    run = plantc("live", secure, "--rows", 8)
    assert run.summary[cause]["level"] > 0 and "No recent reading of level" in run.stdout
    assert pd.read_csv(run.out / "estimates.csv").h.tolist() == pytest.approx([1.0] * 8)


def test_an_input_that_is_no_good_is_reported(plantc, secure):
    secure.write_text(secure.read_text() + 'nodes.q = "ns=2;s=text"\n')
    run = plantc("live", secure, "--rows", 8)
    assert run.summary["bad"] == {"q": 1} and "no good value of q" in run.stdout


def test_an_alarm_is_told_before_its_cause_is_known(plantc, secure, plant):
    plant.level = lambda now: ua.DataValue(
        ua.Variant(100.0 + 50 * min(len(plant.writes), 6)), SourceTimestamp=now
    )
    run = plantc("live", secure, "--rows", 16)
    assert run.summary["alarm"] and "Alarm" in run.stderr and "Alarm" in run.stdout


def test_it_waits_for_a_server_that_publishes_less_often_than_asked(plantc, secure, monkeypatch):
    create = SubscriptionService.create_subscription

    def slowly(service, parameters, *more, **named):
        parameters.RequestedPublishingInterval = 400.0
        return create(service, parameters, *more, **named)

    monkeypatch.setattr(SubscriptionService, "create_subscription", slowly)
    run = plantc("live", secure, "--rows", 6)
    assert pd.read_csv(run.out / "estimates.csv").level_reading.count() >= 4


@pytest.mark.parametrize(
    ("variable", "old", "new", "words"),
    [
        ("PASSWORD", "", "", "PLANTC_OPCUA_PASSWORD"),
        ("KEY_PASSWORD", "", "", "PLANTC_OPCUA_KEY_PASSWORD"),
        ("", "server.der", "other.der", "no session"),
        ("", "s=LT-101", "s=LT-999", "nodes.level"),
        ("", "s=estimate", "s=q", "is read as q"),
        ("", "s=estimate", "s=text", "Double or a Float"),
        ("", "write.h", "write.hh", 'Did you mean "h"'),
        ("", "ns=2;s=estimate", "estimate", "expected a node"),
        ("", "opc.tcp://", "opc.tcp://operator:right@", "PLANTC_OPCUA_USER"),
    ],
)
def test_a_wrong_setting_is_named(plantc, secure, plant, monkeypatch, variable, old, new, words):
    monkeypatch.setattr("plantc.pipeline.live.following._FIRST_PATIENCE", 0)
    monkeypatch.setenv(f"PLANTC_OPCUA_{variable}", "wrong")
    secure.write_text(secure.read_text().replace(old, new))
    run = plantc("live", secure, "--rows", 1)
    assert run.code == 2 and words in run.stderr and not plant.writes, run.stderr
    assert "right" not in run.stderr


@pytest.mark.parametrize("allowed", [False, True])
def test_plain_text_beyond_loopback_must_be_asked_for(plantc, study, monkeypatch, allowed):
    tried = []

    async def refuse(client):  # stands in for the network
        tried.append(client.server_url.hostname)
        raise ua.UaError("refused")

    monkeypatch.setattr(connection.Client, "connect", refuse)
    study.write_text(study.read_text() + "unencrypted = true\n" * allowed)
    run = plantc("live", study, "--server", "opc.tcp://plant.invalid")
    assert run.code == 2 and tried == ["plant.invalid"] * allowed
    assert ("unencrypted = true" in run.stderr) != allowed
