"""What an edge must know to carry messages between its site's own portal and the centre.

It does not read them: their format is the services' own.
"""

from typing import Any

from pydantic import BaseModel, RootModel

EXCHANGE_PATH = "/sync/v1/onsite"
"""At the centre. The next three are at the portal's intake, on loopback."""
CALL_PATH = "/sync/v1/onsite/call"
ANSWER_PATH = "/sync/v1/onsite/answer"
SHUT_OUT_PATH = "/sync/v1/onsite/shut-out"

LARGEST_ANSWER = 16 * 2**20

UPLINK_NAME = "on-site"
INTAKE_VARIABLE = "PITLAMP_ONSITE_INTAKE"
"""`URL#TOKEN`, from `pitlamp onsite` to the edge that it runs."""

Message = RootModel[dict[str, Any]]


class Outgoing(BaseModel):
    call: Message
    has_news: bool
