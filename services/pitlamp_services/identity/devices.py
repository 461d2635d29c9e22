"""A device is a MAC address that an administrator has assigned, and a key that it alone holds."""

from datetime import datetime
from typing import Annotated

from psycopg.rows import class_row
from pydantic import BaseModel, ConfigDict, Field

from pitlamp.model import Name
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.identity import links, users
from pitlamp_services.identity.macs import Mac
from pitlamp_services.identity.users import User
from pitlamp_services.refusals import found


class Device(BaseModel):
    id: int
    user_id: int
    mac: str
    label: str
    enrolled_at: datetime | None
    revoked_at: datetime | None


class NewDevice(BaseModel):
    model_config = ConfigDict(extra="forbid")

    mac: Annotated[Mac, Field(description="With colons, dashes, dots or nothing, in any case.")]
    label: Name = "Device"


_DEVICES = "SELECT id, user_id, mac::text, label, enrolled_at, revoked_at FROM devices"


def of_user(db: Connection, user_id: int) -> list[Device]:
    query = f"{_DEVICES} WHERE user_id = %s ORDER BY id"
    return db.cursor(row_factory=class_row(Device)).execute(query, [user_id]).fetchall()


def with_mac(db: Connection, user: User, mac: str) -> list[Device]:
    return [each for each in of_user(db, user.id) if each.mac == mac and not each.revoked_at]


def get(db: Connection, device_id: int) -> Device:
    cursor = db.cursor(row_factory=class_row(Device))
    return found(cursor.execute(f"{_DEVICES} WHERE id = %s", [device_id]).fetchone(), "device")


def assign(db: Connection, user: User, new: NewDevice) -> Device:
    """The same MAC and label give the same device, whose key its next enrolment replaces.

    Another label gives another device, as for a browser and a script on one computer.
    """
    users.require_active(user)
    db.execute(
        "INSERT INTO devices (user_id, mac, label) VALUES (%s, %s, %s) ON CONFLICT DO NOTHING",
        [user.id, new.mac, new.label],
    )
    audit.record(db, "device.assigned", user.organisation_id, user=user.email, mac=new.mac)
    return next(device for device in with_mac(db, user, new.mac) if device.label == new.label)


def enrolment_link(db: Connection, device: Device) -> str:
    lifetime = links.INVITATION_LIFETIME
    return links.issue(db, device.user_id, lifetime, sets_password=False, device_id=device.id)


def revoke(db: Connection, device: Device) -> None:
    user = users.get(db, device.user_id)
    db.execute(
        "UPDATE devices SET revoked_at = now() WHERE id = %s AND revoked_at IS NULL", [device.id]
    )
    audit.record(db, "device.revoked", user.organisation_id, user=user.email, mac=device.mac)
