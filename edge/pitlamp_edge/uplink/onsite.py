"""The site's own portal: one more uplink, which `pitlamp onsite` adds to the edge's file."""

import os

from pitlamp import onsite
from pitlamp.errors import PitlampError
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.uplink.settings import UplinkSettings


class PortalUplink(UplinkSettings):
    pass


def with_portal(config: EdgeConfig) -> EdgeConfig:
    """Under `pitlamp onsite`, its portal is the last uplink."""
    url, _, token = os.environ.get(onsite.INTAKE_VARIABLE, "").partition("#")
    if not url:
        return config
    if not config.uplinks:
        raise PitlampError("on-site mode needs an uplink: users and tiers come from the centre")
    if onsite.UPLINK_NAME in config.cursors:
        raise PitlampError(f"the uplink name {onsite.UPLINK_NAME!r} is the portal's; use another")
    portal = {"name": onsite.UPLINK_NAME, "url": url, "enrolment_token": token}
    uplinks = [*config.uplinks, PortalUplink.model_validate(portal)]
    return config.model_copy(update={"uplinks": uplinks})
