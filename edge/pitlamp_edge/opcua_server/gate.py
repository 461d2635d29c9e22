"""Every request of a connection passes here, before asyncua sees it.

Left alone, asyncua opens sessions on the unsecured channel that is meant for discovery, checks
only the certificate that a client chooses to name, lets a connection keep a session that it has
failed to resume, and lets anyone register a server.
"""

# asyncua's processor has no annotations.
# mypy: allow-untyped-calls

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary

from pitlamp_edge.opcua_server import services
from pitlamp_edge.opcua_server.mirror import Mirror
from pitlamp_edge.opcua_server.session import Session, Sessions
from pitlamp_edge.opcua_server.settings import UserSettings
from pitlamp_edge.opcua_server.tokens import credentials_in
from pitlamp_edge.opcua_server.users import Users
from pitlamp_edge.opcua_server.values import status
from pitlamp_edge.opcua_server.writes import Writer, Writes

log = logging.getLogger(__name__)

MOST_VALUES_IN_A_WRITE = 1000
_MOST_WAITING_WRITES = 16
_LONGEST_WAIT_SECONDS = 10
_Mode = ua.MessageSecurityMode


class Guards(NamedTuple):
    allows_no_security: bool
    check_certificate: Callable[[bytes, str], None]
    """Given also the client's address. It may block, and raises ServiceError."""
    users: Users
    writes: Writes
    mirror: Mirror


class Gate(UaProcessor):
    session: Session | None

    def __init__(
        self, server: Sessions, transport: Any, limits: TransportLimits, guards: Guards
    ) -> None:
        super().__init__(server, transport, limits)
        self._guards = guards
        self._address = str(self.name[0]) if self.name else "nowhere"
        self.lane = guards.writes.new_lane()
        self._room_for_writes = asyncio.Semaphore(_MOST_WAITING_WRITES)
        self._has_written = False

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        try:
            return bool(await super().process(header, body))
        except Exception as error:  # asyncua would carry on with a half-opened channel
            log.warning("OPC UA server: has hung up on %s: %.200r", self._address, error)
            return False

    async def _process_message(
        self, service: ua.NodeId, header: ua.RequestHeader, sequence: Any, body: Buffer
    ) -> Any:
        if service == services.WRITE:
            return await self._start_write(header, sequence, body)
        if service in services.FOR_USERS:
            self._signed_in()
            if self._has_written:  # its next read must find what was read back
                self._has_written = False
                await self._guards.mirror.catch_up()
        elif service in services.FOR_SUBSCRIBERS:
            self._check_subscriber(
                struct_from_binary(services.FOR_SUBSCRIBERS[service], body.copy())
            )
        elif service == services.CREATE_SESSION:
            return await self._create_session(header, sequence, body)
        elif service == services.ACTIVATE_SESSION:
            return await self._activate_session(header, sequence, body)
        elif service not in services.FOR_ANYONE:
            raise ServiceError(StatusCodes.BadServiceUnsupported)
        return await super()._process_message(service, header, sequence, body)

    def _signed_in(self) -> tuple[Session, UserSettings]:
        if self.session is None:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if not (self.session.is_activated() and self.session.account):
            raise ServiceError(StatusCodes.BadSessionNotActivated)
        return self.session, self.session.account

    def _check_subscriber(self, asked: Any) -> None:
        session, _ = self._signed_in()
        named = getattr(asked, "SubscriptionIds", None) or [getattr(asked, "SubscriptionId", 0)]
        if any(map(session.is_anothers, named)):
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)

    async def _checked_certificate(self) -> bytes | None:
        """The one whose key has opened the channel. An unsecured channel proves none."""
        policy = self._connection.security_policy
        if not self._connection.is_open():
            raise ServiceError(StatusCodes.BadSecureChannelIdInvalid)
        if policy.Mode not in (_Mode.Sign, _Mode.SignAndEncrypt):
            if not self._guards.allows_no_security:
                raise ServiceError(StatusCodes.BadSecurityPolicyRejected)
            return None
        certificate = policy.peer_certificate or b""
        await asyncio.to_thread(self._guards.check_certificate, certificate, self._address)
        return certificate

    async def _create_session(self, header: ua.RequestHeader, sequence: Any, body: Buffer) -> Any:
        certificate = await self._checked_certificate()
        await self.close()  # a connection has one session at a time
        result = await super()._process_message(services.CREATE_SESSION, header, sequence, body)
        assert self.session
        self.session.certificate = certificate
        return result

    async def _activate_session(self, header: ua.RequestHeader, sequence: Any, body: Buffer) -> Any:
        certificate, own = await self._checked_certificate(), self.session
        session = own or self.iserver.lookup_external_session(header.AuthenticationToken)
        if not isinstance(session, Session) or session.certificate != certificate:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)

        name, password = credentials_in(
            struct_from_binary(ua.ActivateSessionParameters, body.copy()).UserIdentityToken,
            self.iserver.private_key,
            session.nonce or b"",
            is_private=self._connection.security_policy.Mode == _Mode.SignAndEncrypt,
        )
        account = await self._guards.users.sign_in(name, password, self._address)
        if account is None:
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        if session.account not in (None, account):
            raise ServiceError(StatusCodes.BadIdentityChangeNotSupported)
        session.account = account
        try:
            return await super()._process_message(services.ACTIVATE_SESSION, header, sequence, body)
        except BaseException:
            self.session = own
            raise

    async def _start_write(self, header: ua.RequestHeader, sequence: Any, body: Buffer) -> bool:
        """It is answered later, or slow equipment would hold up the client's keep-alive."""
        session, account = self._signed_in()
        self.session_last_activity = now = time.monotonic()
        session.touch()
        requests = struct_from_binary(ua.WriteParameters, body).NodesToWrite
        if not requests:
            raise ServiceError(StatusCodes.BadNothingToDo)
        if len(requests) > MOST_VALUES_IN_A_WRITE:
            log.warning("OPC UA server: %r tried %d writes at once", account.name, len(requests))
            raise ServiceError(StatusCodes.BadTooManyOperations)

        patience = min(header.TimeoutHint / 1000 or _LONGEST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS)
        writer = Writer(
            account, lambda: time.monotonic() < now + patience and not self._transport.is_closing()
        )

        def write() -> None:
            codes = [self._guards.writes.attempt(writer, request) for request in requests]
            loop.call_soon_threadsafe(answer, codes)

        def answer(codes: list[int]) -> None:
            self._has_written = True
            self._room_for_writes.release()
            if not self._transport.is_closing():
                response = ua.WriteResponse(Results=list(map(status, codes)))
                self.send_response(header.RequestHandle, sequence, response)

        loop = asyncio.get_running_loop()
        await self._room_for_writes.acquire()
        self.lane.submit(write)
        return True
