"""How long certificates have left."""

import time
from pathlib import Path

from cryptography import x509

from pitlamp.errors import PitlampError
from pitlamp.process.doctor.findings import Findings, fault, ok, warning
from pitlamp.process.document_files import read_limited

_NOTICE_DAYS = 30
_LARGEST_FILE = 2**20


def lifetime(what: str, certificate: x509.Certificate, remedy: str) -> Findings:
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    days_left = (end.timestamp() - time.time()) / 86400
    if start.timestamp() > time.time():
        text = f"{what} is not valid until {start:%Y-%m-%d}"
        yield fault("certificates", text, f"check the clock; or else {remedy}")
    elif days_left < 0:
        yield fault("certificates", f"{what} ran out on {end:%Y-%m-%d}", remedy)
    elif days_left < _NOTICE_DAYS:
        yield warning("certificates", f"{what} runs out on {end:%Y-%m-%d}", remedy)
    else:
        yield ok("certificates", f"{what} is good until {end:%Y-%m-%d}")


def lifetime_of_file(path: Path | None, remedy: str) -> Findings:
    """Of its first certificate, in PEM or DER."""
    if path is None:
        return
    try:
        content = read_limited(path, _LARGEST_FILE)
        is_pem = b"-----BEGIN" in content
        load = x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate
        yield from lifetime(str(path), load(content), remedy)
    except PitlampError as error:
        yield fault("certificates", str(error), remedy)
    except ValueError:
        yield fault("certificates", f"{path} holds no certificate", remedy)
