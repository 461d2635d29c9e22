"""The OPC UA source against real servers. test_every_source.py has what all sources share."""

import math
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise

import pytest
import yaml
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_subscription import InternalSubscription

from pitlamp import batch
from pitlamp.profiles.profile import Profile
from pitlamp.times import SECOND, from_datetime
from pitlamp_edge.sources.source import NotDoneError, UnknownOutcomeError
from tests.support.opcua_plant import Cable, Plant, node
from tests.support.sources import Running, soon
from tests.support.waiting import eventually

pytestmark = pytest.mark.opcua

Kind, Policy = ua.VariantType, ua.SecurityPolicyType
LEVEL = {"Level": ua.Variant(1.0)}


def point(name, of=None, **more):
    return {"name": name, "node": node(of or name)} | more


class Bench:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack

    def plant(self, *arguments, **options):
        return self._stack.enter_context(closing(Plant(*arguments, **options)))

    def cable(self, plant):
        return self._stack.enter_context(closing(Cable(plant)))

    def run(self, plant, points=None, *, comes_online=True, **changes):
        profile = {"version": 1, "points": points or [point(name) for name in plant.values]}
        (self.folder / "m.yaml").write_text(yaml.safe_dump(profile))
        assets = [{"unit": 1, "name": "M", "profile": "m.yaml"}]
        running = Running(self.folder, plant.source(assets=assets, **changes))
        self._stack.callback(_check_that_a_centre_takes, running.samples)
        self._stack.enter_context(running)
        running.reads(*(("M", "online", 1) if comes_online else ("opcua", "online", 0)))
        return running


def _check_that_a_centre_takes(samples):
    assert batch.decode(batch.encode_alone(samples)).sample_count == len(samples)


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


def names_monitored(plant):
    return [[name for name, _ in items] for items in plant.monitored()]


def test_every_type_and_status(bench, caplog):
    cases = {
        "Bool": (ua.Variant(True), 1, None),
        "Float": (ua.Variant(23.1, Kind.Float), 23.1, None),
        "Most": (ua.Variant(2**64 - 1, Kind.UInt64), 2.0**64, "18446744073709551615"),
        "Odd": (ua.Variant(-(2**53) - 1, Kind.Int64), -(2.0**53), "-9007199254740993"),
        "Enum": (ua.Variant(ua.ServerState.Suspended, Kind.Int32), 3, None),
        "Text": (ua.Variant("Stö\0rung\n"), None, "Stö rung"),
        "Long": (ua.Variant("x" * 5000), None, "x" * 1000),
        "Blank": (ua.Variant(None, Kind.String), None, ""),
        "Localized": (ua.Variant(ua.LocalizedText("Ready", "en")), None, "Ready"),
        "Date": (
            ua.Variant(datetime(2024, 2, 29, tzinfo=UTC)),
            None,
            "2024-02-29T00:00:00.000000Z",
        ),
    }
    unreadable = {
        "NaN": ua.Variant(math.nan),
        "Infinite": ua.Variant(math.inf, Kind.Float),
        "Never": ua.Variant(datetime(1601, 1, 1, tzinfo=UTC)),
        "Array": ua.Variant([1, 2]),
        "Structure": ua.Variant(ua.Range(0, 1)),
    }
    values = {name: case[0] for name, case in cases.items()} | unreadable
    plant = bench.plant(values | {"Word": ua.Variant(-32766, Kind.Int16)})
    word = point("Word", scale="0.1", no_reading=["0x8000"], flags={0: "A", 1: "B", 15: "C"})
    by_index = {"name": "By index", "node": "ns=2;s=Float"}
    running = bench.run(plant, [*map(point, values), word, by_index])

    for name, (_, value, text) in cases.items():
        (sample,) = running.history("M", name)
        assert (sample.value, sample.text, sample.quality.label) == (value, text, "good"), name
    for name in unreadable:
        assert running.latest("M", name) == (None, "bad"), name
    assert "s=Array': an array" in caplog.text
    expected = {"Word": -3276.6, "A": 0, "B": 1, "C": 1, "By index": 23.1}
    assert {name: running.latest("M", name)[0] for name in expected} == expected
    assert names_monitored(plant)[0].count("Word") == 1

    plant.set("Word", -32768)
    running.reads("M", "Word", None, "bad")
    for status in ("BadSensorFailure", "UncertainLastUsableValue"):
        plant.set("Float", 5, status)
        running.reads("M", "Float", None, "bad")
        plant.set("Float", 6, "GoodLocalOverride")
        running.reads("M", "Float", 6)


