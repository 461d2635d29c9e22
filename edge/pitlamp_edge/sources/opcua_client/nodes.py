"""A node's address as text, in the form of OPC 10000-6."""

import re
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias
from uuid import UUID

Identifier: TypeAlias = int | str | UUID | bytes

_FORM = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)


class NodeAddress(NamedTuple):
    namespace: int | str
    """An index, which a server may change when it starts; or a URI, which it may not."""
    identifier: Identifier

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        try:
            if not (match := _FORM.fullmatch(text)) or int(match[1] or 0) > 0xFFFF:
                raise ValueError
            index, uri, kind, identifier = match.groups()
            return cls(_unescaped(uri) if uri else int(index or 0), _identifier(kind, identifier))
        except ValueError:
            raise ValueError(
                f"{text[:100]!r} is no node: write it as nsu=urn:maker:machine;s=Level or ns=2;i=7"
            ) from None

    def index_among(self, namespaces: Sequence[str]) -> int | None:
        if isinstance(self.namespace, int):
            return self.namespace
        return namespaces.index(self.namespace) if self.namespace in namespaces else None

    def __str__(self) -> str:
        if isinstance(self.namespace, str):
            prefix = f"nsu={self.namespace.replace('%', '%25').replace(';', '%3B')};"
        else:
            prefix = f"ns={self.namespace};" if self.namespace else ""
        if isinstance(self.identifier, bytes):
            return f"{prefix}b={b64encode(self.identifier).decode()}"
        kind = {int: "i", UUID: "g"}.get(type(self.identifier), "s")
        return f"{prefix}{kind}={self.identifier}"


def _unescaped(uri: str) -> str:
    return re.sub("%3[Bb]", ";", uri).replace("%25", "%")


def _identifier(kind: str, text: str) -> Identifier:
    if kind == "s":
        return text
    if kind == "g":
        return UUID(text)
    if kind == "b":
        return b64decode(text, validate=True)
    if not 0 <= int(text) < 2**32:
        raise ValueError
    return int(text)
