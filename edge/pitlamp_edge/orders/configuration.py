"""The centre's configuration on the edge: checked, applied, and kept for the next start."""

import logging
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, ValidationError

from pitlamp.documents import parse_document
from pitlamp.errors import PitlampError
from pitlamp.orders import Configuration, Standing
from pitlamp.process.private_files import write_private_file
from pitlamp.profiles.assets import SiteConfig
from pitlamp.profiles.profile import Profile
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.sources.settings import SourceSettings

log = logging.getLogger(__name__)

FILE_NAME = "site-configuration.json"


class _LastGood(BaseModel):
    version: Literal[1] = 1
    configuration: Configuration


class SiteConfiguration:
    def __init__(self, config: EdgeConfig) -> None:
        self._config = config
        self._path = config.data_dir / FILE_NAME
        self.sources = config.sources
        self._site: SiteConfig | None = None
        self.standing = Standing(running_version=None, answered_version=0)
        if self._path.exists() and not config.local_only:
            try:
                self._adopt(_LastGood.model_validate_json(self._path.read_bytes()).configuration)
            except (PitlampError, ValidationError, ValueError) as error:
                log.error(
                    "%s cannot be used, so the edge runs from its own file: %s", self._path, error
                )

    def offer(self, offered: Configuration, apply: Callable[[list[SourceSettings]], None]) -> None:
        """One that does not fit changes nothing, and its cause goes into `standing`."""
        try:
            if self._config.local_only:
                raise PitlampError("this edge's own file says local_only")
            self._adopt(offered, keep=True)
        except (OSError, PitlampError, ValueError) as error:
            log.error("configuration %d is refused: %s", offered.version, error)
            changes = {"answered_version": offered.version, "error": str(error)[:4000]}
            self.standing = self.standing.model_copy(update=changes)
        else:
            apply(self.sources)

    def profile_of(self, asset: str, source: str, equipment: str) -> Profile | None:
        """With the rules by which the centre judges it, as far as this edge knows them."""
        return (self._site or SiteConfig(version=1)).profile_for(asset, source, equipment)

    def _adopt(self, offered: Configuration, *, keep: bool = False) -> None:
        site = parse_document(offered.text.encode(), SiteConfig, f"version {offered.version}")
        sources = self._config.sources_under(site)
        if keep:
            write_private_file(
                self._path, _LastGood(configuration=offered).model_dump_json().encode()
            )
        self.sources, self._site = sources, site
        self.standing = Standing(running_version=offered.version, answered_version=offered.version)
        log.info("running configuration %d from the centre", offered.version)
