"""An uplink, as the edge's file describes it."""

from typing import Annotated, Self

from pydantic import AfterValidator, AnyHttpUrl, Field, Secret, SecretStr, model_validator

from pitlamp.addresses import is_loopback
from pitlamp.documents import Section, refuse_repeats
from pitlamp.vpn import InterfaceName
from pitlamp_edge.configured_paths import ConfiguredPath

MOST_UPLINKS = 16


class UplinkSettings(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")] = "centre"
    url: AnyHttpUrl
    enrolment_token: SecretStr | None = None
    ca_file: ConfiguredPath | None = None
    allow_plain_http: bool = False
    proxy: Secret[AnyHttpUrl] | None = None
    vpn: bool = False
    vpn_interface: InterfaceName = "pitlamp0"
    thrifty: bool = False
    max_bytes_per_second: Annotated[int, Field(ge=200)] | None = None

    @property
    def is_on_this_machine(self) -> bool:
        return is_loopback(self.url.host or "")

    @model_validator(mode="after")
    def _is_encrypted(self) -> Self:
        if self.url.scheme == "http" and not (self.is_on_this_machine or self.allow_plain_http):
            raise ValueError(
                "http:// would send tokens and data in the clear; "
                "use https://, or set allow_plain_http if a VPN carries this address"
            )
        return self


def _can_go_together(uplinks: list[UplinkSettings]) -> list[UplinkSettings]:
    refuse_repeats("the name", [uplink.name for uplink in uplinks])
    if sum(uplink.vpn for uplink in uplinks) > 1:
        raise ValueError("only one uplink can use the VPN")
    return uplinks


Uplinks = Annotated[
    list[UplinkSettings], Field(max_length=MOST_UPLINKS), AfterValidator(_can_go_together)
]
