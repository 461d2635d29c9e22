"""Last month's report by e-mail, for users who have asked for it."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp_services.access.policy import Feature
from pitlamp_services.access.scoping import ACTING_USER
from pitlamp_services.access.visit import features_of
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Site
from pitlamp_services.notify.letters import Letter
from pitlamp_services.notify.mail import Content
from pitlamp_services.reports.days import Days, month_after, start_of
from pitlamp_services.reports.report import report_on
from pitlamp_services.reports.wording import Wording
from pitlamp_services.settings import Settings

_WAIT_FOR_LATE_DATA = timedelta(hours=6)


class Mailing(BaseModel):
    language: str
    due_at: datetime = Field(description="When the next report is sent.")


def mailing_for(db: Connection, site_id: int) -> Mailing | None:
    query = f"SELECT * FROM report_mailings WHERE site_id = %s AND user_id = {ACTING_USER}"
    return db.cursor(row_factory=class_row(Mailing)).execute(query, [site_id]).fetchone()


def switch_on(db: Connection, site: Site, language: str) -> None:
    month = datetime.now(ZoneInfo(site.zone)).date().replace(day=1)
    db.execute(
        f"INSERT INTO report_mailings VALUES ({ACTING_USER}, %s, %s, %s, %s)"
        " ON CONFLICT (user_id, site_id) DO UPDATE SET language = excluded.language",
        [site.id, language, month, _due_at(month, site.zone)],
    )
    audit.record_at_site(db, "monthly_report.switched_on", site.id, language=language)


def switch_off(db: Connection, site_id: int) -> None:
    query = f"DELETE FROM report_mailings WHERE site_id = %s AND user_id = {ACTING_USER}"
    if db.execute(query, [site_id]).rowcount:
        audit.record_at_site(db, "monthly_report.switched_off", site_id)


def queue_due(db: Connection) -> None:
    with db.transaction():
        mailings = db.execute(
            "SELECT user_id, site_id, language, month, zone FROM report_mailings"
            " JOIN sites ON sites.id = site_id WHERE due_at <= now()"
            " FOR UPDATE OF report_mailings SKIP LOCKED"
        )
        for due in mailings.fetchall():
            db.execute(
                "INSERT INTO letters (user_id, site_id, language, month) VALUES (%s, %s, %s, %s)"
                " ON CONFLICT DO NOTHING",
                [due.user_id, due.site_id, due.language, due.month],
            )
            following = month_after(due.month)
            db.execute(
                "UPDATE report_mailings SET month = %s, due_at = %s"
                " WHERE user_id = %s AND site_id = %s",
                [following, _due_at(following, due.zone), due.user_id, due.site_id],
            )


def write(db: Connection, letter: Letter, settings: Settings) -> Content | None:
    """None if its reader no longer wants the report, or may not have it."""
    site = registry.find_site(db, letter.site_id)
    if not (site and letter.month and mailing_for(db, site.id)):
        return None
    if Feature.OVERVIEW not in features_of(db, site.id):
        return None

    days = Days(first_day=letter.month, last_day=month_after(letter.month) - timedelta(1))
    report = report_on(db, site, days)
    words = Wording(report, letter.language, settings)
    _ = words.translate
    subject = f"{_('Health report')}: {site.name}, {letter.month:%Y-%m}"
    lines = [
        subject,
        words.period(),
        "",
        *(f"{name}: {value}" for name, value in words.site_figures()),
        "",
        _("The full report is attached. You can switch this e-mail off on the report's page."),
    ]
    if settings.public_url:
        lines.append(f"{settings.public_url.rstrip('/')}/sites/{site.id}/report")
    from pitlamp_services.reports import pdf  # reportlab is slow to import

    attachment = pdf.file_name(report), pdf.as_pdf(report, letter.language, settings)
    return Content(f"[{settings.brand_name}] {subject}", "\n".join(lines), attachment)


def _due_at(month: date, zone: str) -> datetime:
    return start_of(month_after(month), ZoneInfo(zone)) + _WAIT_FOR_LATE_DATA
