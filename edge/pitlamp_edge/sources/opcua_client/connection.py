"""A secure channel and its session. It never reconnects by itself, so nothing is sent twice."""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.uaerrors import UaStatusCodeError

from pitlamp.errors import PitlampError
from pitlamp_edge.sources.opcua_client import security
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.values import plain_text, status_name

# It logs a traceback for each lost connection. The cause reaches the log once, through `explain`.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)

_MOST_MESSAGE_BYTES = 16 * 2**20
_GOODBYE_SECONDS = 2
_SIGN_IN_REFUSALS = {"BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid"}


class SignInError(PitlampError):
    """Trying again at once could lock the account."""


class Ticket(NamedTuple):
    """What it takes to return to a session over a new channel."""

    token: ua.NodeId
    nonce: bytes | None
    user_policies: list[ua.UserTokenPolicy]


class Connection(Client):
    _server_nonce: Any

    def __init__(self, settings: OpcUaSettings, folder: Path) -> None:
        super().__init__(settings.url, timeout=settings.timeout)
        self.settings, self._folder = settings, folder
        self.name = self.description = "Pitlamp"
        self.application_uri = self.product_uri = "urn:pitlamp:client"
        self.max_messagesize = _MOST_MESSAGE_BYTES
        self.session_timeout = round(1000 * max(30, 3 * (settings.interval + settings.timeout)))
        self.uaclient.pre_request_hook = None
        self.ticket: Ticket | None = None
        """Set for as long as the server may be keeping the session."""

    @property
    def is_open(self) -> bool:
        return self.state is not UaClientState.DISCONNECTED

    async def offer(self) -> security.Offer:
        return security.best_offer(await self.connect_and_get_server_endpoints(), self.settings)

    async def open(self, ticket: Ticket | None = None) -> None:
        password = security.password_of(self.settings)
        if self.settings.security == "none":
            await self._open_session(ticket)
        else:
            await self._open_secure_session(ticket)

        self._check_password_is_hidden()
        try:
            await self.activate_session(self.settings.user, password)
        except UaStatusCodeError as error:
            if status_name(error.code) not in _SIGN_IN_REFUSALS:
                raise
            who = f"the user {self.settings.user!r}" if password else "a client without a `user`"
            raise SignInError(f"the server refuses {who}: {status_name(error.code)}") from None
        token = self.uaclient.session.authentication_token
        self.ticket = Ticket(token, self._server_nonce, self._policy_ids)
        self._start_renew_loop()

    async def close(self) -> None:
        """Ends the session and its subscriptions, if the server can still be told."""
        try:
            with suppress(Exception):
                await self._say_goodbye()
        finally:
            self._hang_up()

    async def _say_goodbye(self) -> None:
        async with asyncio.timeout(min(self.settings.timeout, _GOODBYE_SECONDS)):
            was_open = self.is_open
            await self.close_session()
            if was_open:
                self.ticket = None
                await self.close_secure_channel()

    def _hang_up(self) -> None:
        # asyncua leaves this running when the socket went first.
        if publishing := self.uaclient.session._publish_task:
            publishing.cancel()
        if self.uaclient.protocol and (transport := self.uaclient.protocol.transport):
            transport.abort()  # a polite close would wait for a peer that has gone

    async def _open_secure_session(self, ticket: Ticket | None) -> None:
        me = security.identity_in(self._folder)
        # On a connection of its own, whose closing cannot be taken for this one's.
        offer = await Connection(self.settings, self._folder).offer()
        security.check_trust(offer.certificate, self.settings, self._folder)
        self.application_uri = me.uri
        await self.set_security(
            offer.policy, me.certificate, me.key, None, offer.certificate, offer.mode
        )
        try:
            await self._open_session(ticket)
        except (UaStatusCodeError, ConnectionError) as error:
            cause = explain(error)
            if isinstance(error, ConnectionError) or "Certificate" in cause or "Security" in cause:
                hint = f"it may have to be told to trust this edge's certificate, {me.certificate}"
                raise PitlampError(f"{cause}; {hint}") from None
            raise

    async def _open_session(self, ticket: Ticket | None) -> None:
        await self.connect_sessionless()
        if ticket:
            self.uaclient.session.restore_authentication_token(ticket.token)
            self._server_nonce, self._policy_ids = ticket.nonce, ticket.user_policies
        else:
            await self.create_session()

    def _check_password_is_hidden(self) -> None:
        settings = self.settings
        if settings.user and settings.security == "sign" and not settings.allow_plain_password:
            policy = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
            if policy in (None, "", SecurityPolicyNone.URI):
                raise SignInError(
                    "the server wants the password unencrypted, so it was not sent; "
                    "use `security: sign_and_encrypt`, or set allow_plain_password"
                )


def explain(error: BaseException) -> str:
    if isinstance(error, PitlampError):
        return str(error)
    if isinstance(error, UaStatusCodeError):
        return f"the server says {status_name(error.code)}"
    if isinstance(error, TimeoutError):
        return "the server does not answer"
    if isinstance(error, OSError) and error.errno and error.errno > 0 and not error.filename:
        return os.strerror(error.errno)
    return plain_text(str(error), 300) or type(error).__name__
