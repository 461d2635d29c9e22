import json
import logging
import socket
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address, ip_network
from uuid import uuid4

import pytest
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.slack import NotifySlack
from apprise.plugins.telegram import NotifyTelegram
from standardwebhooks import Webhook

from pitlamp.errors import PitlampError
from pitlamp_services.access import scoping
from pitlamp_services.access.policy import Role
from pitlamp_services.audit import log as audit
from pitlamp_services.database import connection_pool
from pitlamp_services.fleet import registry
from pitlamp_services.identity import users
from pitlamp_services.notify import channels, chat, claims, delivery, history, mail, screening
from pitlamp_services.notify.addresses import is_permitted
from pitlamp_services.notify.destinations import Kind, checked_destination
from pitlamp_services.notify.failure import DeliveryError
from pitlamp_services.notify.messages import Alarm, Message
from pitlamp_services.notify.outbox import announce, forget_old
from pitlamp_services.notify.posting import post_json
from pitlamp_services.refusals import RefusalError
from pitlamp_services.settings import Settings, load_settings
from tests.support.fleet import stocked_site
from tests.support.people import refusal
from tests.support.processes import pitlamp
from tests.support.recipients import localhost_tls, mail_server, web_server
from tests.support.waiting import eventually

LOOPBACK = [ip_network("127.0.0.1/32")]
SHELVE = "UPDATE alarms SET shelved_until = now() + interval '1 hour'"
MAINTAIN = """
    INSERT INTO maintenance (site_id, starts_at, ends_at, reason, author)
    SELECT id, now() - interval '1 hour', now() + interval '1 hour', '', '' FROM sites
"""
SUPPRESSIONS = {
    "shelved": (SHELVE, "UPDATE alarms SET shelved_until = now()"),
    "maintenance": (MAINTAIN, "UPDATE maintenance SET ends_at = now()"),
}


@pytest.fixture(autouse=True)
def lookups(monkeypatch):
    """Every name that is resolved. None but loopback's can be."""
    resolve, names = socket.getaddrinfo, []

    def only_loopback(host, *details, **named):
        names.append(host)
        if host not in ("127.0.0.1", "localhost"):
            raise socket.gaierror
        return resolve("127.0.0.1", *details, **named)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("no_proxy", "*")
    return names


@pytest.fixture
def hooks():
    with web_server() as server:
        yield server


@pytest.fixture
def mailbox():
    with mail_server() as mailbox:
        yield mailbox


def mail_settings(mailbox, **changes):
    usual = {"smtp_host": "localhost", "smtp_port": mailbox.port, "smtp_from": "lamp@example.org"}
    return Settings(**usual, **changes)


@pytest.fixture
def settings(mailbox):
    return mail_settings(mailbox, smtp_security="none", notify_allowed_networks=LOOPBACK)


