"""Replaces the edge's key at every centre. It can be interrupted anywhere, and run again.

The new key is on disk before any centre hears of it, and the old one goes only when all have
taken the new. In between, the agent signs in to each centre with whichever key that one accepts.
"""

import os
from collections.abc import Callable

from joserfc.jwk import ECKey

from pitlamp import onsite
from pitlamp.errors import PitlampError
from pitlamp.process.private_files import sole_use, sync_folder
from pitlamp_edge import edge_key
from pitlamp_edge.archive import handovers
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.edge_key import KEY_FILE, NEXT_KEY_FILE
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, enrolled_uplinks, read_key


def rotate_key(config: EdgeConfig, report: Callable[[str], None]) -> str:
    """Gives the new key's thumbprint."""
    folder = config.data_dir
    _check_ready(config)
    with sole_use(folder, "rotate-key"):
        old = read_key(folder / KEY_FILE)
        if not (folder / NEXT_KEY_FILE).exists():
            edge_key.make(folder / NEXT_KEY_FILE)
        new = read_key(folder / NEXT_KEY_FILE)

        if missing := _tell_centres(config, old, new, report):
            raise PitlampError(
                f"the rotation waits for {', '.join(missing)}. The edge works meanwhile; "
                "run this again to finish"
            )
        assert old.private_key is not None
        for archive in filter(lambda path: path.is_dir(), folder.glob("archive/*")):
            handovers.write(archive, old.private_key, new.thumbprint())
        (folder / NEXT_KEY_FILE).replace(folder / KEY_FILE)
        read_key(folder / KEY_FILE)  # which replaces the old key's spare copy
        sync_folder(folder)
    return new.thumbprint()


def _check_ready(config: EdgeConfig) -> None:
    key_file = config.data_dir / KEY_FILE
    if not key_file.exists():
        raise PitlampError(f"there is no key in {config.data_dir}: this edge has not run yet")
    if (owner := key_file.stat().st_uid) != os.geteuid():
        raise PitlampError(f"run this as user {owner}, or the agent could not read its new key")
    # A site's own portal enrols the edge anew at each start, and takes the old key until then.
    reached = {onsite.UPLINK_NAME, *(each.name for each in config.uplinks)}
    for name in sorted(enrolled_uplinks(config.data_dir) - reached):
        raise PitlampError(
            f"this edge is enrolled with the uplink {name}, which would not learn the new key: "
            f"put it back into the file, or remove enrolment-{name}.json from {config.data_dir}"
        )


def _tell_centres(
    config: EdgeConfig, old: ECKey, new: ECKey, report: Callable[[str], None]
) -> list[str]:
    """Gives the names of the uplinks that have not taken the key."""
    missing = []
    for uplink in config.uplinks:
        try:
            Centre(uplink, old, EnrolmentFile(config.data_dir, uplink.name)).change_key(old, new)
            report(f"{uplink.name}: has the new key")
        except PitlampError as error:
            report(f"{uplink.name}: {error}")
            missing.append(uplink.name)
    return missing
