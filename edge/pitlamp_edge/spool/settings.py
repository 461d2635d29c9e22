"""The spool, as the edge's file describes it."""

from typing import Annotated

from pydantic import ByteSize, Field

from pitlamp.documents import Section


class SpoolSettings(Section):
    max_size: Annotated[ByteSize, Field(ge=2**18)] = ByteSize(4 * 2**30)
    min_free: ByteSize = ByteSize(256 * 2**20)
