"""E-mail, through the operator's SMTP server."""

import smtplib
import ssl
from contextlib import closing, suppress
from datetime import datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime
from typing import NamedTuple
from uuid import UUID

from pitlamp_services.notify.failure import SECONDS_TO_ANSWER, DeliveryError, connection_failure
from pitlamp_services.notify.messages import Message, body, subject, with_link
from pitlamp_services.settings import Settings

NOT_SET_UP = "the operator has not set up e-mail (PITLAMP_SMTP_HOST)"
_USUAL_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class Content(NamedTuple):
    subject: str
    text: str
    pdf: tuple[str, bytes] | None = None
    """The name and the bytes of an attachment."""


def send(message: Message, address: str, settings: Settings) -> None:
    text = with_link(f"{subject(message)}\n\n{body(message)}", settings.public_url)
    send_content(Content(subject(message), text), message.id, message.time, address, settings)


def send_content(
    content: Content, message_id: UUID, time: datetime, address: str, settings: Settings
) -> None:
    if not (settings.smtp_host and settings.smtp_from):
        raise DeliveryError(NOT_SET_UP)
    letter = _letter(content, message_id, time, settings.smtp_from, address)
    try:
        with closing(_connect(settings.smtp_host, settings)) as server:
            _secure_and_sign_in(server, settings)
            server.send_message(letter, settings.smtp_from, [address])
            with suppress(OSError):  # it has been accepted, whatever happens now
                server.quit()
    except smtplib.SMTPRecipientsRefused:
        raise DeliveryError("the mail server refused your address") from None
    except smtplib.SMTPResponseException as error:
        raise DeliveryError(f"the mail server answered {error.smtp_code}") from None
    except smtplib.SMTPNotSupportedError:
        raise DeliveryError("the mail server lacks STARTTLS, AUTH or SMTPUTF8") from None
    except OSError as error:
        raise connection_failure(error) from None


def _letter(
    content: Content, message_id: UUID, time: datetime, sender: str, address: str
) -> EmailMessage:
    letter = EmailMessage(SMTP)
    letter["From"] = sender
    letter["To"] = address
    # `=?` opens an encoded word, which would be decoded, line breaks and all.
    letter["Subject"] = " ".join(content.subject.splitlines()).replace("=?", "= ?")
    letter["Date"] = format_datetime(time)
    letter["Message-ID"] = f"<{message_id.hex}@{sender.rpartition('@')[2]}>"
    letter["Auto-Submitted"] = "auto-generated"
    letter.set_content(content.text, cte="quoted-printable")
    if content.pdf:
        name, pdf = content.pdf
        letter.add_attachment(pdf, maintype="application", subtype="pdf", filename=name)
    return letter


def smtp_port(settings: Settings) -> int:
    return settings.smtp_port or _USUAL_PORTS[settings.smtp_security]


def _connect(host: str, settings: Settings) -> smtplib.SMTP:
    port = smtp_port(settings)
    if settings.smtp_security == "tls":
        return smtplib.SMTP_SSL(host, port, timeout=SECONDS_TO_ANSWER, context=_trust(settings))
    return smtplib.SMTP(host, port, timeout=SECONDS_TO_ANSWER)


def _secure_and_sign_in(server: smtplib.SMTP, settings: Settings) -> None:
    if settings.smtp_security == "starttls":
        server.starttls(context=_trust(settings))
    if settings.smtp_user and settings.smtp_password:
        server.login(settings.smtp_user, settings.smtp_password.get_secret_value())


def _trust(settings: Settings) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=settings.smtp_ca_file)
