"""The part of the edge's file that joining and the tunnel need. It may lack sources yet."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import ConfigDict, Field

from pitlamp.documents import Section, Version1
from pitlamp_edge.configured_paths import ConfiguredPath
from pitlamp_edge.uplink.settings import Uplinks, UplinkSettings


class SiteFile(Section):
    model_config = ConfigDict(extra="ignore")

    version: Version1
    data_dir: ConfiguredPath = Field(default=Path("pitlamp-edge"), validate_default=True)
    uplinks: Uplinks = Field(default_factory=list)

    @property
    def tunnelled(self) -> UplinkSettings | None:
        return next((uplink for uplink in self.uplinks if uplink.vpn), None)


@contextmanager
def as_owner_of(folder: Path) -> Iterator[None]:
    """Under sudo, what is written must still be the agent's to read."""
    owner = folder.stat()
    if os.geteuid() != 0 or owner.st_uid == 0:
        yield
        return
    group = os.getegid()
    os.setegid(owner.st_gid)
    os.seteuid(owner.st_uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
