"""Against a real server, with and without a login."""

import asyncio
import contextlib
import time

import pytest
from asyncua import ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from mpctrack.bridge.opcua import OpcUaPlc
from mpctrack.bridge.plc import LinkError
from mpctrack.faults import Fault
from tests.support.plcs import opc_ua_server

NUMBERS = ["Boolean", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64"]
NUMBERS += ["Float", "Double"]
NODES = {kind: (0, kind) for kind in NUMBERS}
NODES |= {"Level": (0.5, "Double"), "Fixed": (1, "Int16"), "Text": ("", "String")}
NODES |= {"Row": ([1.0, 2.0], "Double"), "Row[7]": (7.0, "Double")}


@pytest.fixture(scope="module")
def keys(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    for side in "bridge", "server":
        files = folder / f"{side}.pem", folder / f"{side}.der"
        run(setup_self_signed_certificate(*files, f"urn:{side}", "localhost", uses, {}))
    return folder


@pytest.fixture(scope="module")
def server(run, keys):
    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            known = username is None or (username, password) == ("me", "hunter2")
            return User(role=UserRole.User) if known else None

    async def prepare(server):
        await server.get_node("ns=2;s=Fixed").set_writable(False)
        await server.load_certificate(keys / "server.der")
        await server.load_private_key(keys / "server.pem")
        policies = ua.SecurityPolicyType
        server.set_security_policy([policies.NoSecurity, policies.Basic256Sha256_SignAndEncrypt])
        server.iserver.set_user_manager(Users())

    stack = contextlib.AsyncExitStack()
    yield run(stack.enter_async_context(opc_ua_server(NODES, prepare)))
    run(stack.aclose())


@pytest.fixture
def connect(server, settings, run):
    opened = []

    def start(**more):
        file = {"server": server.url, "read": {"y": "ns=2;s=Level"}, "write": {"u": "ns=2;s=Float"}}
        opened.append(plc := OpcUaPlc(settings(**file | {"timeout": 30} | more)))
        run(plc.open())
        return plc

    yield start
    for plc in opened:
        run(plc.close())


def test_a_reply_that_comes_just_as_time_runs_out_is_an_outage_and_no_crash(connect, run):
    plc = connect()
    protocol, until = plc._client.uaclient.protocol, time.monotonic() + 0.5

    def answered_at_the_limit(*_):
        loop = asyncio.get_running_loop()
        reply = loop.create_future()
        loop.call_at(until - 1e-6, reply.set_result, b"")
        loop.call_soon(time.sleep, 0.6)  # so that both fall due in one turn of the loop
        return reply

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(protocol, "_send_request", answered_at_the_limit)
        with pytest.raises(LinkError, match="no answer"):
            run(plc.write({plc.tags[1]: 1.0}, until))


def test_each_node_is_written_in_its_own_type_within_the_servers_limits(server, connect, run):
    for service in "Read", "Write":
        name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
        run(server.get_node(getattr(ua.ObjectIds, name)).write_value(4, ua.VariantType.UInt32))
    plc = connect(write={kind: f"nsu=urn:test;s={kind}" for kind in NUMBERS}, status="ns=2;s=Text")
    service, sizes = server.iserver.attribute_service, []

    async def counted(request, user, write=service.write):
        if len(request.NodesToWrite) > 1:  # the server writes its own clock, too
            sizes.append(len(request.NodesToWrite))
        return await write(request, user=user)

    values = {tag: "optimal" if tag.role == "status" else 1 for tag in plc.tags[1:]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(service, "write", counted)
        assert run(plc.write(values, time.monotonic() + 30)) == {}
    assert sizes == [4, 4, 4]
    for kind in NUMBERS:
        held = run(server.get_node(f"ns=2;s={kind}").read_data_value()).Value
        assert (held.Value, held.VariantType.name) == (1, kind)
    assert run(plc.read()).raw == values | {plc.tags[0]: 0.5}


@pytest.mark.parametrize(
    ("value", "quality"),
    [(0.0, "BadSensorFailure"), (7.0, "UncertainLastUsableValue"), (float("nan"), "Good")],
)
def test_a_doubtful_value_is_missing_also_at_the_start(server, connect, run, value, quality):
    node = server.get_node("ns=2;s=Double")
    run(node.write_value(ua.DataValue(ua.Variant(value), ua.StatusCode(quality))))
    plc = connect(read={"y": "ns=2;s=Double", "z": "ns=2;s=Level"})
    assert run(plc.read()).values(plc.settings.signals["read"]) == {"z": 0.5}
    run(node.write_value(2.0))
    assert run(plc.read()).values(plc.settings.signals["read"]) == {"y": 2, "z": 0.5}


def test_elements_are_read_and_written_though_this_server_ignores_an_index(server, connect, run):
    plc = connect(read={"y": "ns=2;s=Row[1]", "z": "ns=2;s=Row[7]"}, write={"u": "ns=2;s=Row[0]"})
    assert run(plc.write({plc.tags[2]: 5.0}, time.monotonic() + 30)) == {}
    assert list(run(plc.read()).raw.values()) == [2, 7, 5]
    assert run(server.get_node("ns=2;s=Row").read_value()) == [5, 2]


def test_a_refused_write_is_reported(server, connect, run):
    plc, node = connect(), server.get_node("ns=2;s=Float")
    run(node.set_writable(False))
    refused = run(plc.write({plc.tags[1]: 3.0}, time.monotonic() + 30))
    run(node.set_writable())
    assert refused == {plc.tags[1]: "BadUserAccessDenied"}


@pytest.mark.parametrize(
    ("tag", "cause"),
    [
        ("Pump", "not a node id"),
        ("ns=2;s=Pump", "not a variable .*BadNodeIdUnknown"),
        ("i=85", "not a variable"),
        ("nsu=urn:other;s=Float", "unknown namespace.*urn:test"),
        ("ns=2;s=Fixed", "may not be written"),
        ("ns=2;s=Text", "type String"),
        ("ns=2;s=Row", r"array.*Row\[0\]"),
        ("ns=2;s=Row[2]", "past the end of its 2 elements"),
        ("ns=2;s=Float[0]", "not an array"),
        ("ns=2;s=Rows[0]", "not a variable"),
        ("ns=2;s=Level", "overlaps read.y"),
    ],
)
def test_a_wrong_node_shows_at_the_start(connect, tag, cause):
    with pytest.raises(Fault, match=f"write.u .*{cause}"):
        connect(write={"u": tag})


@pytest.fixture
def login(keys, monkeypatch):
    monkeypatch.setenv("MPCTRACK_PLC_PASSWORD", "hunter2")
    files = {"certificate": "bridge.der", "private_key": "bridge.pem"}
    files["server_certificate"] = "server.der"
    return lambda **other: {"user": "me"} | {k: str(keys / f) for k, f in (files | other).items()}


def test_a_user_logs_in_over_an_encrypted_channel(connect, login, run):
    plc = connect(**login())
    assert run(plc.read()).value(plc.tags[0]) == 0.5
    assert plc._client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
    assert plc._client.application_uri == "urn:bridge"


def test_a_broken_connection_comes_back_with_the_same_login(connect, login, run):
    plc = connect(**login())
    for _ in range(2):
        with pytest.raises(LinkError):
            run(plc.write({plc.tags[1]: 1.0}, time.monotonic()))
        run(plc.open())
        assert run(plc.read()).value(plc.tags[0]) == 0.5


@pytest.mark.parametrize(
    ("files", "more", "cause"),
    [
        ({}, {"user": "you"}, "refuses the login .*check user"),
        ({}, {"policy": "Basic256"}, "did you mean 'Basic256Sha256'"),
        ({}, {"policy": "Aes128Sha256RsaOaep"}, "policy"),
        ({"server_certificate": "bridge.der"}, {}, "server_certificate"),
        ({"private_key": "server.pem"}, {}, "not the key of certificate"),
        ({"certificate": "bridge.pem"}, {}, "certificate cannot be loaded"),
    ],
)
def test_a_wrong_login_is_named(connect, login, files, more, cause):
    with pytest.raises(Fault, match=cause):
        connect(**login(**files) | more)
