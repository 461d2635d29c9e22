"""A batch as it has come from an edge, with what was said beside it."""

import time
from dataclasses import dataclass, field
from functools import cached_property

from pitlamp import batch, sync
from pitlamp.batch import Batch, ClockReading
from pitlamp.sync import BatchRefusal, EdgeStatus
from pitlamp.times import Microseconds
from pitlamp_services.refusals import RefusalError


@dataclass
class Delivery:
    edge_id: int
    payload: bytes
    sent: ClockReading
    status: EdgeStatus = field(default_factory=EdgeStatus)
    after: str | None = None
    """The mark of the batch before, if the edge says."""
    arrived: Microseconds = field(default_factory=lambda: time.time_ns() // 1000)

    @cached_property
    def digest(self) -> str:
        return batch.digest(self.payload)

    @cached_property
    def mark(self) -> str:
        return sync.mark_of(self.payload)

    @cached_property
    def content(self) -> Batch:
        try:
            return batch.decode(self.payload)
        except batch.MalformedBatchError as error:
            raise RefusalError(400, BatchRefusal.MALFORMED, str(error)) from None
        except batch.OversizedBatchError as error:
            raise RefusalError(413, BatchRefusal.OVERSIZED, str(error)) from None
        except batch.UnknownBatchVersionError as error:
            raise RefusalError(415, BatchRefusal.UNKNOWN_VERSION, str(error)) from None
