"""Who hears of a support message by e-mail, and in what words.

A worker finds the recipients, since the author's own views do not hold the other side's users.
"""

from collections.abc import Callable, Iterator
from zoneinfo import ZoneInfo

from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.access.policy import Role
from pitlamp_services.database import Connection
from pitlamp_services.notify.letters import Letter
from pitlamp_services.notify.mail import Content
from pitlamp_services.portal import languages
from pitlamp_services.settings import Settings
from pitlamp_services.support_requests import tickets
from pitlamp_services.support_requests.tickets import SupportRequest


def queue_new(db: Connection) -> None:
    with db.transaction():
        new = db.execute(
            "UPDATE support_messages SET is_announced = true WHERE id IN ("
            " SELECT id FROM support_messages WHERE NOT is_announced FOR UPDATE SKIP LOCKED"
            ") RETURNING id, request_id, user_id"
        )
        for message in new.fetchall():
            request = tickets.get(db, message.request_id)
            for user_id, language in _recipients(db, request, message.id).items():
                if user_id != message.user_id:
                    db.execute(
                        "INSERT INTO letters (user_id, site_id, language, support_message_id)"
                        " VALUES (%s, %s, %s, %s)",
                        [user_id, request.site_id, language, message.id],
                    )


def _recipients(db: Connection, request: SupportRequest, message_id: int) -> dict[int, str]:
    """Each user's id, and the language in which they last wrote here."""
    query = f"""
        SELECT users.id, role, (
            SELECT language FROM support_messages WHERE request_id = %s AND user_id = users.id
            ORDER BY support_messages.id DESC LIMIT 1
        ) AS language
        FROM users, sites WHERE sites.id = %s AND {MAY_SEE_SITE}
    """
    users = db.execute(query, [request.id, request.site_id]).fetchall()
    by_role = {role: [user for user in users if user.role == role] for role in Role}
    customers = [user for user in users if user.language and Role(user.role).is_customer]
    staff = [user for user in users if user.language and not Role(user.role).is_customer]

    if any(each.id == message_id and not each.is_from_customer for each in request.messages[1:]):
        chosen = customers or by_role[Role.CUSTOMER_ADMIN]
    else:
        chosen = staff + (by_role[Role.SERVICE_ENGINEER] or by_role[Role.MANUFACTURER_ADMIN])
    return {user.id: user.language or languages.ENGLISH for user in chosen}


def write(db: Connection, letter: Letter, settings: Settings) -> Content | None:
    """None if its reader may no longer see the site."""
    query = "SELECT request_id, author, text FROM support_messages WHERE id = %s"
    message = db.execute(query, [letter.support_message_id]).fetchone()
    if message is None:
        return None

    _ = languages.translator(letter.language, settings.locales)
    request = tickets.get(db, message.request_id)
    about = ", ".join(filter(None, (request.site, request.asset, _(request.code))))
    subject = f"{_('Support request {number}', number=request.id)}: {about}"
    lines = [
        _("{author} wrote:", author=message.author),
        *(f"> {line}" for line in message.text.splitlines()),
        "",
        *_context_lines(request, _),
        "",
        _("Please answer in the portal. Replies to this e-mail are not read."),
    ]
    if settings.public_url:
        lines.append(f"{settings.public_url.rstrip('/')}/support/{request.id}")
    return Content(f"[{settings.brand_name}] {subject}", "\n".join(lines))


def _context_lines(request: SupportRequest, _: Callable[..., str]) -> Iterator[str]:
    alarm = request.context.alarm
    raised_at = alarm.raised_at.astimezone(ZoneInfo(request.zone))
    yield f"{_(alarm.code)} ({raised_at:%Y-%m-%d %H:%M %Z}): {_(alarm.explanation)}"
    if alarm.finding:
        yield alarm.finding
    yield _("What to do: {advice}", advice=_(alarm.advice))
    if alarm.part:
        yield _("Part: {part}", part=_(alarm.part))
    if others := request.context.other_alarms:
        yield f"{_('Other open alarms')}: {', '.join(_(other.code) for other in others)}"
