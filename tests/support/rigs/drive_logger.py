import threading
from random import Random

from pitlamp_edge.simulators.drive_gateway import Air, Gateway, serve
from pitlamp_edge.simulators.virtual_line import VirtualLine
from tests.support.rigs.rig import Rig


class Equipment(Rig):
    def __init__(self, folder):
        super().__init__(folder)
        self._level = 0
        assets = self.assets({"name": "Level", "node": "index=188"})
        self.source = {"kind": "drive_logger", "port": "port", "assets": assets}
        self.plug_in()

    def set_level(self, value):
        self._level = value

    def plug_in(self):
        def work():
            with line:
                serve(self.gateway, line, self._stop)

        converters = {self.unit: lambda *_: self._level}
        self.gateway, line = Gateway(converters, Air(Random(1))), VirtualLine(self.folder / "port")
        self._stop, self._thread = threading.Event(), threading.Thread(target=work, daemon=True)
        self._thread.start()

    def unplug(self):
        self._stop.set()
        self._thread.join()

    close = unplug
