"""One connection to the broker. It is never resumed: the spool, not paho, holds what is unsent."""

import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from pitlamp.errors import PitlampError
from pitlamp_edge.mqtt.messages import Message, status
from pitlamp_edge.mqtt.settings import MqttSettings
from pitlamp_edge.mqtt.tls import tls_context

_CONNECT_SECONDS = 15
_MOST_IN_FLIGHT = 100
_IN_FLIGHT_UNLESS_TOLD = 20

_CREDENTIALS = "check username and password, or the client certificate"
_ADVICE = {
    "Bad user name or password": _CREDENTIALS,
    "Not authorized": _CREDENTIALS,
    "Unsupported protocol version": "try another `protocol`",
    "Client identifier not valid": "set a client_id that it accepts",
    "Session taken over": "another client has the same client_id",
}


class BrokerError(PitlampError):
    pass


class Connection:
    def __init__(self, settings: MqttSettings, client_id: str) -> None:
        self._settings = settings
        self._broker = str(settings.url)
        self._greeting: ReasonCode | None = None
        self._answers: dict[int, ReasonCode] = {}
        self._window = _IN_FLIGHT_UNLESS_TOLD
        self._cause_of_loss = ""

        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTv5 if settings.protocol == "5" else MQTTv311,
            reconnect_on_failure=False,
        )
        client.connect_timeout = _CONNECT_SECONDS
        client.max_inflight_messages = _MOST_IN_FLIGHT
        client.on_connect = lambda _c, _u, _f, reason, limits: self._greeted(reason, limits)
        client.on_publish = lambda _c, _u, number, reason, _p: self._answered(number, reason)
        client.on_disconnect = lambda _c, _u, flags, reason, _p: self._ended(
            reason, by_broker=flags.is_disconnect_packet_from_server
        )
        client.on_log = lambda _c, _u, level, text: self._logged(level, text)

        will = status(settings.prefix, is_online=False)
        client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        if settings.username:
            password = settings.password.get_secret_value() if settings.password else None
            client.username_pw_set(settings.username, password)
        if context := tls_context(settings):
            client.tls_set_context(context)

    def open(self) -> None:
        settings = self._settings
        try:
            self._client.connect(settings.host, settings.port, settings.keepalive)
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(
                f"the certificate of {self._broker} is not trusted: "
                f"{error.verify_message.rstrip('.')}; check ca_file and the url's host name"
            ) from None
        except (ssl.SSLError, ConnectionResetError) as error:
            raise BrokerError(f"cannot agree on TLS with {self._broker}: {error}") from None
        except (OSError, ValueError) as error:
            raise BrokerError(f"cannot reach {self._broker}: {error}") from None
        if isinstance(link := self._client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        self._wait_until(lambda: self._greeting is not None)
        self._announce(is_online=True)

    def publish(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Gives each back, in order, once the broker has accepted it."""
        in_flight: deque[tuple[int, Message]] = deque()
        for message in messages:
            if len(in_flight) >= self._window:
                yield self._accepted(*in_flight.popleft())
            sent = self._client.publish(message.topic, message.payload, 1, message.retain)
            in_flight.append((sent.mid, message))
        while in_flight:
            yield self._accepted(*in_flight.popleft())

    def keep_alive(self, seconds: float = 0) -> None:
        """Reads what has come, and pings when that is due."""
        try:
            failure = self._client.loop(seconds)
        except Exception as error:  # paho's parser raises many kinds, and none may end the agent
            raise BrokerError(f"{self._broker} does not answer in MQTT: {error!r}") from None
        if self._greeting is not None and self._greeting.is_failure:
            raise BrokerError(f"{self._broker} refused the connection: {_advised(self._greeting)}")
        if failure or self._client.socket() is None:
            raise BrokerError(self._loss())

    def close(self) -> None:
        with suppress(BrokerError):
            self._announce(is_online=False)
            self._client.disconnect()
        self.drop()

    def drop(self) -> None:
        """Without a goodbye, so that the broker publishes the will."""
        if link := self._client.socket():
            link.close()

    def _announce(self, *, is_online: bool) -> None:
        list(self.publish([status(self._settings.prefix, is_online=is_online)]))

    def _accepted(self, number: int, message: Message) -> Message:
        self._wait_until(lambda: number in self._answers)
        if (answer := self._answers.pop(number)).is_failure:
            raise BrokerError(f"{self._broker} refused a message on {message.topic!r}: {answer}")
        return message

    def _wait_until(self, has_happened: Callable[[], bool]) -> None:
        seconds = self._settings.keepalive
        deadline = time.monotonic() + seconds
        while not has_happened():
            if time.monotonic() > deadline:
                raise BrokerError(f"{self._broker} has not answered for {seconds} seconds")
            self.keep_alive(0.25)

    def _loss(self) -> str:
        cause = f": {self._cause_of_loss}" if self._cause_of_loss else ""
        if self._greeting is not None:
            return f"lost the connection to {self._broker}{cause}"
        wish = "a client certificate" if self._settings.uses_tls else "TLS (mqtts://)"
        return f"{self._broker} hung up{cause}; it may want {wish}, or another `protocol`"

    def _greeted(self, reason: ReasonCode, limits: Properties | None) -> None:
        self._greeting = reason
        self._window = min(getattr(limits, "ReceiveMaximum", self._window), _MOST_IN_FLIGHT) or 1

    def _answered(self, number: int, reason: ReasonCode) -> None:
        self._answers[number] = reason

    def _ended(self, reason: ReasonCode, *, by_broker: bool) -> None:
        if by_broker or reason == "Keep alive timeout":
            self._cause_of_loss = _advised(reason)

    def _logged(self, level: int, text: str) -> None:
        """Paho tells of a socket's error, such as a TLS alert, in no other way."""
        if level == MQTT_LOG_ERR:
            self._cause_of_loss = self._cause_of_loss or text


def _advised(reason: ReasonCode) -> str:
    advice = _ADVICE.get(str(reason))
    return f"{reason}; {advice}" if advice else str(reason)
