"""The services that a client may call. Any that is not named here is refused."""

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds


def _requests(*names: str) -> frozenset[ua.NodeId]:
    return frozenset(map(request, names))


def request(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ObjectIds, f"{name}Request_Encoding_DefaultBinary"))


CREATE_SESSION, ACTIVATE_SESSION, WRITE = map(
    request, ("CreateSession", "ActivateSession", "Write")
)

FOR_ANYONE = _requests("GetEndpoints", "FindServers", "CloseSession")

FOR_USERS = _requests(
    "Read",
    "Browse",
    "TranslateBrowsePathsToNodeIds",
    "RegisterNodes",
    "UnregisterNodes",
    "CreateSubscription",
    "Publish",
    "CloseSecureChannel",
)

FOR_SUBSCRIBERS = {
    request(name): getattr(ua, f"{name}Parameters")
    for name in (
        "ModifySubscription",
        "DeleteSubscriptions",
        "TransferSubscriptions",
        "SetPublishingMode",
        "Republish",
        "CreateMonitoredItems",
        "ModifyMonitoredItems",
        "DeleteMonitoredItems",
        "SetMonitoringMode",
    )
}
"""With the parameters of each, which name one subscription or several."""
