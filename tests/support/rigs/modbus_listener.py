import threading

from tests.support.frames import read
from tests.support.rigs.rig import Rig
from tests.support.wire import Wire


class Equipment(Rig):
    def __init__(self, folder):
        super().__init__(folder)
        self._wire, self._level = Wire(folder / "port"), 0
        self.source = {"port": "port", "assets": self.assets({"name": "Level", "address": 0})}
        self._talk()

    def _talk(self):
        def master():
            while not self._quiet.wait(0.02):
                self._wire.send(read(1, 0, [self._level]))

        self._quiet, self._master = threading.Event(), threading.Thread(target=master, daemon=True)
        self._master.start()

    def set_level(self, value):
        self._level = value

    def unplug(self):
        self._quiet.set()
        self._master.join()
        self._wire.unplug()

    def plug_in(self):
        self._wire.plug_in()
        self._talk()

    close = unplug