class Pit:
    """A site, one of its customer's users, and an outbox that is emptied on demand."""

    def __init__(self, db, pool, settings, hooks):
        self.db, self.pool, self.settings, self.hooks = db, pool, settings, hooks
        self.site = stocked_site(db, "Coal Ltd", "Pit")
        self.user = self.new_user("customer_viewer")

    def new_user(self, role, organisation="Coal Ltd"):
        is_customer = Role(role).is_customer
        customer = registry.organisation_named(self.db, organisation).id if is_customer else None
        email = f"{uuid4().hex}@example.org"
        return users.add(self.db, users.NewUser(email=email, role=role, organisation_id=customer))

    def channel(self, kind="webhook", path="/hook", user=None, **choices):
        url = self.hooks.url + path if kind == "webhook" else None
        new = channels.NewChannel(**{"kind": kind, "url": url} | choices)
        return channels.add(self.db, user or self.user, new, self.settings)

    def alarm(self, severity="red", minutes_old=0):
        query = """
            INSERT INTO alarms (site_id, edge_id, asset_id, code, severity, explanation, advice,
                began_at, raised_at, last_raised_at)
            SELECT %s, %s, %s, 'hot', %s, 'Too hot', 'Check the fan', time, time, time
            FROM (SELECT now() - make_interval(mins => %s) AS time) AS raised RETURNING id
        """
        with self.db.transaction():
            alarm_id = self.db.execute(query, [*self.site[:3], severity, minutes_old]).fetchone().id
            announce(self.db, [alarm_id])
        return alarm_id

    def let_pass(self, minutes):
        back = [timedelta(minutes=minutes)]
        self.db.execute("UPDATE notifications SET due_at = due_at - %s", back)
        self.db.execute("UPDATE notifications SET first_tried_at = first_tried_at - %s", back)
        self.db.execute("UPDATE notification_channels SET free_at = free_at - %s", back)

    def deliver(self):
        screening.hold_drop_or_release(self.db)
        while claim := claims.claim_next(self.db):
            delivery.deliver(claim, threading.Event(), self.pool, self.settings)
        return self.states()

    def deliveries(self):
        return history.newest(self.db, self.user.id, 1000)[::-1]

    def states(self):
        return [each.reason or each.state for each in self.deliveries()]

    def payloads(self):
        return [json.loads(post.body) for post in self.hooks.posts]

    @contextmanager
    def workers(self, count):
        stop = threading.Event()
        details = (stop, self.pool, self.settings)
        threads = [
            threading.Thread(target=delivery.deliver_until, args=details) for _ in range(count)
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            self.hooks.release.set()
            for thread in threads:
                thread.join()


@pytest.fixture
def pit(db, database_url, settings, hooks):
    with connection_pool(database_url, size=4) as pool:
        yield Pit(db, pool, settings, hooks)


def message_about(text):
    now = datetime.now(UTC)
    texts = dict.fromkeys(["site", "edge", "asset", "code", "explanation", "finding"], text)
    absent = dict.fromkeys(["part", "cleared_at", "acknowledged_at", "asset_id"])
    alarm = Alarm(id=1, site_id=1, severity="red", advice="", raised_at=now, **texts, **absent)
    return Message(uuid4(), now, False, None, 1, [alarm])


def test_an_alarm_is_sent_once_by_mail_and_by_signed_webhook(pit, hooks, mailbox):
    pit.channel("email")
    secret = pit.channel().signing_secret
    alarm_id = pit.alarm()
    assert pit.deliver() == ["sent", "sent"]
    announce(pit.db, [alarm_id])
    assert pit.deliver() == ["sent", "sent"]

    [letter], [post] = mailbox.letters, hooks.posts
    assert mailbox.envelopes == [[pit.user.email]]
    assert letter["Subject"] == "Red alarm at Pit, Pit pump: Too hot"
    assert "Advice: Check the fan" in letter.get_content()
    payload = Webhook(secret).verify(post.body, dict(post.headers))
    assert (payload["version"], payload["type"]) == (1, "alarm.raised")
    assert [alarm["id"] for alarm in payload["data"]["alarms"]] == [alarm_id]


def test_an_alarm_that_is_rolled_back_tells_nobody(pit):
    pit.channel()
    with pit.db.transaction(force_rollback=True):
        pit.alarm()
        assert pit.states() == ["waiting"]
    assert pit.deliver() == []


def test_channels_choose_by_site_and_severity(pit):
    other_site = registry.ensure_site(pit.db, "Coal Ltd", "Washery")
    pit.channel(site_id=other_site.id)
    every, red = pit.channel(site_id=pit.site.site_id), pit.channel(lowest_severity="red")
    amber_alarm, red_alarm = pit.alarm("amber"), pit.alarm("red")
    queued = {(each.channel_id, each.alarm_id) for each in pit.deliveries()}
    assert queued == {(every.id, amber_alarm), (every.id, red_alarm), (red.id, red_alarm)}


def test_exactly_those_who_see_the_site_are_told(pit, db):
    registry.ensure_site(db, "Gravel Ltd", "Quarry")
    everybody = [pit.new_user(role, firm) for role in Role for firm in ("Coal Ltd", "Gravel Ltd")]
    for user in everybody:
        pit.channel(user=user)
    for user in everybody[2], everybody[5]:  # an assignment counts only for an engineer
        db.execute("INSERT INTO site_assignments VALUES (%s, %s)", [user.id, pit.site.site_id])
    users.revoke(db, everybody[0])
    pit.alarm()

    def sees_site(user):
        with db.transaction():
            scoping.confine(db, user.id)
            return registry.find_site(db, pit.site.site_id) is not None

    told = [bool(history.newest(db, user.id, 1)) for user in everybody]
    assert told == [sees_site(user) for user in everybody]
    assert sum(told) == 4


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        ("UPDATE alarms SET cleared_at = now()", "sent"),
        ("UPDATE alarms SET acknowledged_at = now()", "acknowledged"),
        ("UPDATE alarms SET withdrawn_at = now()", "withdrawn"),
        ("UPDATE users SET revoked_at = now()", "no_access"),
        ("UPDATE users SET role = 'service_engineer', organisation_id = NULL", "no_access"),
    ],
)
def test_an_escalation_is_judged_when_it_is_due(pit, change, outcome):
    pit.channel(after_minutes=30)
    pit.alarm()
    pit.let_pass(20)
    assert pit.deliver() == ["waiting"]
    pit.db.execute(change)
    pit.let_pass(10)
    assert pit.deliver() == [outcome]
    assert [each["type"] for each in pit.payloads()] == ["alarm.escalated"] * (outcome == "sent")


