from tests.support.modbus_servers import ModbusServer
from tests.support.rigs.rig import Rig


class Equipment(Rig):
    can_be_written = True

    def __init__(self, folder):
        super().__init__(folder)
        self.server = ModbusServer({0: 0, 1: 0})
        self.unplug, self.plug_in, self.close = (
            self.server.stop,
            self.server.start,
            self.server.close,
        )
        assets = self.assets(
            {"name": "Level", "address": 0}, {"name": "Set point", "address": 1, "access": "write"}
        )
        self.source = {
            "kind": "modbus_poller",
            "port": self.server.url,
            "poll_every": 0.05,
            "assets": assets,
        }

    def set_level(self, value):
        self.server.holding[0] = value

    def set_point(self):
        return self.server.holding[1]
