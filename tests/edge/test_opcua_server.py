"""The OPC UA server, as a customer's SCADA meets it."""

import asyncio
import socket
import threading
import time
from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime
from decimal import Decimal
from functools import wraps

import psutil
import pytest
import yaml
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.ua import uaerrors
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.errors import PitlampError
from pitlamp.model import Quality, Sample
from pitlamp_edge.config import load_config
from pitlamp_edge.opcua_server import mirror
from pitlamp_edge.opcua_server.arrivals import Arrivals
from pitlamp_edge.opcua_server.users import Throttle
from pitlamp_edge.sources.source import ExpiredError, NotDoneError, UnknownOutcomeError
from tests.support import frames
from tests.support.processes import pitlamp
from tests.support.scada import PASSWORD, POINTS, SPEED, Serving, client_of, equipment, trust
from tests.support.waiting import eventually

pytestmark = pytest.mark.opcua

WAITING, LAST_USABLE = "BadWaitingForInitialData", "UncertainNoCommunicationLastUsableValue"
GONE = "BadNodeIdUnknown"


def in_a_loop(test):
    return wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with closing(Serving(tmp_path_factory.mktemp("opcua"))) as serving:
        yield serving


@pytest.fixture
def edge(shared):
    """With the defaults, and a pump of which nothing has been heard."""
    source, first = shared.source, shared.source.wanted

    async def afresh():
        async with signed_in(shared) as client:
            source.reconfigure(first.with_assets([]))
            await shows(client, "Pump/online", None, GONE)
            source.reconfigure(first)
            await shows(client, "Pump/Serial%2Fno", None, WAITING)

    asyncio.run(afresh())
    shared.audit.clear()
    yield shared
    source.holds = lambda value: value
    source.reconfigure(first)


@asynccontextmanager
async def signed_in(edge, *details, **options):
    async with await client_of(edge.url, edge.folder / "client", *details, **options) as client:
        yield client


@asynccontextmanager
async def channel(edge, *details, folder="client", **options):
    client = await client_of(edge.url, edge.folder / folder, *details, **options)
    await client.connect_sessionless()
    try:
        yield client
    finally:
        client.disconnect_socket()


def node(client, path):
    return client.get_node(f"ns=2;s=Assets/{path}")


async def until(check):
    async with asyncio.timeout(60):
        while not await check():
            await asyncio.sleep(0.02)


async def state(client, path):
    found = await node(client, path).read_data_value(raise_on_bad_status=False)
    return found.Value.Value, found.StatusCode.name


async def shows(client, path, value, status="Good"):
    async def has_come():
        return await state(client, path) == (value, status)

    await until(has_come)


async def children(parent):
    return [each.BrowseName.Name for each in await parent.get_children_descriptions()]


async def written(target, value, attribute=ua.AttributeIds.Value):
    value = value if isinstance(value, ua.DataValue) else ua.DataValue(value)
    request = ua.WriteValue(NodeId=target.nodeid, AttributeId=attribute, Value=value)
    (status,) = await target.write_params(ua.WriteParameters([request]))
    return status.name


class Heard(list):
    def datachange_notification(self, node, value, data):
        self.append((value, data.monitored_item.Value.StatusCode.name))

    async def ends_with(self, *last):
        async def has_come():
            return self[-1:] == [last]

        await until(has_come)


@in_a_loop
async def test_points_are_described_before_they_are_read(edge):
    async with signed_in(edge, "viewer") as client:
        assert await client.get_namespace_index("urn:pitlamp:edge:1") == 2
        pump = await client.nodes.objects.get_child(["2:Assets", "2:Pump"])
        names = ["online", "Speed", "Limit", "Mode", "Trip", "Total", "Serial/no"]
        assert await children(pump) == names
        types = [await each.read_data_type_as_variant_type() for each in await pump.get_children()]
        assert (
            " ".join(t.name for t in types) == "Boolean Double Double Double Boolean UInt64 String"
        )
        assert await state(client, "Pump/Speed") == (None, WAITING)

        speed = node(client, "Pump/Speed")
        assert await speed.get_parent() == pump
        assert await speed.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
        unit = await (await speed.get_child("0:EngineeringUnits")).read_value()
        assert (unit.DisplayName.Text, unit.UnitId) == ("Hz", 4740186)  # the Foundation's table
        assert await (await speed.get_child("0:EURange")).read_value() == ua.Range(0, 50)
        unit = await node(client, "Pump/Total/EngineeringUnits").read_value()
        assert (unit.DisplayName.Text, unit.UnitId) == ("loads", -1)
        labels = await node(client, "Pump/Mode/EnumValues").read_value()
        assert [(each.Value, each.DisplayName.Text) for each in labels] == [(0, "Off"), (1, "Auto")]

        async def host(name):
            return (await client.get_node(f"ns=2;s=Host/{name}").read_data_value(False)).Value.Value

        await until(lambda: host("MemoryAvailable"))
        assert await host("Uptime") == pytest.approx(time.time() - psutil.boot_time(), abs=120)
        assert 0 <= await host("CPU") <= 100
        assert 0 < await host("Memory") < 100


