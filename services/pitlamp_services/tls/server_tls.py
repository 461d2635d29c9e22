"""The certificate that a running server shows, which changes without a restart."""

import logging
import os
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp_services.database import Pool
from pitlamp_services.settings import Settings
from pitlamp_services.tls import authorities
from pitlamp_services.tls.certificates import SERVER_LIFETIME, own_names

log = logging.getLogger(__name__)

_LOOK_SECONDS = 10


class ServerTls:
    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._settings = settings
        self._pool = pool
        self._made_from: object = None
        self._issued_at = 0.0
        if not settings.tls_cert:
            log.info("using the centre's own certificate authority: see `pitlamp admin ca`")
            with pool.connection() as db:
                authorities.put_to_use(db, settings)
        self.refresh()
        self.context = self._newest
        self.context.sni_callback = self._hand_over  # called also for clients that send no name

    def refresh(self) -> None:
        """If it raises, the certificate stays as it was."""
        if self._settings.tls_cert:
            self._follow_files(self._settings.tls_cert, self._settings.tls_key)
        else:
            self._follow_authority()

    def follow_until(self, stop: threading.Event) -> None:
        trouble = ""
        while not stop.wait(_LOOK_SECONDS):
            try:
                self.refresh()
                trouble = ""
            except Exception as error:  # it must go on looking, or the certificate would run out
                if str(error) != trouble:
                    log.warning("the server keeps its present certificate: %s", error)
                trouble = str(error)

    def _follow_files(self, certificate: Path, key: Path | None) -> None:
        contents = [path.read_bytes() for path in (certificate, key) if path]
        if contents != self._made_from:
            self._take(context_from(certificate, key), contents)

    def _follow_authority(self) -> None:
        with self._pool.connection() as db:
            authority = authorities.signing(db)
        # All of a limited authority's names, as an address may not be up yet after a boot.
        names = authority.only_for or own_names(self._settings)
        # A clock that is set back would otherwise leave a certificate from the future.
        is_fresh = -3600 < time.time() - self._issued_at < SERVER_LIFETIME.total_seconds() / 2
        if (authority.fingerprint, names) != self._made_from or not is_fresh:
            # OpenSSL wants a file. With one in memory, servers may share a folder or lack one.
            with os.fdopen(os.memfd_create("server.pem"), "wb", buffering=0) as file:
                file.write(authority.issue(names))
                context = context_from(Path(f"/proc/self/fd/{file.fileno()}"), None)
            if missing := own_names(self._settings) - names:
                log.warning(
                    "the certificate cannot cover %s; to add that, begin with "
                    "`pitlamp admin ca prepare`",
                    ", ".join(sorted(missing)),
                )
            self._issued_at = time.time()
            self._take(context, (authority.fingerprint, names))

    def _take(self, context: ssl.SSLContext, made_from: object) -> None:
        if self._made_from is not None:
            log.info("the server has a new certificate")
        self._newest, self._made_from = context, made_from

    def _hand_over(self, connection: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
        connection.context = self._newest


@contextmanager
def kept_fresh(settings: Settings, pool: Pool) -> Iterator[ssl.SSLContext]:
    tls, stop = ServerTls(settings, pool), threading.Event()
    threading.Thread(target=tls.follow_until, args=(stop,), daemon=True).start()
    try:
        yield tls.context
    finally:
        stop.set()


def context_from(certificate: Path, key: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, "")
    except OSError as error:
        raise PitlampError(
            f"PITLAMP_TLS_CERT and PITLAMP_TLS_KEY must be a matching PEM pair: {error}"
        ) from None
    return context
