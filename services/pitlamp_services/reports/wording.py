"""A report's sentences and figures in the reader's language, for the page and the PDF alike."""

from datetime import datetime
from math import floor
from zoneinfo import ZoneInfo

from babel.numbers import format_decimal, format_percent

from pitlamp_services.health.lives import Life
from pitlamp_services.health.timelines import Reliability
from pitlamp_services.portal import languages
from pitlamp_services.reports.report import AlarmGroup, AssetReport, HealthReport
from pitlamp_services.settings import Settings

Figures = list[tuple[str, str]]


class Wording:
    def __init__(self, report: HealthReport, language: str, settings: Settings) -> None:
        self.translate = languages.translator(language, settings.locales)
        self._report = report
        self._locale = languages.formats_of(language)

    def period(self) -> str:
        _, report = self.translate, self._report
        return _(
            "{first} to {last}, time zone {zone} ({hours} hours)",
            first=report.first_day,
            last=report.last_day,
            zone=report.site.zone,
            hours=self._number(report.hours, 1),
        )

    def site_figures(self) -> Figures:
        _, standing = self.translate, self._report.standing
        check = str(standing.next_health_check or _("None planned"))
        if standing.is_health_check_overdue:
            check = _("{day} (overdue)", day=check)
        subscription = _("{tier} until {day}", tier=standing.tier, day=standing.covered_until)
        return [
            *self._reliability(self._report.reliability),
            (_("Subscription"), subscription if standing.tier else _("No subscription")),
            (_("Next health check"), check),
        ]

    def asset_figures(self, asset: AssetReport) -> Figures:
        _ = self.translate
        return [
            *self._reliability(asset.reliability),
            (_("Hours in fault"), self._number(asset.reliability.hours.get("red", 0), 1)),
            (_("Hours unknown"), self._number(asset.hours_unknown, 1)),
        ]

    def occurrences(self, alarm: AlarmGroup) -> str:
        _, time = self.translate, self._moment(alarm.first_raised_at)
        once = _("Once, at {time}.", time=time)
        often = _("{count} times, first at {time}.", count=alarm.count, time=time)
        ending = _("Still active.") if alarm.is_active else _("It has cleared.")
        return f"{once if alarm.count == 1 else often} {ending}"

    def remedy(self, alarm: AlarmGroup) -> str:
        _ = self.translate
        advice = _("What to do: {advice}", advice=_(alarm.advice))
        return f"{advice} {_('Part: {part}', part=_(alarm.part))}" if alarm.part else advice

    def life(self, life: Life) -> str:
        _ = self.translate
        part = f"{_(life.part)} ({life.order_code})" if life.order_code else _(life.part)
        if life.remaining_days is None:
            return f"{part}: {_('no forecast yet')}"
        if life.remaining_days > 730 and not life.is_due:
            years = self._number(life.remaining_days / 365)
            return f"{part}: {_('about {years} years left', years=years)}"
        text = _("about {days} days left", days=self._number(life.remaining_days))
        if life.low_days is not None and life.high_days is not None:
            low, high = self._number(life.low_days), self._number(life.high_days)
            text += f" ({_('probably {low} to {high}', low=low, high=high)})"
        return f"{part}: {text}. {_('Order it now.')}" if life.is_due else f"{part}: {text}"

    def notes(self) -> list[str]:
        _ = self.translate
        return [
            _("In a timeline, low is healthy, middle needs attention, tall is a fault."),
            _("Gaps are unknown time, which does not count towards availability."),
            _(
                "Remaining life and the subscription are as of {time}.",
                time=self._moment(self._report.made_at),
            ),
        ]

    def _reliability(self, reliability: Reliability) -> Figures:
        _, share = self.translate, reliability.availability
        # Rounded down, so that 100% means that there was no fault at all.
        shown = (
            _("Unknown")
            if share is None
            else format_percent(
                floor(round(share * 1000, 6)) / 1000,
                locale=self._locale,
                decimal_quantization=False,
            )
        )
        return [(_("Availability"), shown), (_("Failures"), str(reliability.failures))]

    def _number(self, number: float, decimals: int = 0) -> str:
        return format_decimal(round(number, decimals), locale=self._locale)

    def _moment(self, moment: datetime) -> str:
        return f"{moment.astimezone(ZoneInfo(self._report.site.zone)):%Y-%m-%d %H:%M %Z}"