@pytest.mark.parametrize("reason", SUPPRESSIONS)
def test_of_suppressed_alarms_only_those_still_active_are_sent_afterwards(pit, reason):
    begin, end = SUPPRESSIONS[reason]
    pit.channel()
    lasting, passing = pit.alarm(), pit.alarm()
    pit.db.execute(begin)
    assert claims.claim_next(pit.db) is None
    pit.db.execute("UPDATE alarms SET cleared_at = now() WHERE id IN (%s, %s)", [lasting, passing])
    assert pit.deliver() == [reason, reason]

    pit.db.execute("UPDATE alarms SET cleared_at = NULL, count = 2 WHERE id = %s", [lasting])
    pit.db.execute(end)
    assert pit.deliver() == ["sent", "cleared"]


def test_a_backlog_in_many_slow_batches_makes_one_digest(pit, mailbox):
    pit.channel()
    pit.channel("email")
    pit.db.execute("UPDATE edges SET last_contact_at = now(), current_at = now() - interval '1d'")
    for _ in range(3):
        for _ in range(35):
            pit.alarm(minutes_old=600)
        pit.let_pass(5)
        assert set(pit.deliver()) == {"waiting"}

    pit.db.execute("UPDATE edges SET current_at = now()")
    pit.alarm(minutes_old=20)
    pit.alarm()
    assert pit.deliver().count("sent") == 2
    pit.let_pass(1)
    assert set(pit.deliver()) == {"sent"}

    live, digest = pit.payloads()
    assert (live["type"], digest["type"]) == ("alarm.raised", "alarm.digest")
    assert (digest["data"]["total"], len(digest["data"]["alarms"])) == (106, 100)
    assert mailbox.letters[1]["Subject"] == "106 alarms arrived late"
    assert "And 6 more." in mailbox.letters[1].get_content()


def test_a_digest_does_not_wait_for_ever_and_is_retried_whole(pit, hooks):
    pit.channel()
    pit.db.execute("UPDATE edges SET last_contact_at = now(), current_at = now() - interval '1d'")
    pit.alarm(minutes_old=600)
    pit.alarm(minutes_old=500)
    for hooks.status in (503, 200):
        pit.let_pass(62)
        pit.deliver()
    assert [each["data"]["total"] for each in pit.payloads()] == [2, 2]