def test_source_timestamps_become_times_where_they_can(bench):
    plant = bench.plant(LEVEL)
    plant.set("Level", 1.0, at=datetime(2001, 1, 1, tzinfo=UTC))
    started = time.time() * SECOND
    running = bench.run(plant)
    assert running.history("M", "Level")[0].time > started

    def time_of(value, at):
        before = from_datetime(datetime.now(UTC))
        plant.set("Level", value, at=at)
        running.reads("M", "Level", value)
        return before, running.history("M", "Level")[-1].time

    moment = datetime.now(UTC)
    assert time_of(2.0, moment)[1] == from_datetime(moment)
    assert time_of(3.0, moment)[1] > from_datetime(moment)
    for value, at in enumerate([None, moment - timedelta(hours=1), moment + timedelta(days=9)], 4):
        before, logged = time_of(float(value), at)
        assert before <= logged <= time.time() * SECOND


@pytest.mark.parametrize("error", [timedelta(days=-9000), timedelta(hours=2)])
def test_a_server_clock_that_is_far_off_is_corrected(bench, monkeypatch, caplog, error):
    def with_wrong_time(subscription, pop=InternalSubscription._pop_publish_result):
        result = pop(subscription)
        result.NotificationMessage.PublishTime = datetime.now(UTC) + error
        return result

    monkeypatch.setattr(InternalSubscription, "_pop_publish_result", with_wrong_time)
    plant = bench.plant(LEVEL)
    running = bench.run(plant)
    eventually(lambda: "the server's clock is" in caplog.text)

    moment = datetime.now(UTC)
    plant.set("Level", 2.0, at=moment + error)
    running.reads("M", "Level", 2)
    assert from_datetime(moment) <= running.history("M", "Level")[-1].time <= time.time() * SECOND


def test_deadband_heartbeat_and_every_sample_even_if_filters_are_refused(bench):
    async def refuse_some_filters(plant):
        service = plant.server.iserver.subscription_service
        create = service.create_monitored_items

        async def choosy(params):
            results = []
            for item in params.ItemsToCreate:
                name, params.ItemsToCreate = item.ItemToMonitor.NodeId.Identifier, [item]
                if name == "Refused" and item.RequestedParameters.Filter:
                    status = ua.StatusCode("BadMonitoredItemFilterUnsupported")
                    results.append(ua.MonitoredItemCreateResult(status))
                else:
                    results += await create(params)
            return results

        service.create_monitored_items = choosy

    names = ["Beating", "Each", "Filtered", "Refused"]
    plant = bench.plant(dict.fromkeys(names, ua.Variant(10.0)), prepare=refuse_some_filters)
    points = [
        point("Beating", heartbeat=0.05),
        point("Each", log="every_sample"),
        point("Filtered", scale=-0.5, deadband=1),
        point("Refused", deadband=1),
    ]
    running = bench.run(plant, points, deadband_at_server=True)
    (filters,) = map(dict, plant.monitored())
    assert (filters["Filtered"].DeadbandValue, filters["Refused"]) == (2, None)

    for value in (10.5, 11.0, 11.5):
        plant.set("Refused", value)
        plant.set("Each", 10.0)
    plant.set("Filtered", 20.0)
    running.reads("M", "Filtered", -10)
    running.reads("M", "Refused", 11.5)
    assert [sample.value for sample in running.history("M", "Refused")] == [10, 11.5]
    assert len(running.history("M", "Each")) == 4
    eventually(lambda: len(running.history("M", "Beating")) > 2)
    assert {sample.value for sample in running.history("M", "Beating")} == {10}


def test_nodes_that_come_and_go_stop_nothing_else(bench):
    plant = bench.plant(LEVEL)
    foreign = {"name": "Foreign", "node": "nsu=urn:absent;i=1"}
    running = bench.run(plant, [point("Late"), foreign, point("Level")], recheck_every=0.1)
    assert running.latest("M", "Late") == running.latest("M", "Foreign") == (None, "bad")

    for value in (7.0, 8.0):
        plant.do(plant.add("Late", ua.Variant(value)))
        running.reads("M", "Late", value)
        eventually(lambda: names_monitored(plant) == [["Late", "Level"]])
        plant.remove("Late")
        running.reads("M", "Late", None, "bad")
        eventually(lambda: names_monitored(plant) == [["Level"]])
    assert len(running.history("M", "online")) == len(running.history("M", "Level")) == 1


def test_a_restart_with_other_namespace_indexes(bench):
    plant = bench.plant(LEVEL)
    running = bench.run(plant)
    plant.stop()
    running.reads("opcua", "online", 0)
    running.reads("M", "online", 0, "stale")
    with pytest.raises(NotDoneError, match="not connected"):
        running.source.read_now(1, soon())

    async def leave_a_decoy(plant):
        await plant.server.nodes.objects.add_variable("ns=2;s=Level", "2:Level", 666.0)

    plant.set("Level", 2.0)
    plant.prepare = leave_a_decoy
    plant.start(namespaces_before=["urn:new"])
    running.reads("M", "Level", 2)
    assert [sample.value for sample in running.history("M", "Level")] == [1, 2]
    assert (plant.index, names_monitored(plant)) == (3, [["Level"]])


