"""Asks a centre now and then whether its certificate authority is about to change."""

import logging
import ssl
import threading
from collections.abc import Callable

from pitlamp.errors import PitlampError
from pitlamp.rotation import MOST_TRUSTED, Trusted
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.settings import UplinkSettings

log = logging.getLogger(__name__)

_ENROLMENT_SECONDS = 5
_RETRY_SECONDS = 900
_ROUND_SECONDS = 6 * 3600

_CentreOf = Callable[[UplinkSettings], Centre]


def follow_authorities(uplink: UplinkSettings, centre_of: _CentreOf) -> None:
    """Changes are taken only over TLS, from a centre that the present trust vouches for."""

    def reaches_centre(context: ssl.SSLContext) -> bool:
        trial = centre_of(uplink.model_copy(update={"vpn": False}))  # a tunnel has its own trust
        assert trial.trust is not None
        trial.trust.on_trial = context
        return trial.probe().trouble is None

    centre = centre_of(uplink)
    changes = centre.trust_changes(_trusted(centre))
    if centre.trust and (changes.add or changes.remove):
        centre.trust.amend(changes, reaches_centre)
        log.info("a centre has changed its certificate authorities")
        centre.trust_changes(_trusted(centre))  # the centre waits to hear that it is on disk


def keep_following(uplink: UplinkSettings, centre_of: _CentreOf, stop: threading.Event) -> None:
    pause: float = _ENROLMENT_SECONDS
    while not stop.wait(pause):
        try:
            if centre_of(uplink).is_enrolled():
                follow_authorities(uplink, centre_of)
                pause = _ROUND_SECONDS
        except (OSError, PitlampError) as error:
            log.info("the centre's authorities are not known yet: %s", error)
            pause = _RETRY_SECONDS


def _trusted(centre: Centre) -> Trusted:
    fingerprints = list(centre.trust.certificates()) if centre.trust else []
    return Trusted(fingerprints=fingerprints[-MOST_TRUSTED:])
