"""The URLs that a channel may have, and how much of one may be shown."""

import re
from enum import StrEnum
from ipaddress import ip_address
from urllib.parse import urlsplit

from pitlamp_services.notify.addresses import Networks, is_permitted
from pitlamp_services.refusals import invalid


class Kind(StrEnum):
    EMAIL = "email"
    WEBHOOK = "webhook"
    CHAT = "chat"


_TOKEN = "[A-Za-z0-9_-]+"
_HOST = r"(?:[A-Za-z0-9_.-]{1,253}|\[[0-9A-Fa-f:.]+\])(?::[0-9]{1,5})?"
_WEBHOOK = rf"https?://{_HOST}(?:[/?][!-\"$-~]*)?"
_MATTERMOST = rf"{_HOST}(?:/{_TOKEN})+"

# No options: apprise's can read local files, fetch other URLs and switch off TLS checks.
_CHAT_FORMS = {
    "slack": ("T…/B…/token", "[A-Z0-9]+/[A-Z0-9]+/[A-Za-z0-9]+"),
    "discord": ("id/token", f"[0-9]+/{_TOKEN}"),
    "tgram": ("bot:token/chat", f"[0-9]+:{_TOKEN}/-?[0-9]+"),
    "mmosts": ("host/token", _MATTERMOST),
    "mmost": ("host/token", _MATTERMOST),
}
_MATTERMOST_TRANSPORTS = {"mmost": "http", "mmosts": "https"}


def checked_destination(kind: Kind, url: str, allowed: Networks) -> str:
    """Refuse a URL that cannot be used. Gives the part of it that is no secret."""
    scheme, _, rest = url.partition("://")
    if kind is Kind.WEBHOOK:
        if not re.fullmatch(_WEBHOOK, url):
            raise invalid("a webhook's URL is http(s)://host/path, in ASCII, with no user or #")
    elif scheme not in _CHAT_FORMS or not re.fullmatch(_CHAT_FORMS[scheme][1], rest):
        forms = ", ".join(f"{name}://{form}" for name, (form, _) in _CHAT_FORMS.items())
        raise invalid(f"a chat URL is one of {forms}, with no options")
    elif scheme not in _MATTERMOST_TRANSPORTS:
        return f"{scheme}://"

    _check_host(url, allowed)
    return f"{scheme}://{urlsplit(url).netloc}"


def mattermost_hook(url: str) -> str | None:
    """The HTTP address that a chat URL stands for, if it is a Mattermost one."""
    scheme, _, rest = url.partition("://")
    if scheme not in _MATTERMOST_TRANSPORTS:
        return None
    server, _, token = rest.rpartition("/")
    return f"{_MATTERMOST_TRANSPORTS[scheme]}://{server}/hooks/{token}"


def _check_host(url: str, allowed: Networks) -> None:
    try:
        parts = urlsplit(url)
        is_well_formed = parts.port != 0 and (parts.hostname or "").encode("idna")
    except ValueError:
        is_well_formed = False
    if not is_well_formed:
        raise invalid("the URL's host or port is not valid")

    try:
        address = ip_address(parts.hostname or "")
    except ValueError:
        return  # what a name leads to can change, so it is checked at each sending
    if not is_permitted(address, allowed):
        raise invalid("that address is internal, and the operator has not allowed its network")
