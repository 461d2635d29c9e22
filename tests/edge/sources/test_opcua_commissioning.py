"""From an edge's file to a draft profile; the simulated machine; and the pure parts."""

import hashlib
import stat
from contextlib import closing
from decimal import Decimal
from random import Random
from uuid import UUID

import pytest
import yaml
from asyncua import ua
from asyncua.client.ua_client import UaClient
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from pitlamp.documents import parse_document
from pitlamp.errors import PitlampError
from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import Profile, shipped_profile
from pitlamp.times import SECOND
from pitlamp_edge.config import load_config
from pitlamp_edge.simulators.dosing_skid import Skid
from pitlamp_edge.sources.opcua_client.command import app
from pitlamp_edge.sources.opcua_client.dating import Dating
from pitlamp_edge.sources.opcua_client.drafting import names_for
from pitlamp_edge.sources.opcua_client.nodes import NodeAddress
from pitlamp_edge.sources.source import NotDoneError
from tests.support.opcua_plant import Plant, node
from tests.support.processes import Service, pitlamp
from tests.support.sources import Running, soon
from tests.support.waiting import eventually

pytestmark = pytest.mark.opcua


def edge_file(folder, source):
    path = folder / "edge.yaml"
    path.write_text(yaml.safe_dump({"version": 1, "sources": [source]}))
    return path


def opcua(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def profile_in(text):
    return parse_document(text.encode(), Profile, "draft")


async def build_a_works(plant):
    objects = plant.server.nodes.objects
    mode = await plant.server.get_node(ua.ObjectIds.Enumeration).add_data_type(2, "Mode")
    values = [ua.EnumValueType(n, ua.LocalizedText(text)) for n, text in [(1, "Hand"), (4, "Auto")]]
    await mode.add_property(ua.NodeId(0, 2), "0:EnumValues", values)

    for name in ("Pump 1", "Pump 2"):
        pump = await objects.add_object(plant.id_of(name), f"2:{name}")
        speed = await pump.add_variable(plant.id_of(f"{name};Speed"), "2:Speed", 1.0)
        await speed.add_property(
            ua.NodeId(0, 2), "0:EURange", ua.Range(0, 3000 * (name == "Pump 1"))
        )
        unit = ua.EUInformation(DisplayName=ua.LocalizedText("1/min"))
        await speed.add_property(ua.NodeId(0, 2), "0:EngineeringUnits", unit)
    await speed.add_reference(objects, ua.ObjectIds.Organizes, bidirectional=False)  # a cycle
    await objects.add_reference(speed, ua.ObjectIds.Organizes, bidirectional=False)
    await pump.add_variable(plant.id_of(77), "2:Mode", 4, ua.VariantType.Int32, mode.nodeid)
    await pump.add_variable(plant.id_of(b"\1"), "2:online", True, datatype=ua.NodeId(24))
    await pump.add_variable(plant.id_of(UUID(int=5)), "2:Range", ua.Range(0, 1))
    await pump.add_variable(2, "Spectrum", [1.0, 2.0])


def in_pages_of_two(monkeypatch):
    """asyncua's server has no continuation points, so they are put in at the client's end."""
    rest = {}

    def page(references):
        mark = str(len(rest)).encode() if references[2:] else None
        rest[mark] = references[2:]
        return ua.BrowseResult(ContinuationPoint=mark, References=references[:2])

    async def browse(client, parameters):
        return [page(each.References) for each in await client.session.browse(parameters)]

    async def browse_next(_, parameters):
        return [page(rest[mark]) for mark in parameters.ContinuationPoints]

    monkeypatch.setattr(UaClient, "browse", browse)
    monkeypatch.setattr(UaClient, "browse_next", browse_next)


def test_trusting_and_browsing(tmp_path, monkeypatch):
    with closing(Plant({"Name": ua.Variant("x")}, prepare=build_a_works)) as plant:
        file = edge_file(tmp_path, plant.source(server_certificate=None))
        for arguments, cause in [
            (["trust"], "nobody to ask"),
            (["trust", "--fingerprint", "ab" * 32], "not its fingerprint"),
            (["trust", "--fingerprint", ""], "not its fingerprint"),
            (["browse"], "is not trusted"),
        ]:
            with pytest.raises(PitlampError, match=cause):
                opcua(*arguments, file)
        thumbprint = hashlib.sha1(plant.certificate.read_bytes()).digest().hex(":").upper()
        assert "Trusted." in opcua("trust", file, "--fingerprint", thumbprint).stdout
        assert stat.S_IMODE(next(tmp_path.rglob("key.pem")).stat().st_mode) == 0o600

        result = opcua("browse", file)
        assert "structures and other types: 1" in result.stderr
        points = profile_in(result.stdout).points
        assert {point.name: point for point in points} == {
            fields["name"]: Point(**fields)
            for fields in [
                {"name": "Name", "node": node("Name"), "type": "string"},
                {"name": "Speed", "node": node("Pump 2;Speed"), "type": "float64", "unit": "1/min"},
                {"name": "Pump 1.Speed", "node": node("Pump 1;Speed"), "type": "float64"}
                | {"unit": "1/min", "range": (0, 3000)},
                {"name": "Mode", "node": "nsu=urn:test:plant;i=77", "type": "int32"}
                | {"labels": {1: "Hand", 4: "Auto"}},
                {"name": "Online", "node": "nsu=urn:test:plant;b=AQ==", "type": "bool"},
            ]
        }

        in_pages_of_two(monkeypatch)
        draft = tmp_path / "draft.yaml"
        opcua("browse", file, "--draft", draft)
        assert draft.read_text() == result.stdout
        for limit in (["--depth", 1], ["--most", 5]):
            limited = opcua("browse", file, *limit)
            assert f"beyond {limit[0]}" in limited.stderr
            assert 0 < len(profile_in(limited.stdout).points) < len(points)
        for arguments, cause in [
            (["--draft", draft], "exists"),
            (["--from", node("Absent")], "BadNodeIdUnknown"),
            (["--from", "Pump"], "is no node"),
        ]:
            with pytest.raises(PitlampError, match=cause):
                opcua("browse", file, *arguments)
        assert plant.sessions() == 0


def test_the_simulated_machine_fits_its_shipped_profile(tmp_path):
    machine = Service(["simulate", "machine", "--folder", tmp_path / "skid"], tmp_path / "log")
    try:
        source = {
            "kind": "opcua_client",
            "url": machine.says(r"opc\.tcp://127\.0\.0\.1:\d+")[0],
            "user": "pitlamp",
            "password_file": "skid/password",
            "server_certificate": "skid/certificate.der",
            "interval": 0.05,
            "timeout": 30,
            "assets": [{"unit": 1, "name": "Skid", "profile": "dosing-skid"}],
        }
        with Running(tmp_path, source) as running:
            running.reads("Skid", "online", 1)
            dose = running.point(1, "Dose set point")
            with pytest.raises(NotDoneError, match="BadOutOfRange"):
                running.source.write(1, dose, Decimal(5), soon())
            assert running.source.write(1, dose, Decimal("2.4"), soon()) == Decimal("2.4")
            draft = profile_in(pitlamp("opcua", "browse", edge_file(tmp_path, source)).stdout)
            eventually(lambda: running.latest("Skid", "Dosing rate")[0] > 5.5)
            assert {sample.quality.label for sample in running.samples} == {"good"}

        def facts(profile):
            return {p.node: (p.type, p.unit, p.range, p.labels, p.access) for p in profile.points}

        assert facts(draft) == facts(shipped_profile("dosing-skid"))
        with pytest.raises(PitlampError, match="refuses the user"):
            opcua("browse", edge_file(tmp_path, source | {"password_file": None, "password": "x"}))
    finally:
        machine.kill()


def test_a_gas_lock_takes_the_chlorine_away_for_a_while():
    skid, seen = Skid(Random(1), has_stories=True), []
    for _ in range(600):
        skid.advance(1)
        if not seen or seen[-1] != (skid.has_fault, skid.residual < 0.2):
            seen.append((skid.has_fault, skid.residual < 0.2))
    assert seen == [(False, False), (True, False), (True, True), (False, True), (False, False)]


@pytest.mark.parametrize(
    ("changes", "point", "cause"),
    [
        ({"url": "http://plc"}, {}, "such as opc.tcp"),
        ({"url": "opc.tcp://plc:99999"}, {}, "out of range"),
        ({"url": "opc.tcp://a:b@plc"}, {}, "keys of their own"),
        ({"user": "a"}, {}, "goes with one of"),
        ({"user": "a", "password": "b", "security": "none"}, {}, "allow_plain_password"),
        ({}, {"node": "Level"}, "is no node"),
        ({}, {"node": "ns=2;i=4294967296"}, "is no node"),
        ({}, {"node": None, "address": 1}, "needs a `node`"),
        ({"assets": [{"unit": 1}]}, {}, "needs a profile"),
    ],
)
def test_mistakes_in_the_file(tmp_path, changes, point, cause):
    profile = {"version": 1, "points": [{"name": "p", "node": "i=1"} | point]}
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(profile))
    assets = [{"unit": 1, "profile": "m.yaml"}]
    source = {"kind": "opcua_client", "url": "opc.tcp://plc", "assets": assets} | changes
    with pytest.raises(PitlampError, match=cause):
        load_config(edge_file(tmp_path, source))


