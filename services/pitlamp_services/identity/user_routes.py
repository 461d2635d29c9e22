"""Users and their devices in the REST API."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from pitlamp_services.access.policy import ADMINISTRATORS, EVERY_ROLE, Scope, allow
from pitlamp_services.access.visit import Visit
from pitlamp_services.identity import devices, links, users
from pitlamp_services.identity.devices import Device, NewDevice
from pitlamp_services.identity.users import NewUser, User, UserChange
from pitlamp_services.refusals import RefusalError
from pitlamp_services.web.dependencies import BaseUrl, Id, Page, SignedIn

router = APIRouter(prefix="/api/v1", tags=["users"])

administrators = allow(ADMINISTRATORS, scope=Scope.ADMIN)


class Invitation(NewUser):
    device: NewDevice | None = Field(None, description="A first device, enrolled by the same link.")


class Link(BaseModel):
    link: str = Field(description="Shown only this once. It works once, and expires.")


class InvitedUser(Link):
    user: User


class AssignedDevice(Link):
    device: Device


@router.get("/users")
@administrators
def list_users(visit: SignedIn, page: Page) -> list[User]:
    with visit.database() as db:
        return users.all_users(db)[page]


@router.post("/users", status_code=201)
@administrators
def invite_user(visit: SignedIn, base_url: BaseUrl, invitation: Invitation) -> InvitedUser:
    if visit.session.role.is_customer:
        if not invitation.role.is_customer:
            raise RefusalError(403, "role_required", "only the manufacturer can give that role")
        invitation.organisation_id = invitation.organisation_id or visit.session.organisation_id

    with visit.database() as db:
        user = users.add(db, invitation)
        device = invitation.device and devices.assign(db, user, invitation.device)
        token = users.invite(db, user, device.id if device else None)
    return InvitedUser(user=user, link=links.url(base_url, token))


@router.patch("/users/{user_id}")
@administrators
def change_user(visit: SignedIn, user_id: Id, change: UserChange) -> User:
    _refuse_own_account(visit, user_id)
    if visit.session.role.is_customer and change.requires_observed_mac is False:
        raise RefusalError(403, "role_required", "only the manufacturer can lift that demand")
    with visit.database() as db:
        return users.change(db, users.get(db, user_id), change)


@router.post("/users/{user_id}/revoke", status_code=204)
@administrators
def revoke_user(visit: SignedIn, user_id: Id) -> None:
    _refuse_own_account(visit, user_id)
    with visit.database() as db:
        users.revoke(db, users.get(db, user_id))


@router.post("/users/{user_id}/restore", status_code=204)
@administrators
def restore_user(visit: SignedIn, user_id: Id) -> None:
    with visit.database() as db:
        users.restore(db, users.get(db, user_id))


@router.post("/users/{user_id}/password-reset")
@administrators
def reset_password(visit: SignedIn, base_url: BaseUrl, user_id: Id) -> Link:
    _refuse_own_account(visit, user_id)
    with visit.database() as db:
        return Link(link=links.url(base_url, users.reset_password(db, users.get(db, user_id))))


@router.get("/users/{user_id}/devices")
@allow(EVERY_ROLE)
def list_devices(visit: SignedIn, user_id: Id) -> list[Device]:
    """One's own, or those of a user whom one administers."""
    with visit.database() as db:
        return devices.of_user(db, user_id)


@router.post("/users/{user_id}/devices", status_code=201)
@administrators
def assign_device(
    visit: SignedIn, base_url: BaseUrl, user_id: Id, new: NewDevice
) -> AssignedDevice:
    with visit.database() as db:
        device = devices.assign(db, users.get(db, user_id), new)
        token = devices.enrolment_link(db, device)
    return AssignedDevice(device=device, link=links.url(base_url, token))


@router.post("/devices/{device_id}/revoke", status_code=204)
@allow(EVERY_ROLE, scope=Scope.ADMIN)
def revoke_device(visit: SignedIn, device_id: Id) -> None:
    """One's own, or that of a user whom one administers."""
    with visit.database() as db:
        devices.revoke(db, devices.get(db, device_id))


def _refuse_own_account(visit: Visit, user_id: int) -> None:
    """So nobody loosens their own policy, and the last administrator cannot vanish."""
    if user_id == visit.session.user_id:
        raise RefusalError(403, "own_account", "another administrator must change your account")
