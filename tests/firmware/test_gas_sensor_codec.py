"""The Python codec and the compiled C, against the real frames and against each other."""

import ctypes
from random import Random

import pytest

from pitlamp_edge.protocols.hart_sensor.frames import Frame, FrameReader, encode
from tests.support.firmware import built
from tests.support.hart import ASK_SPEED, READ, SMOKE_145, SMOKE_147, SPEED, reply_with
from tests.support.sniffing import in_pieces

pytestmark = [pytest.mark.firmware, pytest.mark.links]

REAL = [READ, SMOKE_147, SMOKE_145, ASK_SPEED, SPEED]


@pytest.fixture(scope="module")
def in_c():
    library = ctypes.CDLL(built("libgas_sensor.so"))

    def call(name, *arguments):
        function, output = getattr(library, f"bench_{name}"), ctypes.create_string_buffer(65536)
        function.restype = ctypes.c_size_t
        typed = (ctypes.c_size_t(each) if isinstance(each, int) else each for each in arguments)
        length = function(*typed, output)
        return output.raw[:length]

    return call


def body_of(frame):
    return bytes([*frame[:3], len(frame.data)]) + frame.data


def awkward_bytes(random, count):
    return bytes(random.choice([0xF1, 0xF2, 0x0D, 0x0E, n]) for n in random.randbytes(count))


def random_frame(random):
    size = random.choice([0, 1, 2, 8, 40, 0xF1, 0xF2, 255])
    return Frame(*awkward_bytes(random, 3), awkward_bytes(random, size))


def test_both_pass_the_real_frames_byte_for_byte(in_c):
    frames = FrameReader().feed(b"".join(REAL))
    assert frames[0] == Frame(0x10, 2, 0x80, bytes(range(5, 13)))
    assert frames[4] == Frame(0x48, 5, 0x80, b"\x03")
    for frame, real in zip(frames, REAL, strict=True):
        assert encode(frame) == in_c("encode", body_of(frame)) == real
        assert in_c("decode", real, len(real)) == body_of(frame)

    asked = ASK_SPEED + READ
    for gas, real in ((147, SMOKE_147), (145, SMOKE_145)):
        assert in_c("answer", ctypes.c_float(gas), asked, len(asked)) == SPEED + real
        assert reply_with(gas) == real


def test_they_agree_on_damage_however_it_is_chunked_and_lose_no_sound_frame(in_c):
    for seed in range(300):
        random, line, sound = Random(seed), b"", []
        for frame in (random_frame(random) for _ in range(6)):
            sent = encode(frame)
            assert sent == in_c("encode", body_of(frame))
            if random.random() < 0.5:
                at = random.randrange(len(sent))
                cut = random.choice([0, 1, 1, 1000])
                sent = sent[:at] + awkward_bytes(random, random.randrange(3)) + sent[at + cut :]
            else:
                sound.append(frame)
            line += sent + awkward_bytes(random, random.choice([0, 0, 5]))

        reader = FrameReader()
        pieces = in_pieces(line, random, random.choice([9, 100, 10_000]))
        frames = [frame for piece in pieces for frame in reader.feed(piece)]
        reader.finish()
        assert b"".join(map(body_of, frames)) == in_c("decode", line, len(line)), seed
        remaining = iter(frames)
        assert all(frame in remaining for frame in sound), seed
        assert reader.noise_bytes == len(line) - sum(len(encode(each)) for each in frames), seed


def test_a_wrong_or_missing_escape_spoils_a_frame_whose_crc_would_fit(in_c):
    needless = SPEED.replace(b"\x03", b"\xf2\xfc")
    missing = SMOKE_147.replace(b"\xf2\x0d", b"\xf2") + b"\0"
    for line in (needless, missing):
        assert FrameReader().feed(line) == []
        assert in_c("decode", line, len(line)) == b""


def test_the_core_builds_for_arm():
    assert b"sensor_board_hear" in built("libgas_sensor.a").read_bytes()