def test_a_wrong_clock_makes_an_alarm_neither_old_nor_new(pit):
    pit.channel()
    pit.db.execute("UPDATE edges SET clock_error = -3600")
    pit.alarm(minutes_old=60)
    pit.db.execute("UPDATE edges SET clock_error = 3600")
    pit.alarm(minutes_old=0)
    assert [each.in_digest for each in pit.deliveries()] == [False, True]


def test_a_failure_is_retried_under_the_same_id(pit, hooks, caplog):
    pit.channel(path="/hook?key=hush")
    pit.alarm()
    hooks.status = 503
    assert pit.deliver() == ["waiting"]
    assert pit.deliveries()[0].last_error == "the server answered 503"
    hooks.status = 204
    pit.let_pass(20)
    assert pit.deliver() == ["sent"]
    assert len({post.headers["webhook-id"] for post in hooks.posts}) == 1
    assert hooks.posts[0].path == "/hook?key=hush"
    assert "503" in caplog.text
    assert "hush" not in caplog.text


def test_a_message_is_given_up_after_a_day_and_forgotten_later(pit, hooks):
    pit.channel()
    pit.alarm()
    hooks.status = 500
    pit.deliver()
    pit.let_pass(24 * 60)
    forget_old(pit.db)
    assert pit.deliver() == ["failed"]
    pit.let_pass(91 * 24 * 60)
    forget_old(pit.db)
    assert pit.states() == []


def test_what_a_dead_worker_claimed_is_sent_when_its_lease_ends(pit):
    pit.channel()
    pit.alarm()
    assert claims.claim_next(pit.db)
    assert pit.deliver() == ["waiting"]
    pit.let_pass(2)
    assert pit.deliver() == ["sent"]


def test_several_workers_send_each_message_once_and_pass_a_slow_recipient(pit, hooks):
    pit.channel(path="/slow")
    for number in range(3):
        pit.channel(path=f"/{number}")
    for _ in range(8):
        pit.alarm()
    with pit.workers(3):
        eventually(lambda: pit.states().count("sent") == 24)
        hooks.release.set()
        eventually(lambda: set(pit.states()) == {"sent"})
    assert len(hooks.posts) == 32


def test_a_worker_outlasts_the_database_being_away(pit, databases, database_name, caplog):
    pit.channel(path="/slow")
    pit.alarm()
    pit.alarm()
    pit.pool.timeout = 0.2
    with pit.workers(1):
        eventually(lambda: pit.hooks.posts)
        databases.shut(database_name)
        pit.hooks.release.set()
        eventually(lambda: "outcome must wait for the database" in caplog.text)
        databases.reopen(database_name)
        eventually(lambda: len(pit.hooks.posts) == 2)
    assert len({post.headers["webhook-id"] for post in pit.hooks.posts}) == 2


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "0.0.0.0",
        "10.1.2.3",
        "172.16.0.9",
        "192.168.1.1",
        "169.254.1.1",
        "100.64.0.1",
        "224.0.0.1",
        "192.0.0.99",
        "255.255.255.255",
        "::",
        "::1",
        "fe80::1",
        "fd00::1",
        "fec0::1",
        "ff0e::1",
        "::ffff:10.1.2.3",
        "::ffff:11.0.0.1",
        "::10.1.2.3",
        "64:ff9b::a01:203",
        "2002:a01:203::",
        "2001::1",
    ],
)
def test_internal_addresses_are_not_permitted(address):
    assert not is_permitted(ip_address(address), [ip_network("10.9.0.0/16")])


@pytest.mark.parametrize("address", ["11.0.0.1", "2a00::1", "10.9.0.1", "::ffff:10.9.0.1"])
def test_public_and_allowed_addresses_are_permitted(address):
    assert is_permitted(ip_address(address), [ip_network("10.9.0.0/16")])


