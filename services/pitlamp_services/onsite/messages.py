"""Version 1 of what a site's portal and the centre say to each other. See docs/formats.md."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal
from uuid import UUID

from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter

from pitlamp.model import Name
from pitlamp.orders import Configuration
from pitlamp_services.access.policy import Role

MOST_ITEMS = 100
MOST_ITEM_BYTES = 48 * 2**10
"""Of one message's items together."""

_Moment = Annotated[
    AwareDatetime, Field(ge=datetime(1969, 1, 1, tzinfo=UTC), lt=datetime(3000, 1, 1, tzinfo=UTC))
]
_Who = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^\P{Cc}*$")]

# What has happened


class AlarmName(BaseModel):
    """Ids differ between the sides. These times are the edge's, and so the same on both."""

    asset: Name
    code: Annotated[str, Field(max_length=200)]
    raised_at: _Moment
    cleared_at: _Moment | None = None


class Acknowledged(BaseModel):
    kind: Literal["acknowledged"]
    alarm: AlarmName
    at: _Moment
    by: _Who


class Commented(BaseModel):
    kind: Literal["commented"]
    alarm: AlarmName
    at: _Moment
    by: _Who
    text: Annotated[str, Field(max_length=2100)]


class Shelved(BaseModel):
    kind: Literal["shelved"]
    alarm: AlarmName
    at: _Moment
    until: _Moment | None


class Audited(BaseModel):
    kind: Literal["audit"]
    at: _Moment
    by: _Who
    action: Annotated[str, Field(pattern=r"^[a-z_.]{1,100}$")]
    address: Annotated[str, Field(max_length=100)] | None = None
    is_for_customer: bool
    detail: dict[str, Any]


Deed = Acknowledged | Commented | Shelved
DEED = TypeAdapter[Deed](Annotated[Deed, Field(discriminator="kind")])
BODY = TypeAdapter[Deed | Audited](Annotated[Deed | Audited, Field(discriminator="kind")])


class Item(BaseModel):
    id: UUID
    body: dict[str, Any]
    """Read one by one, so that a bad one holds up no other."""


# The copy


class Tier(BaseModel):
    id: int
    name: str
    rank: int
    features: list[str]
    health_checks: str


class Subscription(BaseModel):
    tier_id: int
    starts_on: date
    ends_on: date


class HealthCheck(BaseModel):
    done_on: date
    done_by: str
    findings: str


class SiteCopy(BaseModel):
    identity: UUID
    organisation: str
    name: str
    zone: str
    edge: str
    url: str
    days: int
    tiers: list[Tier]
    subscriptions: list[Subscription]
    health_checks: list[HealthCheck]


class UserCopy(BaseModel):
    id: int
    email: str
    role: Role
    requires_observed_mac: bool


class DeviceCopy(BaseModel):
    id: int
    user_id: int
    mac: str
    label: str
    stamp: str = Field(description="Changes with its key and its user's password; tells neither.")


class PeopleCopy(BaseModel):
    users: list[UserCopy]
    devices: list[DeviceCopy]
    pass_key: str


class Work(BaseModel):
    asset: str | None
    starts_at: datetime
    ends_at: datetime
    reason: str
    author: str


class Replacement(BaseModel):
    asset: str
    part: str
    replaced_at: datetime
    already_used: float


class UpkeepCopy(BaseModel):
    maintenance: list[Work]
    replacements: list[Replacement]


# The exchange

Items = Annotated[list[Item], Field(max_length=MOST_ITEMS)]
Ids = Annotated[list[UUID], Field(max_length=MOST_ITEMS)]


class Call(BaseModel):
    version: Literal[1]
    have: dict[str, str] = {}
    items: Items = []
    received: Ids = []


class Answer(BaseModel):
    version: Literal[1]
    is_allowed: bool = True
    digests: dict[str, str] = {}
    site: SiteCopy | None = None
    people: PeopleCopy | None = None
    upkeep: UpkeepCopy | None = None
    configuration: Configuration | None = None
    items: Items = []
    received: Ids = []
    is_full: bool = False
