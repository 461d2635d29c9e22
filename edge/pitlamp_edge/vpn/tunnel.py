"""Gets a lease, brings the tunnel up, and finds the centre again when it falls silent."""

import logging
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from ipaddress import IPv4Network
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp.process.wireguard import Interface, Troubles
from pitlamp.sync import Enrolment
from pitlamp.vpn import Lease, Silence, new_private_key, public_key_of
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, SavedEnrolment, load_or_make_key
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.vpn.membership import Membership, MembershipFile
from pitlamp_edge.vpn.site_file import as_owner_of

log = logging.getLogger(__name__)

_LONGEST_PROBE_SECONDS = 20  # WireGuard itself starts a new handshake after 15


class _AgentsEnrolmentFile(EnrolmentFile):
    def load(self) -> SavedEnrolment | None:
        with as_owner_of(self.data_dir):  # it may write the spare copy, or mend the file
            return super().load()

    def save(self, enrolment: Enrolment, token: str) -> SavedEnrolment:
        with as_owner_of(self.data_dir):
            return super().save(enrolment, token)


@contextmanager
def outside_the_tunnel(uplink: UplinkSettings, data_dir: Path) -> Iterator[Centre]:
    """The centre at its public address, enrolled with and signed in to."""
    direct = uplink.model_copy(update={"vpn": False})
    with as_owner_of(data_dir):
        key = load_or_make_key(data_dir)
    with closing(Centre(direct, key, _AgentsEnrolmentFile(data_dir, uplink.name))) as centre:
        centre.sign_in()
        yield centre


class Tunnel:
    def __init__(self, uplink: UplinkSettings, data_dir: Path) -> None:
        self.uplink, self.data_dir = uplink, data_dir
        self.interface = Interface(uplink.vpn_interface)
        self._file = MembershipFile(data_dir)
        self._troubles = Troubles(log)
        self._raised: Membership | None = None
        self._endpoint = ""
        self._attempts = 0
        self._silence = Silence(1)
        self._next_look = self._next_request = 0.0

    def renew(self, *, with_new_key: bool = False) -> Membership:
        with outside_the_tunnel(self.uplink, self.data_dir) as centre, self._file.turn():
            old = None if with_new_key else self._file.load()
            key = old.private_key if old else new_private_key()
            new = Membership(private_key=key, lease=centre.vpn_lease(public_key_of(key)))
            if new != old:
                self._file.save(new)
        return new

    def bring_up(self, membership: Membership) -> None:
        """With a new handshake, from a new port: a NAT may have stopped passing the old one."""
        lease = membership.lease
        self._fence_and_route(lease)
        peer = {
            "AllowedIPs": f"{lease.centre_address}/32",
            "Endpoint": self._look_up(lease),
            "PersistentKeepalive": lease.keepalive_seconds,
        }
        self.interface.configure(membership.private_key, {lease.centre_key: peer}, afresh=True)
        self._raised, self._silence = membership, Silence(lease.keepalive_seconds)

    def keep(self) -> None:
        """One round. It is cheap when there is nothing to do."""
        membership = self._file.load()
        if membership is None:
            self._ask_now_and_then()
        elif membership != self._raised or not self.interface.exists():
            try:
                self.bring_up(membership)
            except PitlampError:  # the lease may be at fault, with a name that is gone
                with self._troubles.noted():
                    self._ask_now_and_then()
                raise
            log.info("VPN: %s is up as %s", self.interface.name, membership.lease.address)
        elif time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + membership.lease.keepalive_seconds
            self._fence_and_route(membership.lease)
            if self._is_lost(membership.lease):
                self._find_the_centre(membership)

    def _ask_now_and_then(self) -> None:
        if time.monotonic() >= self._next_request:
            self._next_request = time.monotonic() + 60
            self.renew()

    def _is_lost(self, lease: Lease) -> bool:
        received = sum(peer.received for peer in self.interface.peers().values())
        if not self._silence.among({"centre": received}, time.monotonic()):
            return False
        return not answers(lease, min(self._silence.seconds, _LONGEST_PROBE_SECONDS))

    def _find_the_centre(self, membership: Membership) -> None:
        log.warning("VPN: the centre is silent at %s; asking where it is", self._endpoint)
        self._attempts += 1
        with self._troubles.noted():
            membership = self.renew()
        self.bring_up(membership)

    def _fence_and_route(self, lease: Lease) -> None:
        name, centre, port = self.interface.name, lease.centre_address, lease.sync_port
        for address in (lease.address, centre):
            if rival := self.interface.rival_route(address):
                raise PitlampError(
                    f"the VPN's address {address} lies in {rival}: "
                    "change PITLAMP_VPN_POOL at the centre, or join with --no-vpn"
                )
        self.interface.guard(
            inward=f'iifname "{name}" tcp sport {port} ct direction reply accept',
            outward=f'oifname "{name}" ip daddr {centre} tcp dport {port} accept',
        )
        self.interface.create()
        self.interface.connect(lease.address, IPv4Network(centre))

    def _look_up(self, lease: Lease) -> str:
        """Each attempt takes the name's next address, as one family may be blocked."""
        try:
            found = socket.getaddrinfo(lease.endpoint_host, None, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            if not self._endpoint:
                raise PitlampError(f"cannot look up {lease.endpoint_host}: {error}") from None
        else:
            host = str(found[self._attempts % len(found)][4][0])
            self._endpoint = f"{f'[{host}]' if ':' in host else host}:{lease.endpoint_port}"
        return self._endpoint


def answers(lease: Lease, seconds: float) -> bool:
    forwarder = (str(lease.centre_address), lease.sync_port)
    try:
        socket.create_connection(forwarder, seconds, (str(lease.address), 0)).close()
    except OSError:
        return False
    return True