@pytest.mark.parametrize(
    ("kind", "url"),
    [
        ("webhook", ""),
        ("webhook", "ftp://example.org/"),
        ("webhook", "https://me:word@example.org/"),
        ("webhook", "https://example.org/a\r\nb"),
        ("webhook", "https://example.org:99999/"),
        ("webhook", "https://example..org/"),
        ("webhook", "http://[1]/"),
        ("webhook", "http://[::1]/"),
        ("chat", "json://example.org/"),
        ("chat", "discord://1/token?template=notes.json"),
        ("chat", "mmost://127.0.0.1/token"),
    ],
)
def test_unusable_urls_are_refused(kind, url):
    with pytest.raises(RefusalError):
        checked_destination(Kind(kind), url, [])


@pytest.mark.parametrize("form", ["http://localhost:{}/hook", "mmost://localhost:{}/token"])
def test_a_name_is_checked_at_sending(pit, hooks, form):
    pit.channel("chat" if "mmost" in form else "webhook", url=form.format(hooks.server_port))
    pit.alarm()
    pit.settings = Settings()
    assert (pit.deliver(), hooks.posts) == (["waiting"], [])
    assert "not allowed" in pit.deliveries()[0].last_error


def test_a_post_resolves_once_and_heeds_no_redirect_or_proxy(hooks, lookups, monkeypatch):
    hooks.status = 307
    monkeypatch.setenv("no_proxy", "")
    with web_server() as proxy, pytest.raises(DeliveryError, match="answered 307"):
        monkeypatch.setenv("http_proxy", proxy.url)
        post_json(f"http://localhost:{hooks.server_port}/hook", b"{}", {}, LOOPBACK)
    assert (lookups.count("localhost"), proxy.posts) == (1, [])
    assert [post.headers["Host"] for post in hooks.posts] == [f"localhost:{hooks.server_port}"]


def test_an_endless_answer_is_cut_off(hooks):
    with pytest.raises(DeliveryError):
        post_json(f"{hooks.url}/endless", b"{}", {}, LOOPBACK, seconds=0.2)


def test_a_webhooks_certificate_must_be_trusted_and_for_its_name(tmp_path, monkeypatch):
    context, certificate = localhost_tls(tmp_path)
    with web_server(context) as server:

        def post_to(host):
            post_json(f"https://{host}:{server.server_port}", b"{}", {}, LOOPBACK)

        with pytest.raises(DeliveryError, match="not trusted"):
            post_to("localhost")
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with pytest.raises(DeliveryError, match="not trusted"):
            post_to("127.0.0.1")
        post_to("localhost")
    assert len(server.posts) == 1


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_a_mail_servers_certificate_must_be_trusted(tmp_path, security):
    context, certificate = localhost_tls(tmp_path)
    login = {"smtp_user": "lamp", "smtp_password": "hush"} if security == "starttls" else {}
    with mail_server(**{security: context}) as mailbox:
        settings = mail_settings(mailbox, smtp_security=security, **login)
        with pytest.raises(DeliveryError, match="not trusted"):
            mail.send(message_about("hot"), "a@example.org", settings)
        trusting = settings.model_copy(update={"smtp_ca_file": certificate})
        mail.send(message_about("hot"), "a@example.org", trusting)
    assert len(mailbox.letters) == 1
    assert mailbox.logins == [(b"lamp", b"hush")] * bool(login)


def test_mail_is_not_sent_in_the_clear_by_default(mailbox):
    with pytest.raises(DeliveryError, match="STARTTLS"):
        mail.send(message_about("hot"), "a@example.org", mail_settings(mailbox))


def test_half_set_up_mail_is_named(monkeypatch):
    monkeypatch.setenv("PITLAMP_SMTP_HOST", "localhost")
    with pytest.raises(PitlampError, match="needs PITLAMP_SMTP_FROM"):
        load_settings()


@pytest.mark.parametrize("text", ["Süd\r\nBcc: b@example.org", "=?utf-8?q?a=0D=0ABcc:_b?="])
def test_a_devices_text_makes_no_mail_header(settings, mailbox, text):
    mail.send(message_about(text), "a@example.org", settings)
    [letter] = mailbox.letters
    assert (letter["Bcc"], letter.get_content_type()) == (None, "text/plain")
    assert "Bcc:" in letter["Subject"]


