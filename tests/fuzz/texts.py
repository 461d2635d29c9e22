"""What people write."""

import base64
import zlib
from importlib.resources import files

from pitlamp.documents import parse_document
from pitlamp.health.expressions import compiled
from pitlamp.join_code import JoinCode
from pitlamp.maps.importing import import_map
from pitlamp.maps.options import MapOptions
from pitlamp.profiles.profile import Profile
from pitlamp_edge.commissioning.station_list import read_station_list
from pitlamp_edge.config import EdgeConfig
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
