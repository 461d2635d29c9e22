"""One transaction at a time, each with a deadline."""

import math
from typing import NamedTuple, Protocol

from pitlamp_edge.polling.conversation import Conversation
from pitlamp_edge.polling.wire_time import WireTime
from pitlamp_edge.protocols.modbus.messages import Request


class Line(Protocol):
    def now(self) -> float: ...

    def make_ready(self) -> bool:
        """True if the link is a new one, so that half a frame from the old one means nothing."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout: float) -> bytes:
        """What has come, or nothing after `timeout` seconds at most."""


class Attempt(NamedTuple):
    request: Request | None
    """What was sent: the request itself, a probe in its place, or nothing."""
    reply: bytes | None = None
    """Without its checksum."""
    seconds: float = 0
    has_cleared_the_way: bool = False


class Master:
    def __init__(
        self, line: Line, conversation: Conversation, wire: WireTime, reply_timeout: float
    ) -> None:
        self.line = line
        self.is_amid: Request | None = None
        """If the line fails now, some or all of this request may have left."""
        self._conversation = conversation
        self._wire = wire
        self._reply_timeout = reply_timeout

    def attempt(self, request: Request, not_after: float = math.inf) -> Attempt:
        """Puts at most one frame on the line."""
        line, conversation = self.line, self._conversation
        if line.make_ready():
            conversation.link_broke()
        if not self._wait_for_silence() or line.now() > not_after:
            return Attempt(None)

        began = line.now()
        probe = conversation.probe_for(request, began)
        sent = probe or request
        self.is_amid = sent
        line.send(conversation.ask(sent, began))

        deadline = began + self._wire.of_transaction(sent) + self._reply_timeout
        reply, is_clear = None, False
        while not (reply or is_clear) and (left := deadline - line.now()) > 0:
            if data := line.receive(left):
                reply = conversation.hear(data)
                is_clear = bool(probe) and not conversation.probe_for(request, began)
        self.is_amid = None
        return Attempt(sent, reply, line.now() - began, is_clear)

    def _wait_for_silence(self) -> bool:
        """Never talk over a late reply. False if the line goes on and on."""
        deadline = self.line.now() + self._wire.of_frame(256) + self._reply_timeout
        while data := self.line.receive(self._wire.silence):
            self._conversation.hear(data)
            if self.line.now() > deadline:
                return False
        return True
