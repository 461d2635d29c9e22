"""Makes the centre's interface what the database says, over and over."""

import logging
import ssl
import time
from collections.abc import Callable

from pitlamp.errors import PitlampError
from pitlamp.process.wireguard import Interface
from pitlamp.vpn import Silence
from pitlamp_services.database import Connection
from pitlamp_services.vpn import identity, leases
from pitlamp_services.vpn.forwarder import Forwarder
from pitlamp_services.vpn.identity import Identity
from pitlamp_services.vpn.listener import Listener
from pitlamp_services.vpn.settings import VpnSettings

log = logging.getLogger(__name__)


class Keeper:
    def __init__(
        self, settings: VpnSettings, authority: Callable[[Connection], str | None]
    ) -> None:
        self._settings = settings
        self._authority = authority
        self._trusted: str | None = None
        self._trust = ssl.create_default_context()
        self._interface = Interface(settings.interface)
        self._silence = Silence(settings.keepalive_seconds)
        self._listener: Listener | None = None
        self._is_configured = False

    def raise_interface(self) -> None:
        name, address, port = self._interface.name, self._settings.address, self._settings.sync_port
        if rival := self._interface.rival_route(address):
            raise PitlampError(f"PITLAMP_VPN_POOL overlaps {rival}: choose another")
        self._interface.guard(
            inward=f'iifname "{name}" ip daddr {address} tcp dport {port} accept; '
            f'iifname != "lo" ip daddr {address} drop',
            outward=f'oifname "{name}" tcp sport {port} ct direction reply accept',
        )
        self._interface.create()
        self._interface.connect(address, self._settings.pool)

    def keep(self, db: Connection) -> None:
        centre = identity.current(db)
        wanted = {each.public_key: f"{each.address}/32" for each in leases.holders(db)}
        self.raise_interface()

        peers = self._interface.peers()
        held = {key: peer.allowed for key, peer in peers.items()}
        # WireGuard ignores a handshake that is dated before the peer's last. Forgetting a silent
        # peer is the only way to let it in again after its clock has gone back.
        callers = {key: peer.received for key, peer in peers.items() if peer.has_called}
        silent = self._silence.among(callers, time.monotonic())
        if silent:
            self._configure(centre, {key: wanted[key] for key in wanted.keys() - silent})

        is_current = self._is_configured and self._interface.public_key() == centre.terms.centre_key
        if silent or held != wanted or not is_current:
            self._configure(centre, wanted)
        if held != wanted:
            log.info("VPN: %d peers", len(wanted))
        self._listen(db, centre)

    def close(self) -> None:
        if self._listener:
            self._listener.close()
        self._interface.remove()

    def _configure(self, centre: Identity, allowed: dict[str, str]) -> None:
        peers = {key: {"AllowedIPs": address} for key, address in allowed.items()}
        self._interface.configure(centre.private_key, peers, port=self._settings.port)
        self._is_configured = True

    def _listen(self, db: Connection, centre: Identity) -> None:
        # The API may make its authority after this process has started.
        if (authority := self._authority(db)) and authority != self._trusted:
            self._trust.load_verify_locations(cadata=authority)
            self._trusted = authority
        if self._listener:
            if self._listener.identity == centre and self._listener.is_alive():
                return
            self._listener.close()
        self._listener = Listener(centre, Forwarder(self._settings.upstream, self._trust))
