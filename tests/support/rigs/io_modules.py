from pitlamp_edge.protocols.io_modules.plain import ANALOGUE_OUT, frame_for
from tests.support.i2c import Wire
from tests.support.rigs.rig import Rig


class Equipment(Rig):
    """An asset is one module, so the level is an output that something else sets."""

    unit = 8
    can_be_written = True

    def __init__(self, folder):
        super().__init__(folder)
        self.wire = Wire(folder)
        self.close = self.wire.close
        assets = self.assets(
            {"name": "Level", "address": 1}, {"name": "Set point", "address": 2, "access": "write"}
        )
        outputs = [{"unit": 8, "safe": "hold"}]
        self.source = self.wire.source(assets=assets, outputs=outputs, poll_every=0.02)

    def set_level(self, value):
        with self.wire.lock:
            self.wire.modules[8].receive(frame_for(ANALOGUE_OUT, 1, value))

    def set_point(self):
        return self.wire.modules[8].pins[2]

    def unplug(self):
        self.wire.is_plugged_in = False

    def plug_in(self):
        self.wire.is_plugged_in = True