def test_the_server_never_has_two_subscriptions(bench):
    counts = []

    async def count_at_each_new_one(plant):
        service = plant.server.iserver.subscription_service
        create = service.create_subscription

        async def counted(*arguments, **options):
            counts.append(len(service.subscriptions))
            return await create(*arguments, **options)

        service.create_subscription = counted

    plant = bench.plant(LEVEL | {"Flow": ua.Variant(5.0)}, prepare=count_at_each_new_one)
    cable = bench.cable(plant)
    running = bench.run(plant, [point("Level")], url=cable.url, timeout=1.5)

    cable.cut()
    plant.set("Level", 2.0)
    running.reads("M", "Level", 2)
    assert [sample.value for sample in running.history("M", "online")][:3] == [1, 0, 1]

    running.source.restart()
    eventually(lambda: len(running.history("M", "online")) >= 5)
    profile = Profile(version=1, points=[point("Flow"), point("Twin", "Flow")])
    asset = running.settings.asset(1).model_copy(update={"profile": profile})
    running.source.reconfigure(running.settings.with_assets([asset]))
    running.reads("M", "Twin", 5)
    assert running.latest("M", "Level") == (None, "stale")
    assert names_monitored(plant) == [["Flow"]]
    assert len(counts) >= 3 and set(counts) == {0}

    running.stop()
    assert (plant.monitored(), plant.sessions()) == ([], 0)


def test_a_subscription_that_the_server_has_dropped_is_made_anew(bench):
    plant = bench.plant(LEVEL)
    running = bench.run(plant)
    (subscription,) = plant.server.iserver.subscription_service.subscriptions.values()
    plant.do(subscription.enqueue_statuschange(ua.StatusCode("BadTimeout")))
    plant.set("Level", 2.0)  # asyncua sends a status only with something else
    eventually(lambda: [s.value for s in running.history("M", "online")] == [1, 0, 1])
    assert names_monitored(plant) == [["Level"]]


@pytest.mark.parametrize("is_stated", [True, False])
def test_limits_on_the_size_of_a_call(bench, is_stated):
    refusals = []

    def check(nodes):
        if len(nodes) > 4:
            refusals.append(nodes)
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    async def limit(plant):
        inner = plant.server.iserver
        for name in ("MaxNodesPerRead", "MaxMonitoredItemsPerCall"):
            stated = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}")
            await plant.server.get_node(stated).write_value(4 * is_stated, Kind.UInt32)
        read, create = (
            inner.attribute_service.read,
            inner.subscription_service.create_monitored_items,
        )
        inner.attribute_service.read = lambda p: check(p.NodesToRead) or read(p)
        inner.subscription_service.create_monitored_items = lambda p: (
            check(p.ItemsToCreate) or create(p)
        )

    plant = bench.plant({f"N{n:02}": ua.Variant(n) for n in range(30)}, prepare=limit)
    running = bench.run(plant)
    running.source.read_now(1, soon())
    assert [running.latest("M", name)[0] for name in plant.values] == list(range(30))
    assert names_monitored(plant) == [list(plant.values)]
    assert bool(refusals) != is_stated


def test_read_now_does_not_wait_for_the_subscription(bench):
    plant = bench.plant(LEVEL)
    running = bench.run(plant)
    (subscription,) = plant.server.iserver.subscription_service.subscriptions.values()
    plant.do(subscription.set_publishing_mode(False))
    for value in (2.0, 3.0):
        plant.set("Level", value)
    running.source.read_now(1, soon())
    assert running.latest("M", "Level") == (3, "good")

    plant.do(subscription.set_publishing_mode(True))
    plant.set("Level", 4.0)
    running.reads("M", "Level", 4)
    assert [sample.value for sample in running.history("M", "Level")] == [1, 3, 4]
    with pytest.raises(NotDoneError, match="no unit 9"):
        running.source.read_now(9, soon())