@given(
    st.integers(0, 65535) | st.text("a;%3B25=", min_size=1),
    st.integers(0, 2**32 - 1) | st.text("s=;ü \n", min_size=1) | st.uuids() | st.binary(min_size=1),
)
def test_a_node_address_survives_being_written(namespace, identifier):
    text = str(NodeAddress(namespace, identifier))
    assert NodeAddress.parse(text) == (namespace, identifier)


@given(
    st.lists(st.lists(st.sampled_from(["a", "a 2", "", "online", "hr.1", "bus", "\0", "x" * 200])))
)
def test_drafted_names_are_valid_and_differ(paths):
    names = names_for(list(map(tuple, paths)))
    assert len({Point(name=name, node="i=1").name for name in names}) == len(paths)


@given(
    st.integers(-(10**15), 10**15).filter(lambda error: abs(error) > 2 * SECOND),
    st.lists(st.tuples(st.integers(1000, 9 * SECOND), st.integers(0, 999)), min_size=1),
)
def test_a_wrong_clock_keeps_the_spacing_of_changes(error, changes):
    dating, last, now = Dating(SECOND), 0, 2 * 10**15
    for pause, age in changes:
        now += pause
        dating.compare_clocks(now + error, now)
        last = dating.date(now - age + error, last, now)
        assert last == now - age


@given(st.lists(st.tuples(st.integers(1, 9 * SECOND), st.none() | st.integers(-(10**8), 10**8))))
def test_any_timestamps_give_rising_recent_times(changes):
    dating, now = Dating(SECOND), 10**15
    last = now
    for pause, error in changes:
        now += pause
        time = dating.date(None if error is None else now + error, last, now)
        assert max(last, now - 62 * SECOND) < time <= now
        last = time
