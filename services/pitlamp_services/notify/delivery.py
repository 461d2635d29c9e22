"""Empties the outbox. Any number of workers may do so at once."""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import psycopg

from pitlamp_services.database import Pool
from pitlamp_services.notify import chat, claims, mail, outbox, screening, webhooks
from pitlamp_services.notify.claims import Claim
from pitlamp_services.notify.destinations import Kind
from pitlamp_services.notify.failure import DeliveryError
from pitlamp_services.settings import Settings

log = logging.getLogger(__name__)

SENDERS = 16  # more than one user has channels, so that nobody's dead ones can occupy them all
_POLL_SECONDS = 1.0
_TIDY_SECONDS = 3600


def deliver_until(stop: threading.Event, pool: Pool, settings: Settings) -> None:
    next_tidy = 0.0
    busy: set[Future[None]] = set()
    with ThreadPoolExecutor(SENDERS, thread_name_prefix="notify") as senders:
        while not stop.is_set():
            busy = {sender for sender in busy if not sender.done()}
            try:
                with pool.connection() as db:
                    screening.hold_drop_or_release(db)
                    while len(busy) < SENDERS and (claim := claims.claim_next(db)):
                        busy.add(senders.submit(_keep_sending, claim, stop, pool, settings))
                    if time.monotonic() >= next_tidy:
                        outbox.forget_old(db)
                        next_tidy = time.monotonic() + _TIDY_SECONDS
            except psycopg.Error as error:
                log.warning("notifications must wait for the database: %s", error)
            except Exception:
                log.exception("notifications could not be taken from the outbox")
            stop.wait(_POLL_SECONDS)


def deliver(claim: Claim, stop: threading.Event, pool: Pool, settings: Settings) -> None:
    """Try once. The outcome waits for the database, since forgetting it means sending again."""
    failure = _attempt(claim, settings)
    if failure:
        log.warning("channel %d was not notified: %s", claim.recipient.channel_id, failure)
    while True:
        try:
            with pool.connection() as db:
                if failure:
                    claims.record_failure(db, claim, failure)
                else:
                    claims.record_success(db, claim)
            return
        except psycopg.OperationalError as error:
            log.warning("a notification's outcome must wait for the database: %s", error)
            if stop.wait(_POLL_SECONDS):
                return


def _keep_sending(first: Claim, stop: threading.Event, pool: Pool, settings: Settings) -> None:
    """Goes on to whatever else is ready, so that a burst does not leave at one message a poll."""
    claim: Claim | None = first
    try:
        while claim:
            deliver(claim, stop, pool, settings)
            if stop.is_set():
                return
            with pool.connection() as db:
                claim = claims.claim_next(db)
    except psycopg.Error as error:
        log.warning("notifications must wait for the database: %s", error)
    except Exception:
        log.exception("a sender of notifications stopped")


def _attempt(claim: Claim, settings: Settings) -> str | None:
    """What went wrong, if anything."""
    message, to = claim.message, claim.recipient
    try:
        match to.kind:
            case Kind.EMAIL:
                mail.send(message, to.email, settings)
            case Kind.WEBHOOK:
                webhooks.send(message, to.url, to.signing_secret, settings.notify_allowed_networks)
            case Kind.CHAT:
                chat.send(message, to.url, settings)
    except DeliveryError as error:
        return str(error)
    except Exception as error:  # its text might quote a secret
        return f"sending failed unexpectedly ({type(error).__name__})"
    return None
