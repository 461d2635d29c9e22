"""What a network does to one batch."""

import socket
import threading
import time

_LOGIN_PAGE = b"<html><body><h1>Welcome</h1><form>Accept the terms to go on</form></body></html>"


def acknowledgement_lost(site, random):
    def mischief(exchange):
        status, headers, body = exchange.forward()
        if status != 200:  # the edge must hear a refusal, or it would never be acknowledged
            exchange.answer(status, headers, body)
        exchange.hang_up()
        return status == 200

    yield from _suffered(site, mischief)


def batch_repeated_late(site, random):
    """It is held up on its way, and arrives after the edge's second try."""

    def mischief(exchange):
        has_overtaken = site.delivers()
        exchange.hang_up()
        exchange.connection.shutdown(socket.SHUT_RDWR)
        while not has_overtaken():
            time.sleep(0.05)
        exchange.forward()
        return True

    yield from _suffered(site, mischief)


def half_open(site, random):
    """The far end has gone, and says so only after a while."""
    yield from _suffered(site, _silence(random.uniform(0.1, 1), random.random() < 0.5))


def half_open_for_good(site, random):
    """Only the edge's own timeout, of a minute, ends this."""
    yield from _suffered(site, _silence(None, random.random() < 0.5))


def captive_portal(site, random):
    """It answers 200 with its page, with empty JSON, or with what the centre said last."""
    kind, body = random.choice(
        [("text/html", _LOGIN_PAGE), ("application/json", b"{}"), ("application/json", None)]
    )

    def mischief(exchange):
        exchange.answer(200, {"content-type": kind}, body or site.link.last_acknowledgement)
        return True

    yield from _suffered(site, mischief)


def _silence(seconds, does_arrive):
    def mischief(exchange):
        if does_arrive:
            exchange.forward()
        exchange.stay_silent(seconds)
        exchange.hang_up()
        return True

    return mischief


def _suffered(site, mischief):
    done = threading.Event()

    def noted(exchange):
        if mischief(exchange):
            done.set()
        return done.is_set()

    site.link.mischief = noted
    yield done.is_set
