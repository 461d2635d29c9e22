"""The edge's one YAML file. docs/edge.md describes every key."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from pydantic import Field, field_validator

from pitlamp.documents import Section, Version1, refuse_repeats
from pitlamp.errors import PitlampError
from pitlamp.process.document_files import read_document
from pitlamp.profiles.assets import SiteConfig
from pitlamp_edge.archive.settings import ArchiveSettings
from pitlamp_edge.files import ConfiguredPath
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.uplink.settings import UplinkSettings


class EdgeConfig(Section):
    version: Version1
    data_dir: ConfiguredPath = Field(default=Path("pitlamp-edge"), validate_default=True)
    sources: Annotated[list[ListenerSettings], Field(min_length=1)]
    archive: ArchiveSettings = ArchiveSettings()
    uplinks: list[UplinkSettings] = Field(default_factory=list)
    local_only: bool = False

    def sources_under(self, site: SiteConfig) -> list[ListenerSettings]:
        """With the centre's assets in place of this file's. ValueError if they do not fit."""
        names = [source.name for source in self.sources]
        for name, asset in site.equipment:
            if name not in names and (name or len(names) > 1):
                raise ValueError(
                    f"unit {asset.unit} must name one of the sources {', '.join(names)}"
                )
        return self._sources_differ(
            [
                source.with_assets(
                    [asset for name, asset in site.equipment if name in (None, source.name)]
                )
                for source in self.sources
            ]
        )

    def archive_folder(self, source: ListenerSettings) -> Path:
        return self.data_dir / "archive" / quote(source.name, safe=" ").replace(".", "%2E")[:200]

    @field_validator("sources")
    @classmethod
    def _sources_differ(cls, sources: list[ListenerSettings]) -> list[ListenerSettings]:
        refuse_repeats("the port", [str(source.port) for source in sources])
        if len({source.asset_prefix for source in sources}) < len(sources):
            raise ValueError(
                "two sources would both name their unit 1 'unit-1'; "
                "give all but one of them an asset_prefix of its own"
            )
        refuse_repeats("the name", [name for source in sources for name in source.all_names()])
        return sources

    @field_validator("uplinks")
    @classmethod
    def _uplinks_differ(cls, uplinks: list[UplinkSettings]) -> list[UplinkSettings]:
        refuse_repeats("the name", [uplink.name for uplink in uplinks])
        return uplinks


def load_config(path: Path) -> EdgeConfig:
    return read_document(path, EdgeConfig)


def choose_source(sources: Sequence[ListenerSettings], name: str | None) -> ListenerSettings:
    """The one of that name, or else the only one."""
    matching = [source for source in sources if name in (None, source.name)]
    if len(matching) != 1:
        raise PitlampError(f"say which source with --source: {', '.join(s.name for s in sources)}")
    return matching[0]
