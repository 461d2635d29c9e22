"""The dosing skid behind a real OPC UA server: on loopback, encrypted, and with a password."""

import asyncio
import logging
import secrets
import socket
import threading
from datetime import UTC
from pathlib import Path
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.node import Node
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import write_private_file
from pitlamp_edge.opcua_certificates import own_certificate
from pitlamp_edge.simulators.dosing_skid import Skid, State

NAMESPACE = "urn:pitlamp:dosing-skid"
USER = "pitlamp"

_APPLICATION = "urn:pitlamp:simulated-machine"
_HOST = "127.0.0.1"
_STEP_SECONDS = 0.5
_SET_POINT, _HIGHEST_DOSE = "DoseSetPoint", 4


class _Tag(NamedTuple):
    field: str
    kind: ua.VariantType
    unit: str = ""
    highest: float | None = None


_TAGS = {
    "State": _Tag("state", ua.VariantType.Int32),
    "PumpFault": _Tag("has_fault", ua.VariantType.Boolean),
    _SET_POINT: _Tag("set_point", ua.VariantType.Float, "mg/l", _HIGHEST_DOSE),
    "WaterFlow": _Tag("water_flow", ua.VariantType.Float, "m³/h", 800),
    "DosingRate": _Tag("dosing_rate", ua.VariantType.Float, "l/h", 15),
    "ChlorineResidual": _Tag("residual", ua.VariantType.Float, "mg/l", 4),
    "BackPressure": _Tag("pressure", ua.VariantType.Float, "bar", 10),
    "TankLevel": _Tag("tank_level", ua.VariantType.Float, "%", 100),
    "Strokes": _Tag("strokes", ua.VariantType.UInt64),
    "RunningHours": _Tag("running_hours", ua.VariantType.Double, "h"),
}


class _OneUser(UserManager):
    def __init__(self, password: str) -> None:
        self._password = password.encode()

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        is_right = secrets.compare_digest((password or "").encode(), self._password)
        # Without a certificate, this is the open channel that is meant for discovery.
        return User(UserRole.User) if is_right and username == USER and certificate else None


class _Controller(AttributeService):
    """Refuses a set point that is outside its range."""

    async def write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        results = []
        for each in params.NodesToWrite:
            value = each.Value.Value.Value if each.Value.Value else None
            is_a_dose = isinstance(value, float) and 0 <= value <= _HIGHEST_DOSE
            if each.NodeId.Identifier == _SET_POINT and not is_a_dose:
                results.append(ua.StatusCode(ua.UInt32(StatusCodes.BadOutOfRange)))
            else:
                results += await super().write(ua.WriteParameters([each]), user)
        return results


async def serve(skid: Skid, port: int, folder: Path, stop: threading.Event) -> None:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    server = await _secured_server(port, folder)
    nodes = await _add_skid(server, skid)
    server.iserver.attribute_service = _Controller(server.iserver.aspace)
    try:
        await server.start()
    except OSError as error:
        raise PitlampError(f"cannot listen on port {port}: {error.strerror}") from None
    try:
        assert server.bserver
        print(f"serving opc.tcp://{_HOST}:{server.bserver.port} to the user {USER}", flush=True)
        while not stop.is_set():
            await asyncio.sleep(_STEP_SECONDS)
            skid.set_point = await nodes[_SET_POINT].read_value()
            skid.advance(_STEP_SECONDS)
            now = ua.DateTime.now(UTC)
            for name, tag in _TAGS.items():
                if name != _SET_POINT:
                    await nodes[name].write_value(
                        ua.DataValue(_variant(skid, tag), SourceTimestamp=now)
                    )
    finally:
        await server.stop()


async def _secured_server(port: int, folder: Path) -> Server:
    certificate, key = own_certificate(folder, _APPLICATION, [socket.gethostname(), _HOST])
    password = folder / "password"
    if not password.exists():
        write_private_file(password, f"{secrets.token_urlsafe(24)}\n".encode())

    server = Server(user_manager=_OneUser(password.read_text().strip()))
    server.set_server_name("Dosing skid (simulated)")
    await server.init()
    await server.set_application_uri(_APPLICATION)
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    server.set_endpoint(f"opc.tcp://{_HOST}:{port}")
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    server.set_identity_tokens([ua.UserNameIdentityToken])
    return server


async def _add_skid(server: Server, skid: Skid) -> dict[str, Node]:
    index = await server.register_namespace(NAMESPACE)
    machine = await server.nodes.objects.add_object(f"ns={index};s=Skid", f"{index}:Skid")
    nodes = {}
    for name, tag in _TAGS.items():
        node = await machine.add_variable(
            f"ns={index};s={name}", f"{index}:{name}", _variant(skid, tag)
        )
        facts: dict[str, object] = {}
        if tag.unit:
            facts["EngineeringUnits"] = ua.EUInformation(DisplayName=ua.LocalizedText(tag.unit))
        if tag.highest:
            facts["EURange"] = ua.Range(ua.Double(0), ua.Double(tag.highest))
        if name == "State":
            facts["EnumStrings"] = [ua.LocalizedText(state.name.title()) for state in State]
        for fact, value in facts.items():
            await node.add_property(f"ns={index};s={name}.{fact}", f"0:{fact}", value)
        nodes[name] = node
    await nodes[_SET_POINT].set_writable()
    return nodes


def _variant(skid: Skid, tag: _Tag) -> ua.Variant:
    value = getattr(skid, tag.field)
    is_whole = tag.kind in (ua.VariantType.Int32, ua.VariantType.UInt64)
    return ua.Variant(int(value) if is_whole else value, tag.kind)
