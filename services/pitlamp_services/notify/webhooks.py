"""Webhooks, signed as the Standard Webhooks specification says."""

import hmac
import secrets
import time
from base64 import b64decode, b64encode

from pitlamp_services.notify.addresses import Networks
from pitlamp_services.notify.messages import Message, payload
from pitlamp_services.notify.posting import post_json

_SECRET_PREFIX = "whsec_"


def new_secret() -> str:
    return _SECRET_PREFIX + b64encode(secrets.token_bytes(32)).decode()


def signed_headers(secret: str, message_id: str, timestamp: int, content: bytes) -> dict[str, str]:
    key = b64decode(secret.removeprefix(_SECRET_PREFIX))
    signature = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + content, "sha256")
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": f"v1,{b64encode(signature).decode()}",
    }


def send(message: Message, url: str, secret: str, allowed: Networks) -> None:
    content = payload(message)
    headers = signed_headers(secret, f"msg_{message.id.hex}", int(time.time()), content)
    post_json(url, content, headers, allowed)
