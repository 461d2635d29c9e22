"""Gives up the oldest segments when there is no room for them."""

import logging
import shutil

from pitlamp_edge.archive import holds, segments
from pitlamp_edge.archive.chain import Chain
from pitlamp_edge.archive.envelope import DamagedError
from pitlamp_edge.archive.settings import ArchiveSettings

log = logging.getLogger(__name__)


def make_room(chain: Chain, settings: ArchiveSettings) -> None:
    """Held segments and the newest stay, whatever the limits say."""
    files = segments.numbered_files(chain.folder)
    sizes = {number: path.stat().st_size for number, path in files.items()}
    disk = shutil.disk_usage(chain.folder)
    wanted_free = settings.min_free_percent / 100 * (disk.used + disk.free)
    excess = max(sum(sizes.values()) - settings.max_size, wanted_free - disk.free)
    held = [hold.span for hold in holds.load(chain.folder).values()]

    for number in range(chain.manifest.first, chain.manifest.last):
        if excess <= 0:
            return
        if number < chain.manifest.first or chain.manifest.is_emptied(number):
            continue
        try:
            is_held = held and any(map(segments.read_header(files[number]).header.overlaps, held))
        except (DamagedError, KeyError):
            is_held = number in files  # its times are unknown, so it may be
        if not is_held:
            chain.give_up(number)
            excess -= sizes.get(number, 0)

    if excess > 0:
        log.warning("%s is short of room, and nothing more may be given up", chain.folder)
