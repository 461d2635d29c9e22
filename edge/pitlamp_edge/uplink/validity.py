"""TLS for a PC whose system clock may be wrong. The chain and the name are always verified."""

import ssl
from typing import Any

from pitlamp.times import SECOND
from pitlamp_edge import clock

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME and X509_V_ERR_CERT_NOT_YET_VALID, which `ssl` does not name.
_NO_CHECK_TIME = 0x200000
_NOT_YET_VALID = 9
_MUCH = 3600 * SECOND


class Validity:
    """Where OpenSSL's clock is no use, the server's expiry is judged by the agent's."""

    def __init__(self) -> None:
        self._was_too_early = False

    def connect(self, context: ssl.SSLContext, *arguments: Any, **named: Any) -> ssl.SSLSocket:
        usual = context.verify_flags
        if self._was_too_early or abs(clock.system_time() - clock.true_time()) > _MUCH:
            context.verify_flags |= _NO_CHECK_TIME
        self._was_too_early = False
        try:
            connection = context.wrap_socket(*arguments, **named)
        except ssl.SSLCertVerificationError as error:
            self._was_too_early = error.verify_code == _NOT_YET_VALID
            raise
        finally:
            context.verify_flags = usual

        expiry = str((connection.getpeercert() or {})["notAfter"])
        if ssl.cert_time_to_seconds(expiry) * SECOND < clock.true_time():
            connection.close()
            raise ssl.SSLCertVerificationError(f"the certificate has expired, on {expiry}")
        return connection
