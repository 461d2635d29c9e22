"""The edge's one YAML file. docs/reference/edge.md describes every key."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from pydantic import Field, ValidationInfo, field_validator

from pitlamp.addresses import StatusAddress
from pitlamp.commands import MOST_WRITABLE
from pitlamp.documents import Section, Version1, refuse_repeats
from pitlamp.errors import PitlampError
from pitlamp.process.document_files import read_document
from pitlamp.profiles.assets import SiteConfig
from pitlamp_edge.archive.settings import ArchiveSettings
from pitlamp_edge.commands.allow_list import AllowedWrite, find_target
from pitlamp_edge.configured_paths import ConfiguredPath
from pitlamp_edge.mqtt.settings import CURSOR, MqttSettings
from pitlamp_edge.opcua_server.settings import ServerSettings
from pitlamp_edge.sources.kinds import AnySourceSettings
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.spool.settings import SpoolSettings
from pitlamp_edge.uplink.settings import Uplinks

MOST_SOURCES = 250


class EdgeConfig(Section):
    version: Version1
    data_dir: ConfiguredPath = Field(default=Path("pitlamp-edge"), validate_default=True)
    sources: Annotated[list[AnySourceSettings], Field(min_length=1, max_length=MOST_SOURCES)]
    archive: ArchiveSettings = ArchiveSettings()
    spool: SpoolSettings = SpoolSettings()
    uplinks: Uplinks = Field(default_factory=list)
    mqtt: MqttSettings | None = None
    local_only: bool = False
    status_address: StatusAddress | None = None
    opcua_server: ServerSettings | None = None
    writes: list[AllowedWrite] = Field(default_factory=list, max_length=MOST_WRITABLE)

    @property
    def cursors(self) -> list[str]:
        """The name of each reader of the spool."""
        return [uplink.name for uplink in self.uplinks] + ([CURSOR] if self.mqtt else [])

    def sources_under(self, site: SiteConfig) -> list[SourceSettings]:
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

    def archive_folder(self, source: SourceSettings) -> Path:
        return self.data_dir / "archive" / _folder_name(source)

    def source_folder(self, source: SourceSettings) -> Path:
        return self.data_dir / "sources" / _folder_name(source)

    @field_validator("sources")
    @classmethod
    def _sources_differ(cls, sources: list[SourceSettings]) -> list[SourceSettings]:
        refuse_repeats("the port", [source.location for source in sources])
        if len({source.asset_prefix for source in sources}) < len(sources):
            raise ValueError(
                "two sources would both name their unit 1 'unit-1'; "
                "give all but one of them an asset_prefix of its own"
            )
        refuse_repeats("the name", [name for source in sources for name in source.all_names()])
        return sources

    @field_validator("writes")
    @classmethod
    def _can_be_written(
        cls, writes: list[AllowedWrite], info: ValidationInfo
    ) -> list[AllowedWrite]:
        refuse_repeats("the point", [f"{each.point} of {each.asset}" for each in writes])
        for each in writes if "sources" in info.data else []:
            find_target(info.data["sources"], each.asset, each.point)
        return writes


def _folder_name(source: SourceSettings) -> str:
    return quote(source.name, safe=" ").replace(".", "%2E")[:200]


def load_config(path: Path) -> EdgeConfig:
    return read_document(path, EdgeConfig)


def buses_among(sources: Sequence[SourceSettings]) -> list[BusSettings]:
    return [source for source in sources if isinstance(source, BusSettings)]


def choose_bus(sources: Sequence[SourceSettings], name: str | None) -> BusSettings:
    """The one of that name, or else the only one."""
    buses = buses_among(sources)
    if not buses:
        raise PitlampError("this edge has no Modbus source, so it has no frames")
    matching = [bus for bus in buses if name in (None, bus.name)]
    if len(matching) != 1:
        raise PitlampError(f"say which source with --source: {', '.join(b.name for b in buses)}")
    return matching[0]
