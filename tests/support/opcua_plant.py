"""A real OPC UA server in a thread of the test, with the quirks that a test asks for."""

import asyncio
import copy
import socket
import tempfile
import threading
from collections import UserDict
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from asyncua import Server, ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.internal_server import InternalServer
from asyncua.server.standard_address_space.standard_address_space import fill_address_space

from pitlamp_edge.opcua_certificates import own_certificate

URI = "urn:test:plant"
ENCRYPTED = ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt


def node(name):
    return f"nsu={URI};s={name}"


@cache
def _standard_nodes():
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return space._nodes


@cache
def _keys():
    folder = tempfile.TemporaryDirectory()
    return folder, *own_certificate(Path(folder.name), "urn:test:server", ["127.0.0.1"])


class _CopiedWhenUsed(UserDict):
    def __missing__(self, key):
        return self.data.setdefault(key, copy.deepcopy(_standard_nodes()[key]))

    def __contains__(self, key):
        return key in self.data or key in _standard_nodes()


class _QuickToStart(InternalServer):
    """Building the standard's own nodes takes seconds, so it is done once."""

    async def load_standard_address_space(self, shelf_file=None):
        self.aspace._nodes = _CopiedWhenUsed()


class Plant:
    def __init__(self, values, policies=(ENCRYPTED,), prepare=None):
        """`values` are variants by name. `prepare` is given each server before it listens."""
        self.values, self._policies, self.prepare = dict(values), list(policies), prepare
        self.certificate = _keys()[1]
        # Bound without listening: no other test can take the port while the server is down.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind(("127.0.0.1", 0))
        self.port = self._reservation.getsockname()[1]
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

        self.server, self._loop = None, asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()

    def do(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop).result(60)

    def source(self, **changes):
        entry = {"kind": "opcua_client", "url": self.url, "interval": 0.02, "timeout": 30}
        return entry | {"server_certificate": str(self.certificate)} | changes

    def start(self, namespaces_before=()):
        self.do(self._start(namespaces_before))

    def stop(self):
        if self.server:
            self.do(self.server.stop())
        self.server = None

    def close(self):
        self.stop()
        self.do(_cancel_the_rest())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._reservation.close()

    def id_of(self, name):
        return ua.NodeId(name, self.index)

    async def add(self, name, variant, parent=None):
        parent = parent or self.server.nodes.objects
        added = await parent.add_variable(self.id_of(name), ua.QualifiedName(name, 1), variant)
        await added.set_writable()
        return added

    def remove(self, name):
        """Without a word to subscribers, as some servers do it."""

        async def remove():
            space = self.server.iserver.aspace
            value = space[self.id_of(name)].attributes[ua.AttributeIds.Value]
            for handle in list(value.datachange_callbacks):
                space.delete_datachange_callback(handle)
            await self.server.delete_nodes([self.server.get_node(self.id_of(name))])

        self.do(remove())

    def set(self, name, value, status="Good", at="now"):
        self.values[name] = ua.Variant(value, self.values[name].VariantType)
        at = datetime.now(UTC) if at == "now" else at
        data = ua.DataValue(self.values[name], ua.StatusCode(status), SourceTimestamp=at)
        if self.server:
            self.do(self.server.write_attribute_value(self.id_of(name), data))

    def get(self, name):
        return self.do(self.server.get_node(self.id_of(name)).read_data_value()).Value

    def monitored(self):
        """For each subscription that the server has: its items, as (name, filter)."""

        async def look():
            return [
                sorted(
                    ((item.read_value_id.NodeId.Identifier, item.filter or None) for item in items),
                    key=lambda pair: pair[0],
                )
                for each in self.server.iserver.subscription_service.subscriptions.values()
                for items in [each.monitored_item_srv._monitored_items.values()]
            ]

        return self.do(look())

    def sessions(self):
        return len(self.server.iserver._external_sessions)

    async def _start(self, namespaces_before):
        self.server = server = Server(_QuickToStart())
        await server.init()
        server.disable_clock()
        server.set_endpoint(self.url)
        server.set_security_policy(self._policies)
        await server.load_certificate(self.certificate)
        await server.load_private_key(_keys()[2].read_bytes(), format="pem")
        for uri in (*namespaces_before, URI):
            self.index = await server.register_namespace(uri)
        for name, variant in self.values.items():
            await self.add(name, variant)
        if self.prepare:
            await self.prepare(self)
        await server.start()


async def _cancel_the_rest():
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)


class Cable:
    """Between a client and the plant. When it is cut, neither end is told."""

    def __init__(self, plant):
        self._plant, self._cuts, self._writers = plant, 0, []
        self.carried = bytearray()
        self._listener = plant.do(asyncio.start_server(self._join, "127.0.0.1", 0))
        self.url = f"opc.tcp://127.0.0.1:{self._listener.sockets[0].getsockname()[1]}"

    def cut(self):
        """The connections that are open fall silent for good. New ones work."""
        self._cuts += 1

    def close(self):
        async def close_all():
            for each in (self._listener, *self._writers):
                each.close()

        self._plant.do(close_all())

    async def _join(self, from_client, to_client):
        from_plant, to_plant = await asyncio.open_connection("127.0.0.1", self._plant.port)
        self._writers += [to_client, to_plant]
        both = self._carry(from_client, to_plant), self._carry(from_plant, to_client)
        await asyncio.gather(*both, return_exceptions=True)

    async def _carry(self, reader, writer):
        cuts = self._cuts
        while (data := await reader.read(65536)) and cuts == self._cuts:
            self.carried += data
            writer.write(data)
        if cuts == self._cuts:
            writer.close()