@in_a_loop
async def test_status_follows_quality_and_presence_even_through_a_deadband(edge):
    put, heard = edge.source.put, Heard()
    async with signed_in(edge) as client:
        subscription = await client.create_subscription(10, heard)
        await subscription.deadband_monitor(node(client, "Pump/Speed"), 1, queuesize=100)
        put("Pump", "online", 1)
        put("Pump", "Total", float(2**64 - 1), text=str(2**64 - 1))
        put("Pump", "Serial/no", None, text="A-17")
        put("Pump", "Limit", None, text="no number")
        put("Pump", "Trip", 1, time=1_700_000_000_123_456)
        for drifting in (10, 10.6, 11.2):
            put("Pump", "Speed", drifting)
        await shows(client, "Pump/Speed", 11.2)
        assert await state(client, "Pump/Total") == (2**64 - 1, "Good")
        assert await state(client, "Pump/Serial%2Fno") == ("A-17", "Good")
        assert await state(client, "Pump/Limit") == (None, "BadConfigurationError")
        trip = await node(client, "Pump/Trip").read_data_value()
        assert trip.Value.Value is True
        assert trip.SourceTimestamp == datetime(2023, 11, 14, 22, 13, 20, 123456, UTC)

        put("Pump", "online", 0)
        await shows(client, "Pump/Speed", 11.2, LAST_USABLE)
        await shows(client, "Pump/online", False)
        edge.intake.put([Sample("Pump", "online", 1, 1), Sample("Pump", "Speed", 2, 20)])
        await shows(client, "Pump/Trip", True)
        put("Pump", "Speed", None, Quality.BAD)
        put("Pump", "online", 0, Quality.STALE)
        await shows(client, "Pump/online", False, LAST_USABLE)
        await heard.ends_with(None, "BadDeviceFailure")
        assert heard[:-1] == [
            (None, WAITING),
            (10, "Good"),
            (11.2, "Good"),
            (11.2, LAST_USABLE),
            (20, "Good"),
        ]


@in_a_loop
async def test_assets_and_points_come_and_go(edge, monkeypatch):
    monkeypatch.setattr(mirror, "MOST_UNLISTED_POINTS", 2)
    source, speeds, limits = edge.source, Heard(), Heard()
    async with signed_in(edge) as client:
        for heard, name in ((speeds, "Speed"), (limits, "Limit")):
            subscription = await client.create_subscription(10, heard)
            await subscription.subscribe_data_change(node(client, f"Pump/{name}"))
        for point in ("online", "Speed", "Limit", "Mode"):
            source.put("Pump", point, 1)
        for point in ("hr.0", "hr.1", "hr.2", "online"):
            source.put("unit-7", point, 1)
        await shows(client, "unit-7/hr.1", 1)
        assert await children(node(client, "unit-7")) == ["online", "hr.0", "hr.1"]
        source.put("unit-7", "hr.0", None, Quality.STALE)
        await shows(client, "unit-7/hr.0", None, GONE)

        pump = equipment(1, "Pump", [SPEED | {"unit": "rpm"}, POINTS[2]])
        source.reconfigure(source.wanted.with_assets([pump, equipment(7, "Fan", [SPEED])]))
        await speeds.ends_with(None, WAITING)
        await limits.ends_with(None, GONE)
        # What a source says of the old settings brings nothing back.
        source.put("Pump", "Limit", None, Quality.STALE)
        source.put("unit-7", "online", 0, Quality.STALE)
        source.put("Pump", "Speed", 900)
        await speeds.ends_with(900, "Good")

        assert sorted(await children(client.get_node("ns=2;s=Assets"))) == ["Fan", "Pump", "bus"]
        assert sorted(await children(node(client, "Pump"))) == ["Mode", "Speed", "Trip", "online"]
        assert await state(client, "Pump/Mode") == (1, "Good")
        unit = await node(client, "Pump/Speed/EngineeringUnits").read_value()
        assert unit.DisplayName.Text == "rpm"
        assert await written(node(client, "Pump/Speed"), 5.0) == "BadRequestNotAllowed"


