"""Whether a centre can be reached, is trusted, and still knows this edge."""

import math
from pathlib import Path

from cryptography import x509
from joserfc.jwk import ECKey

from pitlamp.errors import PitlampError
from pitlamp.process.doctor import certificates, machine
from pitlamp.process.doctor.findings import Findings, fault, ok, warning
from pitlamp.sync import KEY_CURVE
from pitlamp_edge.edge_key import KEY_FILE
from pitlamp_edge.uplink.centre import Centre, RefusedError
from pitlamp_edge.uplink.identity import EnrolmentFile, read_key
from pitlamp_edge.uplink.settings import UplinkSettings

_NEW_TOKEN = "set enrolment_token from `pitlamp admin edge add`, and start the agent"
_NEW_AUTHORITY = "give the output of `pitlamp admin ca` as ca_file"


def examine(uplink: UplinkSettings, data_dir: Path) -> Findings:
    saved = EnrolmentFile(data_dir, uplink.name)
    try:
        centre = Centre(uplink, ECKey.generate_key(KEY_CURVE), saved)  # the way there needs no key
    except PitlampError as error:
        yield fault("certificates", str(error), _NEW_AUTHORITY)
        return
    trust = centre.trust
    if trust and (
        trusted := list(map(x509.load_der_x509_certificate, trust.certificates().values()))
    ):
        longest = max(trusted, key=lambda each: each.not_valid_after_utc)
        yield from certificates.lifetime(f"the authority of {uplink.name}", longest, _NEW_AUTHORITY)

    answer = centre.probe()
    if answer.trouble:
        yield answer.trouble
        return
    yield ok("reachability", f"{uplink.name} answers at {uplink.url}")
    if answer.certificate:
        what = f"the certificate of {uplink.name}"
        yield from certificates.lifetime(what, answer.certificate, "renew it at the centre")
    if answer.we_are_ahead is not None:  # never a fault: the edge gets in with any clock
        yield from machine.clock_against(f"that of {uplink.name}", answer.we_are_ahead, math.inf)
    yield from _enrolment(uplink, data_dir, saved)


def _enrolment(uplink: UplinkSettings, data_dir: Path, saved: EnrolmentFile) -> Findings:
    """Signs in, but never enrols, which would use up the token."""
    try:
        has_key = (data_dir / KEY_FILE).exists()
        centre = Centre(uplink, read_key(data_dir / KEY_FILE), saved) if has_key else None
        if centre and centre.is_enrolled():
            centre.sign_in()
            yield ok("enrolment", f"{uplink.name} accepts this edge's key")
        elif uplink.enrolment_token:
            text = f"{uplink.name} has not taken this edge's token yet"
            yield warning("enrolment", text, "start the agent; if it runs, its log has the cause")
        else:
            yield fault("enrolment", f"this edge is not enrolled with {uplink.name}", _NEW_TOKEN)
    except RefusedError as error:
        remedy = f"if it was revoked, remove {KEY_FILE}; then {_NEW_TOKEN}"
        yield fault("enrolment", f"{uplink.name} refuses this edge: {error}", remedy)
    except PitlampError as error:
        yield fault("enrolment", f"cannot sign in to {uplink.name}: {error}", _NEW_TOKEN)
