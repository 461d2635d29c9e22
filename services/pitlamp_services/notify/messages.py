"""What a message says: as JSON for programs, and as plain text for people."""

import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal
from uuid import UUID

from pydantic import AfterValidator, BaseModel

MOST_ALARMS_LISTED = 100
_LONGEST_SUBJECT = 200
_LONGEST_CHAT_TEXT = 1700  # with a link, within the 2,000 characters that Discord takes

# Each service escapes differently, and mentions not at all. Full-width twins mean nothing to any.
_MARKUP_TWINS = {ord(mark): ord(mark) + 0xFEE0 for mark in "<>&*_~`[]@#|\\$"}

_Time = Annotated[datetime, AfterValidator(lambda time: time.astimezone(UTC))]


class Alarm(BaseModel):
    id: int
    site_id: int
    site: str
    edge: str
    asset_id: int | None
    asset: str | None
    code: str
    severity: Literal["amber", "red"]
    explanation: str
    finding: str
    advice: str
    part: str | None
    raised_at: _Time
    cleared_at: _Time | None
    acknowledged_at: _Time | None


@dataclass(frozen=True)
class Message:
    id: UUID
    time: datetime
    is_digest: bool
    after_minutes: int | None
    total: int
    alarms: list[Alarm]


class PayloadData(BaseModel):
    total: int
    after_minutes: int | None
    alarms: list[Alarm]


class Payload(BaseModel):
    version: Literal[1] = 1
    type: str
    timestamp: _Time
    data: PayloadData


def payload(message: Message) -> bytes:
    event = "digest" if message.is_digest else "escalated" if message.after_minutes else "raised"
    data = PayloadData(
        total=message.total, after_minutes=message.after_minutes, alarms=message.alarms
    )
    content = Payload(type=f"alarm.{event}", timestamp=message.time, data=data)
    return content.model_dump_json().encode()


def subject(message: Message) -> str:
    if message.is_digest:
        headline = f"{message.total} {'alarm' if message.total == 1 else 'alarms'} arrived late"
    else:
        headline = _headline(message.alarms[0])
    prefix = "Unacknowledged: " if message.after_minutes else ""
    return _shortened(_one_line(prefix + headline), _LONGEST_SUBJECT)


def body(message: Message) -> str:
    lines = _digest_lines(message) if message.is_digest else _alarm_lines(message.alarms[0])
    return "\n".join(_one_line(line) for line in lines if line)


def chat_text(message: Message) -> str:
    inert = f"{subject(message)}\n{body(message)}".translate(_MARKUP_TWINS)
    return _shortened(inert.replace("://", "\N{FULLWIDTH COLON}//"), _LONGEST_CHAT_TEXT)


def with_link(text: str, public_url: str | None) -> str:
    return f"{text}\n\n{public_url}" if public_url else text


def _headline(alarm: Alarm) -> str:
    place = f"{alarm.site}, {alarm.asset or alarm.edge}"
    return f"{alarm.severity.capitalize()} alarm at {place}: {alarm.explanation}"


def _alarm_lines(alarm: Alarm) -> list[str]:
    details = {
        "Alarm": f"{alarm.explanation} ({alarm.code})",
        "Finding": alarm.finding,
        "Advice": alarm.advice,
        "Part": alarm.part,
        "Raised": _period(alarm),
    }
    return [f"{label}: {text}" for label, text in details.items() if text]


def _digest_lines(message: Message) -> list[str]:
    lines = [f"{_headline(alarm)} ({_period(alarm)})" for alarm in message.alarms]
    unlisted = message.total - len(lines)
    return [*lines, f"And {unlisted} more." if unlisted else ""]


def _period(alarm: Alarm) -> str:
    end = f"cleared {alarm.cleared_at:%Y-%m-%d %H:%M} UTC" if alarm.cleared_at else "still active"
    return f"{alarm.raised_at:%Y-%m-%d %H:%M} UTC, {end}"


def _one_line(text: str) -> str:
    """Without line breaks, or the controls that reorder and hide text."""
    visible = (" " if unicodedata.category(each) in ("Cc", "Cf") else each for each in text)
    return " ".join("".join(visible).split())


def _shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
