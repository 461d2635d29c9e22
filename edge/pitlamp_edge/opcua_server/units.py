"""Engineering units, as OPC UA identifies them: by their UNECE common code."""

from asyncua import ua

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_NO_ID = -1
_CODES = {
    "%": "P1",
    "A": "AMP",
    "Hz": "HTZ",
    "Pa": "PAL",
    "V": "VLT",
    "W": "WTT",
    "bar": "BAR",
    "bytes": "AD",
    "h": "HUR",
    "kPa": "KPA",
    "kV": "KVT",
    "kW": "KWT",
    "kWh": "KWH",
    "kg": "KGM",
    "m": "MTR",
    "m/s": "MTS",
    "mA": "4K",
    "mbar": "MBR",
    "min": "MIN",
    "mm": "MMT",
    "ms": "C26",
    "m³/h": "MQH",
    "ppm": "59",
    "rpm": "M46",
    "s": "SEC",
    "t": "TNE",
    "°C": "CEL",
}


def unit_information(unit: str) -> ua.EUInformation:
    code = _CODES.get(unit)
    return ua.EUInformation(
        NamespaceUri=_UNECE,
        UnitId=int.from_bytes(code.encode()) if code else _NO_ID,
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(unit),
    )
