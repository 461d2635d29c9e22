"""The Modbus server and the MQTT reader between which a gateway is measured. Both count."""

import json
import socketserver
import struct
import threading
from collections import Counter

from paho.mqtt.client import CallbackAPIVersion, Client

_SESSION_LIMITS = {
    "rateLimits": {},
    "gatewayRateLimits": {},
    "maxPayloadSize": 2**20,
    "maxInflightMessages": 1000,
}
"""What a ThingsBoard server without rate limits tells a gateway."""


class Registers(socketserver.ThreadingTCPServer):
    """Every read of a block moves one in `one_in` of its registers."""

    daemon_threads = True

    def __init__(self, one_in):
        super().__init__(("127.0.0.1", 0), _Master)
        self.port, self.read, self.changed, self.requests = self.server_address[1], 0, 0, 0
        self._one_in, self._reads, self._lock = one_in, Counter(), threading.Lock()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def values(self, unit, first, count):
        with self._lock:
            reads = self._reads[unit, first] = self._reads[unit, first] + 1
            moving = range(-first % self._one_in, count, self._one_in)
            self.requests += 1
            self.read += count
            self.changed += len(moving) if reads > 1 else count
        values = list(range(first, first + count))
        for at in moving:
            values[at] += reads
        return values

    def handle_error(self, *_):
        """A gateway that is stopped breaks its connections."""


class _Master(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        while request := self.rfile.read(12):
            number, unit, function, first, count = struct.unpack(">H4xBBHH", request)
            head = (number, 0, 3 + 2 * count, unit, function, 2 * count)
            values = self.server.values(unit, first, count)
            self.wfile.write(struct.pack(f">3H3B{count}H", *head, *values))


class Deliveries:
    """Counts the registers' values that reach the broker, in either gateway's format."""

    def __init__(self, port):
        self.values, self.is_ready = 0, False
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = self._heard
        self._client.on_subscribe = lambda *_: setattr(self, "is_ready", True)
        self._client.connect("127.0.0.1", port)
        self._client.subscribe("#")
        self._client.loop_start()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def _heard(self, client, _, message):
        topic = message.topic
        if topic == "v1/gateway/telemetry":
            for entries in json.loads(message.payload).values():
                self.values += sum(len(entry["values"]) for entry in entries)
        elif topic.startswith("v1/devices/me/rpc/request/"):
            client.publish(topic.replace("request", "response"), json.dumps(_SESSION_LIMITS))
        elif topic.endswith("/samples"):
            samples = json.loads(message.payload)["samples"]
            self.values += sum(each["point"].startswith("register_") for each in samples)
        elif topic.rpartition("/")[2].startswith("register_"):
            self.values += 1
