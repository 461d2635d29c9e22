"""asyncua's server, with the gate in front of each connection."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from pitlamp_edge.opcua_server.certificates import Certificates
from pitlamp_edge.opcua_server.gate import MOST_VALUES_IN_A_WRITE, Gate, Guards
from pitlamp_edge.opcua_server.nodes import NAMESPACE
from pitlamp_edge.opcua_server.session import Sessions
from pitlamp_edge.opcua_server.settings import Security, ServerSettings

_Policy = ua.SecurityPolicyType
_POLICIES: dict[Security, list[ua.SecurityPolicyType]] = {
    "sign_and_encrypt": [
        _Policy.Aes256Sha256RsaPss_SignAndEncrypt,
        _Policy.Aes128Sha256RsaOaep_SignAndEncrypt,
        _Policy.Basic256Sha256_SignAndEncrypt,
    ],
    "sign": [
        _Policy.Aes256Sha256RsaPss_Sign,
        _Policy.Aes128Sha256RsaOaep_Sign,
        _Policy.Basic256Sha256_Sign,
    ],
    "none": [_Policy.NoSecurity],
}
_CHUNK_BYTES, _MESSAGE_BYTES = 2**16 - 1, 4 * 2**20


class Endpoint(Server):
    iserver: Sessions

    def __init__(self, settings: ServerSettings) -> None:
        super().__init__(Sessions())
        self._settings = settings
        self.name = self.manufacturer_name = "Pitlamp"
        self.product_uri = "urn:pitlamp"
        self.application_type = ua.ApplicationType.Server
        self.limits = TransportLimits(_CHUNK_BYTES, _CHUNK_BYTES, 1024, _MESSAGE_BYTES)
        self.set_endpoint(settings.url())
        self.set_security_policy(
            [each for mode in _POLICIES if mode in settings.security for each in _POLICIES[mode]]
        )

    async def prepare(self, certificates: Certificates) -> None:
        await self.init()
        await self.set_application_uri(certificates.application_uri)
        await self.register_namespace(NAMESPACE)
        await self.set_build_info(
            self.product_uri, self.name, self.name, version("pitlamp"), "", datetime.now(UTC)
        )
        limit = self.get_node(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)
        await limit.write_value(MOST_VALUES_IN_A_WRITE, ua.VariantType.UInt32)
        self.iserver.certificate, self.iserver.private_key = certificates.own, certificates.key

        await self._setup_server_nodes()
        for endpoint in self.iserver.endpoints:
            if endpoint.SecurityMode == ua.MessageSecurityMode.None_:
                for token in endpoint.UserIdentityTokens:  # never a password in the clear
                    token.SecurityPolicyUri = ua.String(SecurityPolicyBasic256Sha256.URI)
        await self.iserver.start()

    async def listen(self, guards: Guards) -> int:
        """Gives the port. Raises OSError."""
        listener = _Listener(self.iserver, self._settings, self.limits, guards)
        listener.set_policies(self._policies)
        await listener.start()
        self.bserver = listener
        return listener.port

    async def stop(self) -> None:
        clock, self.iserver.time_task = self.iserver.time_task, None
        if clock:  # asyncua would wait for its next second
            clock.cancel()
            with suppress(asyncio.CancelledError):
                await clock
        for transport in self.iserver.asyncio_transports:
            transport.abort()  # closing would wait for a client that has stopped reading
        await super().stop()


class _Listener(BinaryServer):
    iserver: Sessions

    def __init__(
        self, server: Sessions, settings: ServerSettings, limits: TransportLimits, guards: Guards
    ) -> None:
        super().__init__(server, settings.host, settings.port, limits)
        self.guards = guards

    def _make_protocol(self) -> OPCUAProtocol:
        return _Connection(self)


class _Connection(OPCUAProtocol):
    def __init__(self, of: _Listener) -> None:
        super().__init__(of.iserver, of._policies, of.clients, of.closing_tasks, of.limits)
        self._listener = of

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor:
            self.processor = Gate(
                self._listener.iserver, transport, self.limits, self._listener.guards
            )
            self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]

    def connection_lost(self, ex: BaseException | None) -> None:
        super().connection_lost(ex)
        if isinstance(self.processor, Gate):
            self.processor.lane.close()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > _CHUNK_BYTES and self.transport:  # asyncua would gather up to 4 GB
            self.transport.abort()
