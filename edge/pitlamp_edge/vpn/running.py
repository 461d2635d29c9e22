"""What `pitlamp edge join` and `pitlamp edge tunnel` do and say."""

import logging
import sys
import threading
from pathlib import Path

from pitlamp import join_code
from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError
from pitlamp.process.commands import stop_requests
from pitlamp.process.document_files import read_document
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.wireguard import Troubles, sole_keeper
from pitlamp.vpn import public_key_of
from pitlamp_edge.vpn import joining
from pitlamp_edge.vpn.site_file import SiteFile
from pitlamp_edge.vpn.tunnel import Tunnel, answers

log = logging.getLogger(__name__)

_HANDSHAKE_SECONDS = 60


def join(code: str, file: Path, choices: joining.Choices) -> None:
    given = join_code.JoinCode.decode(_standard_input() if code == "-" else code)
    print(f"Enrolling with {given.url!r:.200}", flush=True)
    joined = joining.enrol(given, file, choices)
    print(f"Enrolled, as uplink {joined.uplink.name} in {file}", flush=True)

    if joined.uplink.vpn:
        new_tunnel = Tunnel(joined.uplink, joined.data_dir)
        membership = new_tunnel.renew()
        new_tunnel.bring_up(membership)
        lease = membership.lease
        print(f"Calling {lease.endpoint_host} on UDP port {lease.endpoint_port}", flush=True)
        if not answers(lease, _HANDSHAKE_SECONDS):
            raise PitlampError(
                "the tunnel gets no answer: check that `pitlamp vpn` runs and that UDP may pass, "
                "or join again with --no-vpn"
            )
        print(f"The tunnel is up as {lease.address}. Keep `pitlamp edge tunnel {file}` running")
    first = "" if joined.has_sources else f"add the sources to {file}, and "
    print(f"Next, {first}start `pitlamp edge run {file}`")


def _standard_input() -> str:
    content = sys.stdin.buffer.read(4 * join_code.MAX_CHARACTERS + 8)
    return content.decode(marked_encoding(content) or "utf-8", errors="replace")


def rotate_key(file: Path) -> None:
    membership = _described_in(file).renew(with_new_key=True)
    print(f"The edge's key is now {public_key_of(membership.private_key)}")


def keep_tunnel(file: Path) -> None:
    log_to_stderr()
    stop, troubles = stop_requests(), Troubles(log)
    while not stop.is_set():
        with troubles.noted():
            _keep_while_wanted(file, stop)
        stop.wait(2)


def _described_in(file: Path) -> Tunnel:
    site = read_document(file, SiteFile)
    if site.tunnelled is None:
        raise PitlampError(f"no uplink in {file} has `vpn: true`: see `pitlamp edge join`")
    return Tunnel(site.tunnelled, site.data_dir)


def _keep_while_wanted(file: Path, stop: threading.Event) -> None:
    kept, troubles, file_troubles = _described_in(file), Troubles(log), Troubles(log)
    seen = None
    with sole_keeper(kept.interface.name):
        while not stop.is_set():
            with file_troubles.noted():  # a slip in the file must not take the tunnel down
                if (changed := file.stat().st_mtime_ns) != seen:
                    site, seen = read_document(file, SiteFile), changed
                    if (site.tunnelled, site.data_dir) != (kept.uplink, kept.data_dir):
                        break
            with troubles.noted():
                kept.keep()
            stop.wait(1)
        kept.interface.remove()
