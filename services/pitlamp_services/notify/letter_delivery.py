"""Fills and empties the outbox of letters. Any number of workers may do so at once."""

import logging
import threading

import psycopg

from pitlamp_services.access import scoping
from pitlamp_services.database import Pool
from pitlamp_services.notify import letters, mail
from pitlamp_services.notify.failure import DeliveryError
from pitlamp_services.notify.letters import Letter
from pitlamp_services.reports import monthly
from pitlamp_services.settings import Settings
from pitlamp_services.support_requests import announcing

log = logging.getLogger(__name__)

_POLL_SECONDS = 2.0


def send_letters_until(stop: threading.Event, pool: Pool, settings: Settings) -> None:
    while not stop.is_set():
        try:
            while not stop.is_set() and send_next(pool, settings):
                pass
        except psycopg.Error as error:
            log.warning("letters must wait for the database: %s", error)
        except Exception:
            log.exception("letters could not be taken from the outbox")
        stop.wait(_POLL_SECONDS)


def send_next(pool: Pool, settings: Settings) -> bool:
    """Try one letter once. False if none is due."""
    with pool.connection() as db:
        monthly.queue_due(db)
        announcing.queue_new(db)
        letter = letters.claim_next(db)
    if letter is None:
        return False

    try:
        content = _written(letter, pool, settings) if settings.smtp_host else None
        if content:
            mail.send_content(content, letter.id, letter.created_at, letter.email, settings)
    except Exception as error:  # the text of any but a DeliveryError might quote a secret
        cause = str(error) if isinstance(error, DeliveryError) else type(error).__name__
        log.warning("a letter to user %d was not sent: %s", letter.user_id, cause)
        with pool.connection() as db:
            letters.record_failure(db, letter, cause)
    else:
        with pool.connection() as db:
            letters.finish(db, letter, "sent" if content else "dropped")
    return True


def _written(letter: Letter, pool: Pool, settings: Settings) -> mail.Content | None:
    """From its reader's own views, so it holds only what they may see now."""
    with pool.connection() as db, db.transaction():
        scoping.confine(db, letter.user_id)
        write = monthly.write if letter.month else announcing.write
        return write(db, letter, settings)
