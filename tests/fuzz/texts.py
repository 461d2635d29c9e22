"""What people write."""

import base64
import struct
import zlib
from importlib.resources import files

from pitlamp.documents import parse_document
from pitlamp.health.examples import Examples, failures_of
from pitlamp.health.expressions import compiled
from pitlamp.join_code import JoinCode
from pitlamp.life.table import read_wear
from pitlamp.life.wear import forecast
from pitlamp.maps.importing import import_map
from pitlamp.maps.options import MapOptions
from pitlamp.profiles.assets import SiteConfig
from pitlamp.profiles.profile import Profile
from pitlamp_edge.commissioning.station_list import read_station_list
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.sources.opcua_client.nodes import NodeAddress
from pitlamp_edge.vpn import yaml_edits
from pitlamp_services.identity.macs import normalise_mac
from tests.fuzz.target import target

SHIPPED = files("pitlamp.profiles") / "shipped"


@target(
    (SHIPPED / "drive.yaml").read_bytes(),
    b"version: 1\npoints:\n- &a {name: A, address: 0x10, type: float32, scale: 1e-3}\n"
    b"- {<<: *a, name: B, deadband: 2%, description: !!str 2024-01-01, no_reading: [!!int 1]}\n",
)
def profiles(data):
    for point in parse_document(data, Profile, "profile.yaml").all_points:
        for register in (0, 0x7F7F, 0xFFFF):
            point.value_of([register] * len(point.addresses))


@target(
    b"version: 1\nsources:\n- {port: 'tcp://127.0.0.1:502', kind: modbus_poller, poll_every: 1.5,\n"
    b"   assets: [{unit: 1, name: A, reads: [{count: 3}]}]}\n"
    b"archive: {max_size: 1 GiB}\nuplinks: [{url: 'https://localhost'}]\n"
    b"mqtt: {url: 'mqtts://localhost', prefix: a/b}\nstatus_address: '127.0.0.1:9'\n"
)
def edge_files(data):
    parse_document(data, EdgeConfig, "edge.yaml")


@target(
    b"version: 1\nsources: [{port: p}]\nuplinks:\n- url: https://a  # first\n",
    b"{version: 1, sources: [{port: p}], uplinks: [{url: 'https://a'}]}",
)
def edge_file_edits(data):
    parse_document(data, EdgeConfig, "edge.yaml")
    text = yaml_edits.with_entry(data.decode("utf-8-sig", "replace"), "uplinks", {"url": "b"})
    yaml_edits.with_value(text, ("uplinks", 0), "ca_file", "ca.pem")


@target(
    b"version: 1\nprofiles: {p: {version: 1, points: [{name: A, address: 0, range: [0, 9]}]}}\n"
    b"assets: [{unit: 1, name: B, profile: p, overrides: {A: {scale: 2, flags: {0: F}}}}]\n"
)
def site_configurations(data):
    parse_document(data, SiteConfig, "site.yaml").canonical_text()


@target(
    b"version: 1\nprofile:\n  version: 1\n  points: [{name: A, address: 0}]\n  rules:\n"
    b"  - &r {code: R, severity: red, explanation: e, advice: a, when: A > 1, on_delay: 5s}\n"
    b"  - {<<: *r, code: S, when: , time: {of: A, within: 1min, above: 9s}}\n"
    b"tests: [{name: T, steps: [{at: 0, set: {A: 2}}, {at: 2min, set: {A: bad}, light: red}]}]\n"
)
def rule_examples(data):
    examples = parse_document(data, Examples, "rules.yaml")
    for example in examples.tests:
        list(failures_of(example, examples.profile))


@target(
    b"Register,Name,Type,Scale,Unit,Access\n40001,Volts,U16,0.1,V,R\n40002-40003,Power,float,/10,kW,RW\n",
    b"Address;Description;Data type;Bit;Values;Range\n40017;State;uint16;3;0=Off, 1=On;0..100\n",
)
def maps(data):
    import_map(data, MapOptions(table="holding"))


@target(
    b"unit,name,duty,first register,registers\n1,North,Pump,40001,20\n2,South,Tank,0,130\n",
    b"station no;profile;reply bytes;table\n3;drive;;\n4;;45;input\n",
)
def station_lists(data):
    read_station_list(data)


@target(
    b"hours;mm\n1;1,5\n2;2,25\n3;N/A\n4;3,5\n1 005;4e2\n",
    b"# liner\n2026-03-01T00:00Z,0.1\n2026-03-02T00:00+01:00,0.2\n",
)
def wear_tables(data):
    read_wear(data)


@target(struct.pack("<11d", 9, 0, 0, 1, 1.1, 2, 1.9, 3, 3.1, 4, 4), refusals=())
def wear_readings(data):
    """A limit, then pairs of age and value."""
    limit, *numbers = struct.unpack_from(f"<{max(1, len(data) // 8)}d", data.ljust(8))
    if found := forecast(list(zip(numbers[::2], numbers[1::2], strict=False)), limit):
        assert 0 <= found.low <= found.remaining <= found.high


@target(b"ns=2;i=7", b"nsu=urn:a%3Bb;s=Level", b"b=AAE=", b"g=" + b"0" * 32, refusals=(ValueError,))
def node_addresses(data):
    address = NodeAddress.parse(data.decode())
    assert NodeAddress.parse(str(address)) == address


@target(b"3c:22:fb:1:9a:7e", b"3C22.FB01.9A7E", refusals=(ValueError,))
def mac_addresses(data):
    mac = normalise_mac(data.decode())
    assert normalise_mac(mac) == mac


@target(
    b"min(Current L1, b) < 0.7 * max(a, 2e3) and not (c or d >= -1)",
    b"abs(a - 70) / 10 + 2 ^ b",
    refusals=(),
)
def expressions(data):
    try:
        expression = compiled(data.decode(errors="replace"))
    except ValueError:
        return
    for value in (None, (0.0, 0.0), (-2.5, 3.0), (1e308, 1e308)):
        values = dict.fromkeys(expression.points, value)
        expression.number(values)
        expression.truth(values)


@target(b'{"url": "https://localhost", "token": "t", "authority": "a"}')
def join_code_contents(data):
    packed = zlib.compress(data)
    join_codes(b"pitlamp1_" + base64.urlsafe_b64encode(zlib.crc32(packed).to_bytes(4) + packed))


@target(JoinCode(url="https://localhost", token="t").encode().encode())
def join_codes(data):
    JoinCode.decode(data.decode(errors="surrogateescape"))
