"""A machine whose writes can be watched, held up and overruled."""

import asyncio
import threading

from tests.support.modbus_servers import ModbusServer
from tests.support.rigs.rig import Rig

_READ = 3
ALLOWED = {"asset": "Machine", "point": "Set point", "min": 10, "max": 90}


class Machine(ModbusServer):
    """Its `Set point` goes no higher than 80, whatever it is given."""

    def __init__(self, folder):
        self.written, self.may_answer = [], threading.Event()
        self.may_answer.set()
        super().__init__({0: 0, 1: 0})
        assets = Rig(folder).assets(
            {"name": "Level", "address": 0}, {"name": "Set point", "address": 1, "access": "write"}
        )
        self.source = {
            "kind": "modbus_poller",
            "port": self.url,
            "poll_every": 3600,  # so that only a command brings a second reading
            "reply_timeout": 60,
            "assets": assets,
        }

    async def _access(self, function, first, address, count, registers, written):
        if function == _READ:  # not sooner, or pymodbus would spoil the write's echo
            self.holding[1] = min(80, self.holding[1])
        await super()._access(function, first, address, count, registers, written)
        if written:
            self.written += written
            while not self.may_answer.is_set():
                await asyncio.sleep(0.01)
