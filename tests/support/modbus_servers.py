"""pymodbus's own server, as the device that is polled."""

import asyncio
import threading

from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.ports import reserved_port


class ModbusServer:
    """Unit 1, on loopback. Only the addresses in `holding` exist."""

    def __init__(self, holding, framing="tcp"):
        self.holding = dict(holding)
        self.requests = []
        self._framer = FramerType("socket" if framing == "tcp" else framing)
        self._reservation, self.port = reserved_port()
        self.url = f"tcp://127.0.0.1:{self.port}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()

    def start(self):
        async def serve():
            registers = [SimData(a, datatype=DataType.REGISTERS) for a in sorted(self.holding)]
            self._server = ModbusTcpServer(
                SimDevice(1, registers, action=self._access),
                framer=self._framer,
                address=("127.0.0.1", self.port),
                trace_pdu=self._note,
                ignore_missing_devices=True,
            )
            await self._server.serve_forever(background=True)

        asyncio.run_coroutine_threadsafe(serve(), self._loop).result()

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._reservation.close()

    def _note(self, is_sending, message):
        if not is_sending:
            self.requests.append((message.function_code, message.address, message.count))
        return message

    async def _access(self, function, first, address, count, registers, written):
        for at, value in enumerate(written or (), address):
            if at in self.holding:
                self.holding[at] = value
        for at in range(address, address + count):
            if at in self.holding:
                registers[at - first] = self.holding[at]
