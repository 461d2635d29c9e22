"""Why a message was not delivered, in words that its user may read."""

import ssl

SECONDS_TO_ANSWER = 10.0


class DeliveryError(Exception):
    """Its text is stored and logged, so it repeats neither a URL nor what a server said."""


def connection_failure(error: Exception) -> DeliveryError:
    match error:
        case ssl.SSLCertVerificationError():
            return DeliveryError("the server's certificate is not trusted")
        case TimeoutError():
            return DeliveryError("the server did not answer in time")
        case ConnectionRefusedError():
            return DeliveryError("the server refused the connection")
    return DeliveryError(f"the connection failed ({type(error).__name__})")