@pytest.mark.parametrize(
    "url",
    [
        "slack://T1/B2/hush",
        "discord://123/hush",
        "tgram://123:hush/-45",
        "mmost://127.0.0.1:{}/hush",
    ],
)
def test_chat_gets_text_without_markup(hooks, settings, monkeypatch, caplog, url):
    monkeypatch.setattr(NotifySlack, "webhook_url", hooks.url)
    monkeypatch.setattr(NotifyDiscord, "notify_url", hooks.url)
    monkeypatch.setattr(NotifyTelegram, "notify_url", f"{hooks.url}/bot")
    caplog.set_level(logging.DEBUG)
    url = url.format(hooks.server_port)
    message = message_about("@everyone <!here> [fan](http://example.org) *now*")
    assert "hush" not in checked_destination(Kind.CHAT, url, LOOPBACK)

    chat.send(message, url, settings)
    [post] = hooks.posts
    assert "hush" in post.path
    assert b"Red alarm at" in post.body
    for markup in (b"@everyone", b"<!here>", b"[fan]", b"http://example.org", b"*now*"):
        assert markup not in post.body

    hooks.status = 403
    with pytest.raises(DeliveryError):
        chat.send(message, url, settings)
    assert "hush" not in caplog.text


def test_users_manage_only_their_own_channels(pit, people, admin):
    viewer, path = people.signed_in("customer_viewer"), "/notifications/channels"
    added = viewer.send("POST", path, kind="webhook", url=f"{pit.hooks.url}/hush")
    secret = added.pop("signing_secret")
    assert (viewer.get(path), added["destination"]) == ([added], pit.hooks.url)

    pit.alarm()
    pit.hooks.status = 500
    pit.deliver()
    [tried] = viewer.get("/notifications/deliveries")
    assert (tried["state"], tried["last_error"]) == ("waiting", "the server answered 500")
    assert admin.get(path) == admin.get("/notifications/deliveries") == []
    assert refusal(admin.call("DELETE", f"{path}/{added['id']}")) == (404, "not_found")

    viewer.send("DELETE", f"{path}/{added['id']}")
    assert viewer.get(path) == viewer.get("/notifications/deliveries") == []
    entries = audit.newest(pit.db, 10, action="channel.")
    assert [(each.action, each.actor) for each in entries] == [
        ("channel.deleted", viewer.email),
        ("channel.added", viewer.email),
    ]
    assert "hush" not in str(entries)
    assert secret not in str(entries)


def test_channels_beyond_the_rules_are_refused(db, people):
    viewer, path = people.signed_in("customer_viewer"), "/notifications/channels"
    elsewhere = registry.ensure_site(db, "Gravel Ltd", "Quarry").id
    assert viewer.call("POST", path, kind="email", site_id=elsewhere).status_code == 404
    assert viewer.call("POST", path, kind="email", url="b@example.org").status_code == 422
    assert viewer.call("POST", path, kind="email", after_minutes=0).status_code == 422
    for _ in range(channels.MOST_CHANNELS):
        viewer.send("POST", path, kind="email")
    assert refusal(viewer.call("POST", path, kind="email")) == (409, "too_many_channels")


def test_the_operator_adds_and_lists_channels(pit, database_url):
    env = {"PITLAMP_DATABASE_URL": database_url}
    choices = ("--url", "-", "--site", "Pit", "--after-minutes", 15)
    add = ("admin", "notify", "add", pit.user.email, "webhook", *choices)
    assert pitlamp(*add, env=env, input="https://example.org/hush\n").stdout.startswith("whsec_")
    row = pitlamp("admin", "notify", "list", env=env).stdout.splitlines()[-1].split()
    assert row[1:] == [
        pit.user.email,
        "webhook",
        "https://example.org",
        "Pit",
        "amber",
        "15",
        "min",
    ]
