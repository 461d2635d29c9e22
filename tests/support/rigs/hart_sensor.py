import threading

from tests.support.hart import READ, reply_with
from tests.support.rigs.rig import Rig
from tests.support.wire import Wire


class Equipment(Rig):
    def __init__(self, folder):
        super().__init__(folder)
        self._wire, self._level = Wire(folder / "port"), None
        level = {"name": "Level", "table": "input", "address": 10, "type": "float32"}
        self.source = {"kind": "hart_sensor", "port": "port", "assets": self.assets(level)}
        self._talk()

    def _talk(self):
        def radio_and_board():
            while not self._quiet.wait(0.02):
                if self._level is not None:
                    self._wire.send(READ + reply_with(self._level))

        self._quiet = threading.Event()
        self._talker = threading.Thread(target=radio_and_board, daemon=True)
        self._talker.start()

    def set_level(self, value):
        self._level = value

    def unplug(self):
        self._quiet.set()
        self._talker.join()
        self._wire.unplug()

    def plug_in(self):
        self._wire.plug_in()
        self._talk()

    close = unplug
