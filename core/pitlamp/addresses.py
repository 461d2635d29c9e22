"""Network addresses, as both sides take them."""

from ipaddress import ip_address
from typing import Annotated

from pydantic import Field

StatusAddress = Annotated[str, Field(pattern=r"^([\w.-]+|\[[0-9a-fA-F:]+\]):[0-9]{1,5}$")]
"""Such as 127.0.0.1:9420."""


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]").removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
