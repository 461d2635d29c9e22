"""Chat services. apprise reaches those whose host is fixed."""

import json
import logging

import apprise

from pitlamp_services.notify.destinations import mattermost_hook
from pitlamp_services.notify.failure import DeliveryError
from pitlamp_services.notify.messages import Message, chat_text, with_link
from pitlamp_services.notify.posting import post_json
from pitlamp_services.settings import Settings

# Their records quote URLs, and a chat URL is a credential.
for _library in ("apprise", "urllib3"):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)


def send(message: Message, url: str, settings: Settings) -> None:
    text = with_link(chat_text(message), settings.public_url)
    if hook := mattermost_hook(url):
        # apprise would resolve the user's host again, after its address had been checked.
        post_json(hook, json.dumps({"text": text}).encode(), {}, settings.notify_allowed_networks)
    else:
        _send_with_apprise(text, url)


def _send_with_apprise(text: str, url: str) -> None:
    identity = apprise.AppriseAsset(async_mode=False, http_redirects=False)
    identity.app_id = "Pitlamp"
    service = apprise.Apprise(asset=identity)
    if not service.add(f"{url}?image=no&avatar=no"):
        raise DeliveryError("the chat URL is not valid for its service")
    if not service.notify(body=text, body_format=apprise.NotifyFormat.TEXT):
        raise DeliveryError("the chat service refused the message, or could not be reached")