@in_a_loop
async def test_a_write_tells_the_truth_and_only_a_sample_changes_the_node(edge):
    def raising(error):
        def holds(value):
            raise error

        return holds

    edge.source.put("Pump", "online", 1)
    async with signed_in(edge) as client:
        speed = node(client, "Pump/Speed")
        assert await written(speed, ua.Variant(12.3, ua.VariantType.Float)) == "Good"
        assert await state(client, "Pump/Speed") == (12.3, "Good")
        assert edge.audit == [("opcua:operator", "Pump", "Speed", Decimal("12.3"))]

        assert await written(speed, 45.1) == "BadOutOfRange"
        assert await written(node(client, "Pump/Limit"), 1.0) == "BadNotWritable"
        assert await written(speed, float("nan")) == "BadOutOfRange"
        for wrong in ("12", [1.0], None):
            assert await written(speed, wrong) == "BadTypeMismatch"
        bad = ua.DataValue(1.0, StatusCode=ua.StatusCode(ua.StatusCodes.Bad))
        assert await written(speed, bad) == "BadWriteNotSupported"
        for error, status in (
            (NotDoneError("refused"), "BadRequestNotAllowed"),
            (ExpiredError(), "BadTimeout"),
            (UnknownOutcomeError("no reply"), "Uncertain"),
            (OSError("the disk is full"), "Uncertain"),
        ):
            edge.source.holds = raising(error)
            assert await written(speed, 20.0) == status
        assert await state(client, "Pump/Speed") == (12.3, "Good")

        edge.source.holds = lambda value: Decimal(30)
        assert await written(speed, 30.04) == "Good"
        assert await written(speed, 40.0) == "Uncertain"
        assert await state(client, "Pump/Speed") == (30, "Good")
        assert len(edge.audit) == 14

        assert ua.AccessLevel.CurrentWrite in await speed.get_user_access_level()
        assert await node(client, "Pump/Limit").get_access_level() == {ua.AccessLevel.CurrentRead}

    async with signed_in(edge, "viewer") as client:
        speed = node(client, "Pump/Speed")
        assert ua.AccessLevel.CurrentWrite in await speed.get_access_level()
        assert await speed.get_user_access_level() == {ua.AccessLevel.CurrentRead}
        assert await written(speed, 1.0) == "BadUserAccessDenied"
        assert edge.audit[14:] == [
            ("opcua:viewer", "Pump", "Speed", "1.0", "this user may not write")
        ]


@in_a_loop
async def test_a_slow_write_holds_up_no_read_and_those_behind_it_are_not_run_late(edge):
    begun, answered = threading.Event(), threading.Event()
    edge.source.holds = lambda value: begun.set() or (answered.wait(60) and value)
    async with signed_in(edge) as client:
        speed = node(client, "Pump/Speed")
        slow = asyncio.create_task(written(speed, 1.0))
        await asyncio.to_thread(begun.wait, 60)
        impatient = ua.WriteRequest()
        impatient.Parameters.NodesToWrite = [
            ua.WriteValue(NodeId=speed.nodeid, AttributeId=13, Value=ua.DataValue(2.0))
        ]
        late = client.uaclient.protocol._send_request(impatient, timeout=0.001)
        assert await state(client, "Pump/Speed") == (None, WAITING)
        await asyncio.sleep(0.002)  # the time that it gave
        answered.set()
        assert await slow == "Good"
        await late
        assert edge.audit[-1][3:] == ("2.0", "its time ran out before it could begin")


