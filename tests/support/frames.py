"""Modbus RTU frames, made without Pitlamp's own code."""

import struct

from pymodbus.framer import FramerRTU


def framed(body):
    body = bytes.fromhex(body) if isinstance(body, str) else bytes(body)
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def ask(unit, address, count, function=3):
    return framed(struct.pack(">BBHH", unit, function, address, count))


def answer(unit, values, function=3):
    return framed(struct.pack(f">BBB{len(values)}H", unit, function, 2 * len(values), *values))


def refuse(unit, code=2, function=3):
    return framed([unit, function | 0x80, code])


def read(unit, address, values, function=3):
    return ask(unit, address, len(values), function) + answer(unit, values, function)


def damaged(frame, at=-1):
    broken = bytearray(frame)
    broken[at] ^= 0x10
    return bytes(broken)


def reads_by_brute_force(data):
    """(unit, function, address, values) of each register read whose reply follows at once."""
    for at in range(len(data) - 8):
        unit, function, address, count = struct.unpack_from(">BBHH", data, at)
        if function in (3, 4) and 1 <= count <= 125:
            if data[at : at + 8] != ask(unit, address, count, function):
                continue
            for start in range(at + 8, at + 11):
                reply = data[start : start + 5 + 2 * count]
                if reply[:3] == bytes([unit, function, 2 * count]) and framed(reply[:-2]) == reply:
                    yield unit, function, address, struct.unpack(f">{count}H", reply[3:-2])
                    break
