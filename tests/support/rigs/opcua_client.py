from asyncua import ua

from tests.support.opcua_plant import Plant, node
from tests.support.rigs.rig import Rig


class Equipment(Rig):
    can_be_written = True

    def __init__(self, folder):
        super().__init__(folder)
        zero = ua.Variant(0, ua.VariantType.UInt16)
        self._plant = Plant({"Level": zero, "SetPoint": zero})
        assets = self.assets(
            {"name": "Level", "node": node("Level")},
            {"name": "Set point", "node": node("SetPoint"), "access": "write"},
        )
        self.source = self._plant.source(assets=assets)
        self.unplug, self.plug_in = self._plant.stop, self._plant.start

    def set_level(self, value):
        self._plant.set("Level", value)

    def set_point(self):
        return self._plant.get("SetPoint").Value

    def close(self):
        self._plant.close()
