"""What a signed-in client sees, and whose subscriptions it may touch."""

import secrets
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from pitlamp_edge.opcua_server.nodes import NAMESPACE_INDEX, READ_ONLY
from pitlamp_edge.opcua_server.settings import UserSettings
from pitlamp_edge.opcua_server.subscriptions import MonitoredItems
from pitlamp_edge.opcua_server.values import data_value

_ACCESS_LEVELS = AttributeIds.AccessLevel, AttributeIds.UserAccessLevel


class Sessions(InternalServer):
    def __init__(self) -> None:
        super().__init__()
        self.allow_remote_admin = False
        self.supported_tokens = (ua.UserNameIdentityToken,)  # type: ignore[assignment]
        self.user_manager = None  # it would hash in the event loop; the gate checks instead
        self.max_connections = 100
        self.subscribers: dict[int, str | None] = {}
        """The user of each subscription, which may outlive its session."""

    def create_session(self, name: str, *_: object, **__: object) -> "Session":
        return Session(self, name)


class Session(InternalSession):
    def __init__(self, server: Sessions, name: str) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name)
        # asyncua counts its tokens up from 1000, though whoever has one can resume the session.
        self.auth_token = ua.ByteStringNodeId(ua.ByteString(secrets.token_bytes(32)))
        self.external = True
        server.register_external_session(self)
        self._subscribers = server.subscribers
        self.account: UserSettings | None = None
        """Set by the gate, once it has checked the password."""
        self.certificate: bytes | None = None

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        if self.account is None:
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        self.user = User(UserRole.User, self.account.name)
        return super().activate_session(params, peer_certificate)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        return [self._read(each) for each in params.NodesToRead]

    def _read(self, wanted: ua.ReadValueId) -> ua.DataValue:
        attribute = wanted.AttributeId
        found = self.aspace.read_attribute_value(wanted.NodeId, attribute)
        if attribute not in _ACCESS_LEVELS or not (found.Value and found.Value.Value):
            return found
        may_write = self.account and self.account.may_write
        is_ours = wanted.NodeId.NamespaceIndex == NAMESPACE_INDEX
        if is_ours and (may_write or attribute == AttributeIds.AccessLevel):
            return found
        return data_value(StatusCodes.Good, ua.Variant(READ_ONLY, ua.VariantType.Byte))

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        result = await super().create_subscription(params, callback, request_callback)
        living = self.subscription_service.subscriptions
        subscription = living[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription)
        for ended in self._subscribers.keys() - living.keys():
            del self._subscribers[ended]
        self._subscribers[result.SubscriptionId] = self.user.name
        return result

    def is_anothers(self, subscription: int) -> bool:
        is_living = subscription in self.subscription_service.subscriptions
        return is_living and self._subscribers.get(subscription) != self.user.name
