"""Opens the kind of port that its name calls for."""

from pitlamp_edge.ports.network import DeviceServer, TapStream
from pitlamp_edge.ports.port import Port
from pitlamp_edge.ports.serial_device import SerialDevice
from pitlamp_edge.ports.settings import PortSettings


def open_port(settings: PortSettings) -> Port:
    if settings.port.startswith("tap://"):
        return TapStream(settings)
    return DeviceServer(settings) if settings.port.startswith("tcp://") else SerialDevice(settings)
