"""Sends an uplink's requests into the tunnel, under whichever lease is the newest."""

import ssl
from pathlib import Path

import httpx2

from pitlamp.sync import KEEP_ALIVE_SECONDS
from pitlamp.vpn import Lease
from pitlamp_edge.vpn.membership import MembershipFile


class TunnelTransport(httpx2.BaseTransport):
    def __init__(self, data_dir: Path) -> None:
        self._file = MembershipFile(data_dir)
        self._open: tuple[Lease, httpx2.HTTPTransport] | None = None

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        try:
            lease, transport = self._current()
            request.url = request.url.copy_with(
                scheme="https", host=str(lease.centre_address), port=lease.sync_port
            )
            return transport.handle_request(request)
        except (httpx2.TransportError, ssl.SSLError) as error:
            cause = f"{error}, in the VPN; is `pitlamp edge tunnel` running?"
            raise httpx2.ConnectError(cause) from None

    def close(self) -> None:
        if self._open:
            self._open[1].close()

    def _current(self) -> tuple[Lease, httpx2.HTTPTransport]:
        membership = self._file.load()
        if membership is None:
            raise httpx2.ConnectError("there is no lease yet")
        lease = membership.lease
        if self._open is None or self._open[0] != lease:
            self.close()
            pinned = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            pinned.load_verify_locations(cadata=lease.certificate)
            transport = httpx2.HTTPTransport(
                verify=pinned,
                limits=httpx2.Limits(keepalive_expiry=KEEP_ALIVE_SECONDS),
                local_address=str(lease.address),  # with no tunnel, not a packet leaves
            )
            self._open = lease, transport
        return self._open
