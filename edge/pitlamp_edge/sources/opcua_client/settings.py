"""An OPC UA source, as the edge's file describes it."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from pitlamp.model import Name
from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.point import Point
from pitlamp.profiles.raw_types import RawType
from pitlamp_edge.configured_paths import ConfiguredPath
from pitlamp_edge.sources.opcua_client.nodes import NodeAddress
from pitlamp_edge.sources.settings import SourceSettings

_USUAL_PORT = 4840


class OpcUaSettings(SourceSettings):
    kind: Literal["opcua_client"] = "opcua_client"
    name: Name = "opcua"
    url: Annotated[str, Field(max_length=2000)]

    security: Literal["sign_and_encrypt", "sign", "none"] = "sign_and_encrypt"
    server_certificate: ConfiguredPath | None = None
    user: Name | None = None
    password: SecretStr | None = None
    password_file: ConfiguredPath | None = None
    allow_plain_password: bool = False

    interval: Annotated[float, Field(ge=0.01, le=60)] = 0.5
    timeout: Annotated[float, Field(ge=0.1, le=120)] = 5
    recheck_every: Annotated[float, Field(ge=0.1, le=86400)] = 30
    deadband_at_server: bool = False

    @field_validator("url")
    @classmethod
    def _names_a_server(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0:
            raise ValueError("expected an address such as opc.tcp://192.168.0.10:4840")
        if "@" in parts.netloc:
            raise ValueError("give `user` and `password` as keys of their own")
        netloc = parts.netloc if parts.port else f"{parts.netloc.rstrip(':')}:{_USUAL_PORT}"
        return parts._replace(netloc=netloc).geturl()

    @model_validator(mode="after")
    def _can_sign_in(self) -> Self:
        passwords = (self.password is not None) + (self.password_file is not None)
        if passwords != bool(self.user):
            raise ValueError("`user` goes with one of `password` and `password_file`")
        if self.user and self.security == "none" and not self.allow_plain_password:
            raise ValueError(
                "with `security: none`, whoever answers at this address can read the password; "
                "use sign_and_encrypt, or set allow_plain_password"
            )
        return self

    @property
    def location(self) -> str:
        return self.url

    def summary(self) -> str:
        return f"{self.url}, security {self.security}, as {self.user or 'anonymous'}"

    @classmethod
    def check_asset(cls, asset: Equipment) -> None:
        if asset.reads:
            raise ValueError("`reads` names registers, which an OPC UA server does not have")
        if not asset.points:
            raise ValueError(f"unit {asset.unit} needs a profile: see `pitlamp opcua browse`")
        for point in asset.points:
            if not point.node:
                raise ValueError(f"{point.name} needs a `node`, as its source is OPC UA")
            if point.board:
                raise ValueError(f"{point.name} has a `board`; in OPC UA its status says that")
            if point.fresh_by:
                raise ValueError(f"{point.name} has `fresh_by`; in OPC UA its status says that")
            NodeAddress.parse(point.node)

    def check_writable(self, unit: int, point: Point) -> None:
        if point.bit is not None:
            raise ValueError(f"{point.name} is a part of its node, and OPC UA writes whole values")
        if point.signal or point.type is RawType.STRING:
            raise ValueError(f"{point.name} is a signal or a text, which cannot be written")