def test_writes_take_the_type_of_the_node_and_are_sent_once(bench):
    kinds = [Kind.Int16, Kind.Float, Kind.UInt64, Kind.Boolean]
    values = {kind.name: ua.Variant(0, kind) for kind in kinds}
    plant = bench.plant(values | {"Text": ua.Variant(""), "Array": ua.Variant([1])})
    points = [point("Int16", scale="0.1", offset=-40, no_reading=[999], flags={0: "Flag"})]
    points += map(point, ["Float", "UInt64", "Boolean", "Text", "Array", "Absent"])
    running = bench.run(plant, points)

    service, received, mishaps = plant.server.iserver.attribute_service, [], []

    async def watched(params, user, write=service.write):
        received.append(params)
        return mishaps.pop()() if mishaps else await write(params, user)

    service.write = watched

    def write(name, value):
        return running.source.write(1, running.point(1, name), Decimal(value), soon())

    good = {"Int16": ("-41.5", -15), "UInt64": (2**64 - 1, 2**64 - 1), "Boolean": (1, True)}
    for name, (value, raw) in (good | {"Float": ("2.5", 2.5)}).items():
        assert write(name, value) == Decimal(value)
        assert plant.get(name) == ua.Variant(raw, Kind[name])
        assert running.latest("M", name) == (float(value), "good")

    for name, value, cause in [
        ("Int16", "0.05", "steps of 0.1"),
        ("Int16", "3236.8", "outside the range"),
        ("Int16", "59.9", "no reading"),
        ("UInt64", -1, "outside the range"),
        ("Boolean", 2, "outside the range"),
        ("Float", "1e39", "too large"),
        ("Flag", 1, "whole values"),
        ("Text", 1, "not a number"),
        ("Array", 1, "array"),
        ("Absent", 1, "BadNodeIdUnknown"),
    ]:
        with pytest.raises(NotDoneError, match=cause):
            write(name, value)
    assert len(received) == 4

    def hang_up():
        for transport in plant.server.iserver.asyncio_transports:
            transport.abort()
        return [ua.StatusCode()]

    for mishap, outcome in [
        (lambda: [ua.StatusCode("BadNotWritable")], NotDoneError),
        (lambda: [ua.StatusCode("BadTimeout")], UnknownOutcomeError),
        (hang_up, UnknownOutcomeError),
    ]:
        mishaps.append(mishap)
        with pytest.raises(outcome):
            write("Float", 9)
    eventually(lambda: [s.value for s in running.history("M", "online")] == [1, 0, 1])
    assert len(received) == 7
    assert all(a.time < b.time for a, b in pairwise(running.history("M", "Float")))


class Users:
    def __init__(self):
        self.tried = []

    def get_user(self, _, username=None, password=None, certificate=None):
        self.tried.append(password)
        return User(UserRole.User) if (username, password) == ("edge", "sésame") else None

    async def install(self, plant):
        plant.server.iserver.user_manager = self


@pytest.mark.parametrize(
    ("policy", "changes", "is_legible"),
    [
        (Policy.Aes256Sha256RsaPss_SignAndEncrypt, {}, False),
        (Policy.Aes128Sha256RsaOaep_Sign, {"security": "sign"}, False),
        (Policy.NoSecurity, {"security": "none", "allow_plain_password": True}, True),
    ],
)
def test_signing_in(bench, policy, changes, is_legible):
    plant = bench.plant(LEVEL, [policy], Users().install)
    cable = bench.cable(plant)
    (bench.folder / "password").write_text("sésame\r\n \r\n", encoding="utf-16")
    bench.run(plant, url=cable.url, user="edge", password_file="password", **changes)
    assert ("sésame".encode() in cable.carried) == is_legible
    assert (b"Level" in cable.carried) == bool(changes)


async def want_plain_passwords(plant):
    def plain(endpoint, add=plant.server.iserver.add_endpoint):
        for token in endpoint.UserIdentityTokens:
            token.SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
        add(endpoint)

    plant.server.iserver.add_endpoint = plain


async def trust_no_client(plant):
    async def refuse(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    plant.server.set_certificate_validator(refuse)


@pytest.mark.parametrize(
    ("quirk", "changes", "message", "passwords"),
    [
        (None, {"server_certificate": None}, "run `pitlamp opcua trust", []),
        (None, {"password": "wrong"}, "refuses the user 'edge'", ["wrong"]),
        (
            None,
            {"security": "sign_and_encrypt"},
            "it offers none (None), sign (Basic256Sha256)",
            [],
        ),
        (want_plain_passwords, {}, "unencrypted, so it was not sent", []),
        (trust_no_client, {}, "trust this edge's certificate", []),
    ],
)
def test_refusals_name_their_cause(bench, caplog, quirk, changes, message, passwords):
    users = Users()
    plant = bench.plant(LEVEL, [Policy.NoSecurity, Policy.Basic256Sha256_Sign], quirk)
    plant.do(users.install(plant))
    entry = {"security": "sign", "user": "edge", "password": "sésame"} | changes
    running = bench.run(plant, comes_online=False, **entry)
    eventually(lambda: message in caplog.text)
    assert (users.tried, running.history("M", "Level")) == (passwords, [])
