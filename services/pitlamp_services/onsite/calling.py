"""The site's side of an exchange. The edge carries the call, and brings the answer."""

import logging
from datetime import timedelta

from psycopg.types.json import Jsonb

from pitlamp.errors import PitlampError
from pitlamp.onsite import Message, Outgoing
from pitlamp_services.database import Connection, one_row
from pitlamp_services.fleet import registry
from pitlamp_services.historian import retention
from pitlamp_services.onsite import deeds, mail, replica
from pitlamp_services.onsite.messages import Answer, Audited, Call, Deed, UpkeepCopy

log = logging.getLogger(__name__)

_DAYS_OF_SAMPLES = 90
"""So that the PC's disk does not fill. Rollups stay."""


class CentresDatabaseError(PitlampError):
    pass


def found_portal(db: Connection) -> int:
    """Gives the one edge's id. Its samples are stored before the centre has given it a name."""
    with db.transaction():
        if portal := db.execute("SELECT edge_id FROM onsite_portal").fetchone():
            return int(portal.edge_id)
        if db.execute("SELECT FROM sites UNION ALL SELECT FROM users LIMIT 1").rowcount:
            raise CentresDatabaseError(
                "this database is a centre's; give the site's portal a --data-dir of its own"
            )
        edge = registry.ensure_edge(db, registry.ensure_site(db, "Customer", "This site"), "edge")
        retention.keep_for(db, _DAYS_OF_SAMPLES)
        db.execute("INSERT INTO onsite_portal VALUES (%s)", [edge.id])
        return edge.id


def next_call(db: Connection) -> Outgoing:
    portal = one_row(db, "SELECT * FROM onsite_portal")
    items = mail.unsent(db, portal.edge_id) if portal.state == "allowed" else []
    call = Call(version=1, have=portal.digests, items=items, received=portal.received)
    return Outgoing(
        call=Message(call.model_dump(mode="json", exclude_defaults=True)),
        has_news=bool(portal.received or (items and not portal.centre_is_full))
        or portal.state == "awaited",
    )


def take_answer(db: Connection, answer: Answer) -> None:
    with db.transaction():
        portal = one_row(db, "SELECT * FROM onsite_portal FOR UPDATE")
        if not answer.is_allowed:
            state = "not_allowed"
        elif answer.site and portal.identity not in (None, answer.site.identity):
            state = "other_edge"
        else:
            state = "allowed"

        if state == "allowed":
            _take_copy(db, portal.edge_id, answer)
            _take_mail(db, portal.edge_id, answer)
        else:
            replica.take_people(db, replica.NOBODY)
            db.execute("UPDATE onsite_portal SET digests = '{}', received = '{}'")
        db.execute("UPDATE onsite_portal SET (state, heard_at) = (%s, now())", [state])
    # Apart, as each waits for a worker's lock, and the worker may wait for the other's.
    with db.transaction():
        deeds.apply_waiting(db, portal.edge_id)
    with db.transaction():
        if upkeep := one_row(db, "SELECT upkeep FROM onsite_portal").upkeep:
            replica.take_upkeep(db, portal.edge_id, UpkeepCopy.model_validate(upkeep))
    if state != portal.state:
        log.info("the centre has answered the site's portal: %s", state.replace("_", " "))


def shut_out(db: Connection) -> None:
    db.execute("UPDATE onsite_portal SET state = 'shut_out'")


def _take_copy(db: Connection, edge_id: int, answer: Answer) -> None:
    if answer.site:
        replica.take_site(db, answer.site)
    if answer.people:
        replica.take_people(db, answer.people)
    if answer.configuration:
        replica.take_configuration(db, edge_id, answer.configuration)
    if answer.upkeep:
        db.execute("UPDATE onsite_portal SET upkeep = %s", [answer.upkeep.model_dump_json()])
    db.execute("UPDATE onsite_portal SET digests = digests || %s", [Jsonb(answer.digests)])


def _take_mail(db: Connection, edge_id: int, answer: Answer) -> None:
    def keep(body: Deed | Audited) -> None:
        if not isinstance(body, Audited):
            deeds.keep(db, edge_id, body, timedelta(0))  # the centre has dated it by this clock

    mail.delivered(db, edge_id, answer.received)
    db.execute(
        "UPDATE onsite_portal SET (received, centre_is_full) = (%s, %s)",
        [mail.take(db, edge_id, answer.items, keep), answer.is_full],
    )