@in_a_loop
async def test_nothing_else_can_be_changed(edge):
    async with signed_in(edge) as client, signed_in(edge, "viewer") as viewer:
        speed, server = node(client, "Pump/Speed"), client.nodes.server
        assert await written(speed, 3, ua.AttributeIds.AccessLevel) == "BadNotWritable"
        assert await written(node(client, "Pump/Speed/EURange"), ua.Range()) == "BadNotWritable"
        assert await written(client.get_node("ns=2;s=Host/CPU"), 0.0) == "BadNotWritable"
        assert await written(node(client, "Nothing"), 0.0) == GONE
        diagnostics = client.get_node(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag)
        assert await written(diagnostics, True) == "BadNotWritable"
        assert await diagnostics.get_access_level() == {ua.AccessLevel.CurrentRead}
        for attempt in (
            client.nodes.objects.add_folder(2, "Mine"),
            speed.delete(),
            speed.add_reference(server, ua.ObjectIds.Organizes),
            server.call_method(ua.NodeId(ua.ObjectIds.Server_GetMonitoredItems), 1),
            client.uaclient.register_server(ua.RegisteredServer()),
        ):
            with pytest.raises(uaerrors.BadServiceUnsupported):
                await attempt
        with pytest.raises(uaerrors.BadTooManyOperations):
            await client.write_values([speed] * 1001, [1.0] * 1001)

        subscription = await client.create_subscription(10, Heard())
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            await viewer.uaclient.delete_subscriptions([subscription.subscription_id])


@in_a_loop
async def test_by_default_only_trusted_clients_and_named_users_get_in(edge):
    assert edge.url.startswith("opc.tcp://127.0.0.1:")
    async with channel(edge, mode="none") as client:
        endpoints = await client.get_endpoints()
        assert {each.SecurityMode.name for each in endpoints} == {"SignAndEncrypt"}
        assert {t.TokenType.name for e in endpoints for t in e.UserIdentityTokens} == {"UserName"}
        with pytest.raises(uaerrors.BadSecurityPolicyRejected):
            await client.create_session()
        with pytest.raises(uaerrors.BadSecurityPolicyRejected):
            await client.activate_session("operator", PASSWORD)
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            await state(client, "Pump/Speed")
    for weaker in ({"mode": "sign"}, {"policy": policies.SecurityPolicyBasic256}):
        client = await client_of(edge.url, edge.folder / "client", mode="none")
        await client.set_security(
            weaker.get("policy", policies.SecurityPolicyBasic256Sha256),
            edge.folder / "client/certificate.der",
            edge.folder / "client/key.pem",
            server_certificate=edge.folder / "server/certificate.der",
            mode=ua.MessageSecurityMode["Sign" if "mode" in weaker else "SignAndEncrypt"],
        )
        with pytest.raises(ConnectionError):
            await client.connect_sessionless()

    async with channel(edge, folder="stranger") as client:
        with pytest.raises(uaerrors.BadCertificateUntrusted):
            await client.create_session()
        (rejected,) = (edge.folder / "server/rejected").iterdir()
        rejected.rename(edge.folder / "server/trusted" / rejected.name)
        await client.create_session()

        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            await client.activate_session()
        guesses = [("admin", "admin"), ("admin", PASSWORD), ("viewer", None)]
        for guess in (*guesses, *[("forgetful", "a guess")] * 8):
            with pytest.raises(uaerrors.BadUserAccessDenied):
                await client.activate_session(*guess)
            if guess == guesses[-1]:
                with pytest.raises(uaerrors.BadSessionNotActivated):
                    await written(node(client, "Pump/Speed"), 1.0)
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await client.activate_session("forgetful", PASSWORD)
        await client.activate_session("viewer", PASSWORD)
        assert await state(client, "Pump/Speed") == (None, WAITING)

    for policy in (
        policies.SecurityPolicyAes128Sha256RsaOaep,
        policies.SecurityPolicyAes256Sha256RsaPss,
    ):
        async with signed_in(edge, policy=policy) as client:
            assert await state(client, "Pump/Speed") == (None, WAITING)


@in_a_loop
async def test_only_its_own_user_resumes_a_session(edge):
    async with channel(edge) as first, channel(edge) as second:
        session = await first.create_session()
        await first.activate_session("operator", PASSWORD)
        assert len(session.AuthenticationToken.Identifier) == 32

        second.uaclient.protocol.authentication_token = session.AuthenticationToken
        second._server_nonce, second._policy_ids = first._server_nonce, first._policy_ids
        for guess in (("operator", "a guess"), ("viewer", PASSWORD)):
            with pytest.raises(ua.UaStatusCodeError):
                await second.activate_session(*guess)
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await written(node(second, "Pump/Speed"), 1.0)
        await second.activate_session("operator", PASSWORD)
        assert await written(node(second, "Pump/Speed"), 1.0) == "Good"


