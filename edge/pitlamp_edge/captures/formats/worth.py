"""How much sense some bytes make, and in which protocol."""

from pitlamp_edge.captures.capture import Protocol
from pitlamp_edge.protocols.hart_sensor.frames import FrameReader, encode
from pitlamp_edge.protocols.links import Chunks
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Noise, Transaction

_FRAMES_BEYOND_CHANCE = 3
_BYTES_BEYOND_CHANCE = 1024


def worth(chunks: Chunks) -> int:
    """Bytes in frames count, most of all in whole transactions. Noise only breaks ties."""
    good, noise = max(_as_modbus(chunks), _as_hart_sensor(chunks))
    return good and max(1, 100_000 * good - noise)


def protocol_of(chunks: Chunks) -> Protocol:
    """Modbus can carry any bytes, a sensor's frames too; but then it explains more of them."""
    good, _ = _as_hart_sensor(chunks)
    return Protocol.HART_SENSOR if good and good > _as_modbus(chunks)[0] else Protocol.MODBUS


def _as_modbus(chunks: Chunks) -> tuple[int, int]:
    good = noise = 0
    for events in decode([chunks]):
        for event in events:
            if isinstance(event, Transaction):
                good += event.size * (2 if event.reply else 1)
            elif isinstance(event, Noise):
                noise += len(event.data)
            else:
                good += len(event.frame)
    return good, noise


def _as_hart_sensor(chunks: Chunks) -> tuple[int, int]:
    data = b"".join([chunk[1] for chunk in chunks])
    frames = FrameReader().feed(data)
    good = sum(len(encode(frame)) for frame in frames)
    # In enough noise, a frame or two pass the CRC by chance.
    if len(frames) < _FRAMES_BEYOND_CHANCE and len(data) - good > _BYTES_BEYOND_CHANCE:
        return 0, 0
    return good, len(data) - good
