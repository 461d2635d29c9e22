"""The `opcua_server` section of the edge's file."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pitlamp.documents import Integer, Section, refuse_repeats
from pitlamp.model import Name
from pitlamp_edge.opcua_server.passwords import is_hash

Security = Literal["sign_and_encrypt", "sign", "none"]
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")]


class UserSettings(Section):
    name: Name
    password_hash: str = Field(repr=False)
    may_write: bool = False

    @model_validator(mode="after")
    def _has_a_hash(self) -> Self:
        # Not a field's validator, whose message would quote what may be the password itself.
        if not is_hash(self.password_hash):
            raise ValueError("password_hash must be what `pitlamp edge password` prints")
        return self


class ServerSettings(Section):
    host: Host = "127.0.0.1"
    port: Annotated[Integer, Field(ge=0, le=65535)] = 4840
    known_as: list[Host] = Field(default_factory=list, max_length=100)
    """Further names and addresses for the certificate."""
    security: list[Security] = Field(["sign_and_encrypt"], min_length=1)
    users: Annotated[list[UserSettings], Field(min_length=1, max_length=1000)]

    @field_validator("users")
    @classmethod
    def _users_differ(cls, users: list[UserSettings]) -> list[UserSettings]:
        refuse_repeats("the name", [user.name for user in users])
        return users

    def url(self, port: int | None = None) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"opc.tcp://{host}:{port or self.port}"

    def summary(self) -> str:
        users = (user.name + (" (may write)" if user.may_write else "") for user in self.users)
        return f"{self.url()}, {' or '.join(self.security)}, for {', '.join(users)}"