@in_a_loop
async def test_weaker_modes_on_request_keep_the_password_secret(tmp_path, caplog):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        edge = Serving(tmp_path, security=["sign", "none"], port=squatter.getsockname()[1])
        eventually(lambda: "cannot listen" in caplog.text)
    with closing(edge):
        for mode in ("sign", "none"):
            async with signed_in(edge, mode=mode) as client:
                assert await written(node(client, "Pump/Speed"), 1.0) == "Good"

        async with channel(edge, mode="none") as client:
            await client.create_session()
            client._server_nonce = bytes(32)  # as in a token from another session
            with pytest.raises(uaerrors.BadIdentityTokenInvalid):
                await client.activate_session("operator", PASSWORD)
            client._policy_ids[0].SecurityPolicyUri = policies.SecurityPolicyNone.URI
            with pytest.raises(uaerrors.BadIdentityTokenInvalid):
                await client.activate_session("operator", PASSWORD)


@in_a_loop
async def test_the_running_edge_serves_what_it_hears(tmp_path, services, wire):
    password_hash = pitlamp("edge", "password", input=PASSWORD + "\r\n").stdout.strip()
    (tmp_path / "pump.yaml").write_text(yaml.safe_dump({"version": 1, "points": [SPEED]}))
    pump = {"unit": 1, "name": "Pump", "profile": "pump.yaml"}
    user = {"name": "operator", "password_hash": password_hash, "may_write": True}
    config = {
        "version": 1,
        "data_dir": "edge",
        "sources": [{"port": str(wire.link), "assets": [pump], "stale_after": 600}],
        "archive": {"enabled": False},
        "opcua_server": {"port": 0, "users": [user]},
    }
    (tmp_path / "edge.yaml").write_text(yaml.safe_dump(config))
    trust(tmp_path / "client", tmp_path / "edge/opcua-server")
    edge = services.start("edge", "run", tmp_path / "edge.yaml")
    edge.says("bus: listening")
    wire.send(frames.read(1, 0, [123]) * 2)

    async with await client_of(edge.says(r"serving on (\S+)")[1], tmp_path / "client") as client:
        await shows(client, "Pump/Speed", 12.3)
        assert await written(node(client, "Pump/Speed"), 1.0) == "BadNotWritable"
        assert wire.transmitted() == b""
        wire.unplug()
        await shows(client, "Pump/Speed", 12.3, LAST_USABLE)
        assert edge.stop() == 0
    assert "Traceback" not in edge.output()
    journal = pitlamp("edge", "commands", tmp_path / "edge.yaml").stdout
    assert "opcua:operator" in journal
    assert "failed" in journal


def test_the_file_holds_no_password_and_needs_no_asyncua(tmp_path):
    file = tmp_path / "edge.yaml"
    start = "version: 1\nsources: [{port: line}]\nopcua_server:\n"
    for section, cause in {
        "  port: 4840": "users: Field required",
        "  users: [{name: a, password_hash: my secret}]": "what `pitlamp edge password` prints",
        "  security: [plain]": "'sign_and_encrypt', 'sign' or 'none'",
    }.items():
        file.write_text(start + section)
        with pytest.raises(PitlampError, match=cause) as refusal:
            load_config(file)
        assert "my secret" not in str(refusal.value)


def test_each_failure_doubles_the_wait_up_to_five_minutes():
    throttle, now = Throttle(), 0
    for wait in (0, 0, 0, 0, 5, 10, 20, 40, 80, 160, 300, 300):
        throttle.failed("one", now)
        assert throttle.allows("one", now + wait - 0.5) == (not wait)
        now += wait
        assert throttle.allows("one", now)
        assert throttle.allows("another", now)
    throttle.succeeded("one")
    throttle.failed("one", now)
    assert throttle.allows("one", now)


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=9), max_size=9))
def test_a_full_queue_keeps_each_points_newest_sample_in_order(puts):
    arrivals, times = Arrivals(capacity=4), iter(range(100))
    batches = [[Sample("Pump", point, next(times), 0) for point in put] for put in puts]
    for batch in batches:
        arrivals.put(batch)
    everything, taken = [sample for batch in batches for sample in batch], arrivals.take()
    assert len(taken) <= 4 + 3
    assert taken[:4] == everything[:4]
    assert taken == sorted(taken, key=lambda sample: sample.time)
    assert {s.point: s for s in taken} == {s.point: s for s in everything}
