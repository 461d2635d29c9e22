"""The edge's OPC UA server over a source that tests steer, and a client for it."""

import threading
import time

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from pitlamp.model import Quality, Sample
from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.profile import Profile
from pitlamp_edge.clock import wall_time
from pitlamp_edge.commands.allow_list import AllowedWrite, AllowList
from pitlamp_edge.commands.local_writes import LocalWrites
from pitlamp_edge.opcua_certificates import TrustList, own_certificate
from pitlamp_edge.opcua_server.passwords import hash_of
from pitlamp_edge.opcua_server.server import OpcuaServer
from pitlamp_edge.opcua_server.settings import ServerSettings
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Outlets, Source
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool.intake import Intake
from tests.support.waiting import eventually

PASSWORD = "a long pässword"
CLIENT_URI = "urn:example:scada"
MODES = {
    "none": None,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
SPEED = {"name": "Speed", "address": 0, "scale": "0.1", "unit": "Hz", "range": [0, 50]}
POINTS = [
    SPEED | {"access": "write"},
    {"name": "Limit", "address": 1, "access": "write"},
    {"name": "Mode", "address": 2, "labels": {0: "Off", 1: "Auto"}, "flags": {3: "Trip"}},
    {"name": "Total", "address": 3, "type": "uint64", "unit": "loads"},
    {"name": "Serial/no", "address": 7, "type": "string", "length": 4},
]


def equipment(unit, name, points):
    return Equipment(unit=unit, name=name, profile=Profile(version=1, points=points))


class _Settings(SourceSettings):
    kind: str = "steered"
    location = property(lambda self: "nowhere")


class SteeredSource(Source):
    """`holds` gives what the equipment holds after a write, or raises."""

    def __init__(self, intake, folder):
        settings = _Settings(assets=[equipment(1, "Pump", POINTS)])
        super().__init__(settings, Outlets(Timeline(), intake, folder))
        self.holds = lambda value: value

    def run(self, stop, *, reopen=True):
        raise NotImplementedError("a test's own thread puts its samples")

    def put(self, asset, point, value, quality=Quality.GOOD, text=None, time=None):
        self._outlets.intake.put([Sample(asset, point, time or wall_time(), value, quality, text)])

    def write(self, unit, point, value, deadline):
        held = self.holds(value)
        self.put(self.wanted.asset_name(unit), point.name, float(held))
        return held


class Serving:
    def __init__(self, folder, journal=None, **settings):
        self.folder, self.audit, self.intake = folder, [], Intake()
        self.source = SteeredSource(self.intake, folder)
        allowed = [AllowedWrite(asset="Pump", point="Speed", min=0, max=45)]
        self._allow_list = AllowList(allowed, [self.source.wanted], [self.source])
        users = [
            {"name": name, "password_hash": hash_of(PASSWORD, 10), "may_write": name == "operator"}
            for name in ("operator", "viewer", "forgetful")
        ]
        self.server = OpcuaServer(
            ServerSettings(**{"port": 0, "users": users} | settings),
            folder / "server",
            self.intake,
            [self.source],
            allowed,
            LocalWrites(self._allow_list, journal).write if journal else self._write,
            lambda *refusal: self.audit.append(refusal),
        )
        trust(folder / "client", folder / "server")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.server.run, args=(self._stop,), daemon=True)
        self._thread.start()

    @property
    def url(self):
        eventually(lambda: self.server.url or not self._thread.is_alive())
        assert self._thread.is_alive()
        return self.server.url

    def _write(self, actor, asset, point, value):
        self.audit.append((actor, asset, point, value))
        return self._allow_list.write(asset, point, value, time.monotonic() + 60)

    def close(self):
        assert self._thread.is_alive()
        self._stop.set()
        self._thread.join(60)
        assert not self._thread.is_alive()


def trust(client_folder, server_folder):
    certificate, _ = own_certificate(client_folder, CLIENT_URI, ["localhost"])
    return TrustList(server_folder).trust(certificate.read_bytes())


async def client_of(
    url,
    folder,
    user="operator",
    password=PASSWORD,
    mode="sign_and_encrypt",
    policy=SecurityPolicyBasic256Sha256,
):
    """Not yet connected. Its certificate is in `folder`."""
    client = Client(url, timeout=60, watchdog_intervall=60)
    client.application_uri = CLIENT_URI
    if user:
        client.set_user(user)
        client.set_password(password)
    if MODES[mode]:
        certificate, key = own_certificate(folder, CLIENT_URI, ["localhost"])
        await client.set_security(policy, certificate, key, mode=MODES[mode])
    return client
