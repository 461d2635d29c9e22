"""An I²C bus in place of the kernel's: smbus2 runs as it is, down to its `ioctl` call.

The structures are read from memory as linux/i2c-dev.h and linux/i2c.h lay them out.
"""

import ctypes
import errno
import os
import struct
import threading
import time
from functools import cache
from unittest.mock import patch

from tests.support.firmware import built

I2C_FUNCS, I2C_RDWR, I2C_M_RD, I2C_FUNC_I2C = 0x0705, 0x0707, 1, 1
DEVICE_IDS = {5: 4, 6: 3, 7: 2, 8: 1}
ASSETS = [
    {"unit": 5, "name": "AI", "profile": "io-analogue-in"},
    {"unit": 6, "name": "DI", "profile": "io-digital-in"},
    {"unit": 7, "name": "DO", "profile": "io-digital-out"},
    {"unit": 8, "name": "AO", "profile": "io-analogue-out"},
]

_Read = ctypes.CFUNCTYPE(ctypes.c_uint16, ctypes.c_void_p, ctypes.c_uint8)
_Drive = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint8, ctypes.c_uint16)


class _Board(ctypes.Structure):
    _fields_ = [("read", _Read), ("drive", _Drive), ("context", ctypes.c_void_p)]


@cache
def _core():
    return ctypes.CDLL(built("libio_module.so"))


def flipped(data, bits):
    return (int.from_bytes(data) ^ sum(1 << bit for bit in bits)).to_bytes(len(data))


class Firmware:
    """The compiled core. Its clock moves only with `tick`."""

    def __init__(self, address):
        self.address, self.pins, self.driven, self.now = (
            address,
            dict.fromkeys(range(1, 5), 0),
            [],
            0,
        )
        self.on_drive = lambda port, value: None
        self._board = _Board(_Read(lambda _, port: self.pins[port]), _Drive(self._drive))
        size = ctypes.c_size_t.in_dll(_core(), "io_module_size").value
        self._memory = (ctypes.c_uint64 * (size // 8 + 1))()
        self.restart()

    def restart(self):
        kind = DEVICE_IDS[self.address]
        _core().io_module_start(self._memory, kind, self.address, ctypes.byref(self._board))

    def tick(self, milliseconds):
        self.now += milliseconds
        _core().io_module_tick(self._memory, self.now)

    def receive(self, data):
        _core().io_module_receive(self._memory, data, ctypes.c_size_t(len(data)), self.now)

    def reply(self):
        frame = ctypes.create_string_buffer(14)
        _core().io_module_reply(self._memory, frame)
        return frame.raw

    def _drive(self, _, port, value):
        self.pins[port] = value
        self.driven.append((port, value))
        self.on_drive(port, value)


class Original:
    """A module that knows only the plain frame, and checks no more than its sum."""

    def __init__(self, address):
        self.pins, self.frames = dict.fromkeys(range(1, 5), 0), []
        self._device_id, self._port = DEVICE_IDS[address], 1

    def receive(self, data):
        if len(data) == 1:
            self._port = data[0]
            return
        self.frames.append(data)
        if data[13] == (sum(data[:13]) + 624) % 64:
            self.pins[data[2]] = int("".join(map(str, data[4 : 4 + data[12]])))

    def reply(self):
        text = str(self.pins.get(self._port, 0))
        command = self._port if self._device_id == 3 else 0
        body = [1, self._device_id, self._port, command, *map(int, text.ljust(8, "0")), len(text)]
        return bytes([*body, (sum(body) + 624) % 64])


class Wire:
    """`damage(address, is_read, data)` gives what arrives, or raises OSError as a driver would."""

    def __init__(self, folder, hertz=None):
        self.path = folder / "i2c-1"
        self.path.touch()
        self.modules = {address: Firmware(address) for address in DEVICE_IDS}
        self.damage = lambda address, is_read, data: data
        self.functions, self.is_plugged_in, self.sent = I2C_FUNC_I2C, True, []
        self.lock, self._hertz = threading.RLock(), hertz
        self._patch = patch("smbus2.smbus2.ioctl", self._ioctl)
        self._patch.start()

    def close(self):
        self._patch.stop()

    def source(self, **settings):
        return {"kind": "io_modules", "port": str(self.path), "assets": ASSETS} | settings

    def _ioctl(self, descriptor, request, argument):
        assert os.path.samestat(os.fstat(descriptor), self.path.stat())
        if not self.is_plugged_in:
            raise failure(errno.ENODEV)
        if request == I2C_FUNCS:
            struct.pack_into("L", argument, 0, self.functions)
            return
        assert request == I2C_RDWR
        first, count = struct.unpack_from("PI", argument)
        messages = ctypes.string_at(first, count * struct.calcsize("HHHP"))
        for address, flags, size, buffer in struct.iter_unpack("HHHP", messages):
            if self._hertz:  # start, stop, and nine clocks for the address and for each byte
                time.sleep((2 + 9 * (1 + size)) / self._hertz)
            with self.lock:
                self._transfer(address, flags & I2C_M_RD, size, buffer)

    def _transfer(self, address, is_read, size, buffer):
        if address not in self.modules:
            raise failure(errno.ENXIO)
        if is_read:
            assert size == 14
            ctypes.memmove(buffer, self.damage(address, True, self.modules[address].reply()), size)
            return
        data = ctypes.string_at(buffer, size)
        if size > 1:
            self.sent.append((address, data))
        self.modules[address].receive(self.damage(address, False, data))


def failure(number):
    return OSError(number, os.strerror(number))
