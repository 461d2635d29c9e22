"""Expected values come from pymodbus, IEC 60751's table and NAMUR NE 43."""

import json
import struct
from decimal import Decimal
from importlib.resources import files

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from pymodbus.client.mixin import ModbusClientMixin as Pymodbus

from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import shipped_names, shipped_profile
from tests.support.processes import pitlamp

NUMBERS = {
    "uint16": st.integers(0, 2**16 - 1),
    "int16": st.integers(-(2**15), 2**15 - 1),
    "uint32": st.integers(0, 2**32 - 1),
    "int32": st.integers(-(2**31), 2**31 - 1),
    "uint64": st.integers(0, 2**64 - 1),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "float32": st.floats(width=32, allow_nan=False, allow_infinity=False),
    "float64": st.floats(allow_nan=False, allow_infinity=False),
}


def value_of(registers, **point):
    return Point(name="p", address=0, **point).value_of(registers)


@given(
    st.sampled_from(sorted(NUMBERS)), st.sampled_from(["abcd", "cdab", "badc", "dcba"]), st.data()
)
def test_every_type_in_every_order(kind, order, data):
    number = data.draw(NUMBERS[kind])
    word_order = "little" if order in ("cdab", "dcba") else "big"
    registers = Pymodbus.convert_to_registers(number, Pymodbus.DATATYPE[kind.upper()], word_order)
    if order in ("badc", "dcba"):
        registers = [register >> 8 | (register & 0xFF) << 8 for register in registers]

    value = value_of(registers, type=kind, order=order)
    if kind == "float32":
        assert struct.unpack("f", struct.pack("f", value))[0] == number
    else:
        assert type(number)(value) == number


@pytest.mark.parametrize(
    ("kind", "registers", "scale", "value"),
    [
        ("uint16", [3], "0.1", "0.3"),
        ("uint16", [0xFFFF], "1", "65535"),
        ("int16", [0xFF38], "0.1", "-20"),
        ("uint32", [0x0001, 0x86A0], "1", "100000"),
        ("int32", [0xFFFF, 0xFFFE], "10", "-20"),
        ("float32", [0x4313, 0x0000], "1", "147"),
        ("float32", [0x41B8, 0xCCCD], "1", "23.1"),
        ("float32", [0x7F7F, 0xFFFF], "1", "3.4028235e38"),
    ],
)
def test_scaled_values_are_exact(kind, registers, scale, value):
    assert value_of(registers, type=kind, scale=scale) == Decimal(value)


@pytest.mark.parametrize("registers", [[0x7FC0, 0], [0x7F80, 0], [0xFF80, 0]])
def test_nan_and_infinity_are_no_reading(registers):
    assert value_of(registers, type="float32") is None


@pytest.mark.parametrize(
    ("point", "registers", "value"),
    [
        ({"type": "uint8", "half": "high"}, [0xFE01], 254),
        ({"type": "int8", "half": "high"}, [0xFE01], -2),
        ({"type": "int8", "half": "low"}, [0x01FE], -2),
        ({"type": "bcd32"}, [0x0012, 0x3456], 123456),
        ({"type": "bcd16"}, [0x12A4], None),
        ({"bit": 4, "width": 3}, [0b1_101_1111], 5),
        ({"type": "uint32", "order": "cdab", "bit": 16}, [0, 1], 1),
        ({"type": "int16", "no_reading": [-32768]}, [0x8000], None),
        ({"type": "int16", "no_reading": [0x8000], "scale": "0.1"}, [0x8000], None),
        ({"scale": "0.5", "offset": -40}, [101], Decimal("10.5")),
        ({"labels": {0: "Off"}}, [3], 3),
        ({"labels": {0: "Off"}, "only_labelled": True}, [3], None),
        ({"type": "string", "length": 3}, [0x5056, 0x3100, 0x5858], "PV1"),
        ({"type": "string", "length": 2, "order": "badc"}, [0x5650, 0x2031], "PV1"),
        ({"type": "string", "length": 2}, [0, 0], ""),
        ({"type": "float64", "scale": "1e10"}, [0x7FEF, 0xFFFF, 0, 0], None),
    ],
)
def test_parts_codes_and_sentinels(point, registers, value):
    assert value_of(registers, **point) == value


@pytest.mark.parametrize(
    ("kind", "raw", "value"),
    [
        ("4-20mA", 4000, 0),
        ("4-20mA", 12000, 200),
        ("4-20mA", 3800, -5),
        ("4-20mA", 3790, None),
        ("4-20mA", 20500, 412.5),
        ("4-20mA", 20510, None),
        ("0.4-2V", 2000, 400),
        ("0.4-2V", 0, None),
        ("pulse", 1500, 600),
    ],
)
def test_loop_signals_are_no_reading_outside_their_range(kind, raw, value):
    assert value_of([raw], signal={"kind": kind, "full_scale": 400}) == value


@pytest.mark.parametrize(
    ("ohms", "celsius"), [(60.26, -100), (92.16, -20), (100, 0), (138.51, 100), (280.98, 500)]
)
def test_pt100(ohms, celsius):
    value = value_of([round(ohms * 100)], signal={"kind": "pt100"})
    assert float(value) == pytest.approx(celsius, abs=0.02)


@pytest.mark.parametrize("raw", [0, 0xFFFF])
def test_a_shorted_or_open_pt100_is_no_reading(raw):
    assert value_of([raw], signal={"kind": "pt100"}) is None


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"type": "uint8"}, "half"),
        ({"type": "string"}, "length"),
        ({"type": "float32", "bit": 1}, "integer type"),
        ({"bit": 15, "width": 2}, "no bit 16"),
        ({"table": "coil", "type": "float32"}, "one bit"),
        ({"signal": {"kind": "4-20mA"}}, "full_scale"),
    ],
)
def test_a_point_that_makes_no_sense_is_refused(point, message):
    with pytest.raises(ValidationError, match=message):
        Point(name="p", address=0, **point)


def test_the_schema_takes_every_shipped_profile_and_not_a_misspelt_one():
    schema = json.loads(pitlamp("map", "schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validate = jsonschema.Draft202012Validator(schema).validate
    assert {"concentrator", "drive", "protection-unit"} < set(shipped_names())
    for name in shipped_names():
        text = (files("pitlamp.profiles") / "shipped" / f"{name}.yaml").read_text("utf-8")
        validate(json.loads(json.dumps(yaml.safe_load(text))))
        assert "example" in shipped_profile(name).description

    for point in ({"name": "p", "adress": 1}, {"name": "p", "address": 1, "type": "int"}):
        with pytest.raises(jsonschema.ValidationError):
            validate({"version": 1, "points": [point]})
