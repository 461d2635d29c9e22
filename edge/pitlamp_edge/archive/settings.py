"""The archive, as the edge's file describes it."""

from typing import Annotated

from pydantic import ByteSize, Field

from pitlamp.documents import Section


class ArchiveSettings(Section):
    enabled: bool = True
    max_size: ByteSize = ByteSize(2 * 2**30)
    """For each source."""
    min_free_percent: Annotated[float, Field(ge=0, le=100)] = 10
