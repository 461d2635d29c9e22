"""The `mqtt` section of the edge's file."""

from typing import Annotated, Literal, Self

from pydantic import AnyUrl, Field, SecretStr, UrlConstraints, field_validator, model_validator

from pitlamp.addresses import is_loopback
from pitlamp.documents import Integer, Section
from pitlamp.model import Name
from pitlamp_edge.configured_paths import ConfiguredPath
from pitlamp_edge.mqtt.messages import UNFIT_FOR_A_TOPIC

CURSOR = "(mqtt)"
"""Its name in the spool. No uplink's name can have brackets."""

_Text = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^\P{Cc}*$")]


class MqttSettings(Section):
    url: Annotated[AnyUrl, UrlConstraints(allowed_schemes=["mqtts", "mqtt"], host_required=True)]
    prefix: Name
    layout: Literal["by_point", "by_asset"] = "by_point"
    retain: bool = True
    username: _Text | None = None
    password: Annotated[SecretStr, Field(max_length=10_000)] | None = None
    ca_file: ConfiguredPath | None = None
    certificate_file: ConfiguredPath | None = None
    key_file: ConfiguredPath | None = None
    allow_plain_tcp: bool = False
    client_id: Name | None = None
    protocol: Literal["5", "3.1.1"] = "5"
    keepalive: Annotated[Integer, Field(ge=5, le=3600)] = 30

    @property
    def uses_tls(self) -> bool:
        return self.url.scheme == "mqtts"

    @property
    def host(self) -> str:
        return (self.url.host or "").strip("[]")

    @property
    def port(self) -> int:
        return self.url.port or (8883 if self.uses_tls else 1883)

    @field_validator("prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        for level in prefix.split("/"):
            if not level:
                raise ValueError("a prefix cannot start or end with /, or hold //")
            if unfit := UNFIT_FOR_A_TOPIC.search(level):
                raise ValueError(f"a prefix cannot hold {unfit[0]!r}")
        return prefix

    @model_validator(mode="after")
    def _url_is_only_an_address(self) -> Self:
        url = self.url
        if url.username or url.password:
            raise ValueError("give username and password as keys of their own, not in the url")
        if url.path not in (None, "", "/") or url.query or url.fragment:
            raise ValueError("the url ends after its port; topics start with `prefix`")
        if url.port == 0:
            raise ValueError("the url's port cannot be 0")
        return self

    @model_validator(mode="after")
    def _can_be_retained(self) -> Self:
        if self.layout == "by_asset" and self.retain and "retain" in self.model_fields_set:
            raise ValueError("a by_asset message holds only changes, so it cannot be retained")
        return self

    @model_validator(mode="after")
    def _is_encrypted(self) -> Self:
        if self.uses_tls:
            return self
        if self.ca_file or self.certificate_file:
            raise ValueError("certificates are used only with mqtts://, and the url has mqtt://")
        if not (is_loopback(self.host) or self.allow_plain_tcp):
            raise ValueError(
                "mqtt:// would send the password and data in the clear; "
                "use mqtts://, or set allow_plain_tcp if the network is trusted"
            )
        return self

    @model_validator(mode="after")
    def _credentials_are_whole(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.certificate_file:
            raise ValueError("a key_file needs a certificate_file")
        return self
