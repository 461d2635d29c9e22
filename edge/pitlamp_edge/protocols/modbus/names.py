"""Function and exception codes in words."""

_FUNCTIONS = {
    1: "read coils",
    2: "read discrete",
    3: "read holding",
    4: "read input",
    5: "write coil",
    6: "write register",
    7: "exception status",
    8: "diagnostics",
    11: "event counter",
    12: "event log",
    15: "write coils",
    16: "write registers",
    17: "server id",
    20: "read file",
    21: "write file",
    22: "mask write",
    23: "read and write",
    24: "read queue",
    43: "identification",
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledge",
    6: "device busy",
    7: "negative acknowledge",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "no answer behind the gateway",
}


def function_name(code: int) -> str:
    return _FUNCTIONS.get(code, "unknown")


def exception_name(code: int) -> str:
    return _EXCEPTIONS.get(code, "the vendor's own")
