"""The edge's side of the sync protocol: enrol, get a token, send batches, take orders."""

import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Annotated, Any, TypeVar
from uuid import UUID

import httpx2
from authlib.oauth2.rfc7523 import JWTBearerClientAssertion, private_key_jwt_sign
from joserfc import jws
from joserfc.jwk import ECKey
from pydantic import BaseModel, Field, ValidationError

from pitlamp import batch, rotation, sync
from pitlamp.commands import COMMANDS_PATH, Amount, Assets, Call, Command
from pitlamp.errors import PitlampError
from pitlamp.orders import (
    JOB_OUTCOME_PATH,
    JOB_PART_PATH,
    MONITOR_PATH,
    ORDERS_PATH,
    Configuration,
    Job,
    LiveExchanges,
    Outcome,
    Received,
    Standing,
    Watch,
)
from pitlamp.process.doctor import network
from pitlamp.times import SECOND, Microseconds
from pitlamp.vpn import LEASE_PATH, Lease, LeaseRequest
from pitlamp_edge.clock import monotonic_time, read_clocks
from pitlamp_edge.uplink import answer_size
from pitlamp_edge.uplink.bandwidth import Throttle
from pitlamp_edge.uplink.identity import EnrolmentFile, token_digest
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.uplink.trust import Trust, following
from pitlamp_edge.vpn.transport import TunnelTransport

_ASSERTION_SECONDS = 60
_AS_JSON = {"Content-Type": "application/json"}
_TIMEOUT = httpx2.Timeout(60, connect=15)

_Answer = TypeVar("_Answer", bound=BaseModel)


class UplinkError(PitlampError):
    pass


class RefusedError(UplinkError):
    """The centre itself said no, as against a network or a proxy."""

    def __init__(self, status: int, problem: sync.Problem, retry_after: int = 0) -> None:
        super().__init__(f"{problem.error_description} ({status} {problem.error})")
        self.status = status
        self.code = problem.error
        self.retry_after = retry_after


class OutOfStepError(RefusedError):
    def __init__(self, status: int, problem: sync.OutOfStep) -> None:
        super().__init__(status, problem)
        self.position = problem.position


class _Grant(BaseModel):
    access_token: str
    expires_in: int


class UnreadableJob(BaseModel):
    """Such as one of a kind that only a later release knows."""

    id: int


class GivenOrders(BaseModel):
    configuration: Configuration | None = None
    job: Job | UnreadableJob | None = Field(None, union_mode="left_to_right")


class UnreadableCommand(BaseModel):
    id: UUID


class GivenCommands(BaseModel):
    held_seconds: Amount
    commands: list[Annotated[Command | UnreadableCommand, Field(union_mode="left_to_right")]] = []
    on_display: Assets = []
    wants_offer: bool = False


class Centre:
    def __init__(
        self,
        settings: UplinkSettings,
        key: ECKey,
        saved: EnrolmentFile,
        throttle: Throttle | None = None,
        on_date: Callable[[Microseconds, Microseconds], None] | None = None,
    ) -> None:
        self._on_date = on_date
        self._throttle = throttle
        self._settings = settings
        self._key = key
        self._saved = saved
        proxy = None if settings.vpn else settings.proxy
        ca_file = settings.ca_file if settings.url.scheme == "https" else None
        self.trust = Trust(ca_file, saved.authorities) if ca_file else None
        self._http = httpx2.Client(
            base_url=str(settings.url),
            timeout=_TIMEOUT,
            limits=httpx2.Limits(keepalive_expiry=sync.KEEP_ALIVE_SECONDS),
            verify=following(self.trust),
            trust_env=not settings.is_on_this_machine,
            proxy=str(proxy.get_secret_value()) if proxy else None,
            transport=TunnelTransport(saved.data_dir) if settings.vpn else None,
            event_hooks={"response": [answer_size.limit]},
        )
        for header in ("Accept", "Accept-Encoding", "Connection"):  # each costs a thin link
            del self._http.headers[header]
        self._http.headers["User-Agent"] = "pitlamp"
        self._access_token = ""
        self._renew_at = 0.0
        # Assertions are dated by the centre's clock: an edge that woke in 1970 must get in too.
        self._offset = time.time() - time.monotonic()

    def time(self) -> Microseconds:
        return round((time.monotonic() + self._offset) * SECOND)

    def ask_the_time(self) -> None:
        """A refusal is dated too. The first try may only show that TLS needs another clock."""
        for _ in range(2):
            try:
                self._post(sync.CURRENT_PATH, Received)
            except RefusedError:
                return
            except UplinkError:
                continue

    def send(
        self, payload: bytes, status: sync.EdgeStatus | None = None, after: str | None = None
    ) -> sync.Acknowledgement:
        """Returns once the centre has committed this very batch."""
        headers = self._for_a_batch()
        if after:
            headers[sync.AFTER_HEADER] = after
        if status:
            headers[sync.STATUS_HEADER] = status.model_dump_json(exclude_defaults=True)
        answer = self._call(sync.BATCHES_PATH, sync.Acknowledgement, payload, headers)
        if answer.digest != batch.digest(payload):
            raise UplinkError("the acknowledgement names another batch")
        return answer

    def send_current(self, payload: bytes) -> None:
        self._call(sync.CURRENT_PATH, Received, payload, self._for_a_batch())

    def _for_a_batch(self) -> dict[str, str]:
        self._token()  # first, as it may take a while, and the clocks must be fresh
        return {
            "Content-Type": batch.MEDIA_TYPE,
            sync.CLOCK_HEADER: read_clocks().model_dump_json(),
        }

    def orders(self, standing: Standing) -> GivenOrders:
        return self._call(ORDERS_PATH, GivenOrders, standing.model_dump_json().encode(), _AS_JSON)

    def commands(self, call: Call) -> tuple[GivenCommands, float]:
        """Also gives the seconds that the call took, counting any that the PC slept through."""
        self._token()
        content, began = call.model_dump_json(exclude_none=True).encode(), read_clocks().monotonic
        answer = self._call(COMMANDS_PATH, GivenCommands, content, _AS_JSON)
        return answer, (read_clocks().monotonic - began) / SECOND

    def vpn_lease(self, public_key: str) -> Lease:
        content = LeaseRequest(public_key=public_key).model_dump_json().encode()
        return self._call(LEASE_PATH, Lease, content, _AS_JSON)

    def sign_in(self) -> None:
        """Enrols if need be. A first refusal may only have told us the centre's time."""
        with suppress(RefusedError):
            self._token()
        self._token()

    def close(self) -> None:
        self._http.close()

    def is_enrolled(self) -> bool:
        """Other threads leave enrolling to the sender's."""
        return bool(self._access_token or self._saved_enrolment())

    def show(self, live: LiveExchanges) -> Watch:
        content = live.model_dump_json(exclude_defaults=True).encode()
        return self._call(MONITOR_PATH, Watch, content, _AS_JSON)

    def carry(self, path: str, message: BaseModel, answer: type[_Answer]) -> _Answer:
        return self._call(path, answer, message.model_dump_json().encode(), _AS_JSON)

    def send_job_part(
        self, job_id: int, number: int, payload: bytes, media_type: str = batch.MEDIA_TYPE
    ) -> None:
        path = JOB_PART_PATH.format(job_id=job_id, number=number)
        self._call(path, Received, payload, {"Content-Type": media_type})

    def report_outcome(self, job_id: int, outcome: Outcome) -> None:
        content = outcome.model_dump_json(exclude_defaults=True).encode()
        if len(content) > batch.MAX_BYTES:
            content = Outcome(error="the result is too large to send").model_dump_json().encode()
        self._call(JOB_OUTCOME_PATH.format(job_id=job_id), Received, content, _AS_JSON)

    def probe(self) -> network.Answer:
        return network.ask_through(self._http)

    def trust_changes(self, trusted: rotation.Trusted) -> rotation.TrustChanges:
        content = trusted.model_dump_json().encode()
        return self._call(rotation.TRUST_PATH, rotation.TrustChanges, content, _AS_JSON)

    def change_key(self, old: ECKey, new: ECKey) -> None:
        self.sign_in()
        statement = rotation.change_statement(self._enrolment().audience, new.thumbprint())
        by_old, by_new = (
            jws.serialize_compact({"alg": sync.KEY_ALGORITHM}, statement, key) for key in (old, new)
        )
        public_key = {name: str(part) for name, part in new.as_dict(private=False).items()}
        change = rotation.KeyChange(public_key=public_key, by_old_key=by_old, by_new_key=by_new)
        self._call(rotation.KEY_PATH, Received, change.model_dump_json().encode(), _AS_JSON)

    def _call(
        self, path: str, answer: type[_Answer], content: bytes, headers: dict[str, str]
    ) -> _Answer:
        headers = headers | {"Authorization": f"Bearer {self._token()}"}
        headers["Content-Length"] = str(len(content))
        body = self._throttle.paced(content) if self._throttle else content
        try:
            return self._post(path, answer, content=body, headers=headers)
        except RefusedError as refusal:
            if refusal.status == httpx2.codes.UNAUTHORIZED:
                self._renew_at = 0.0
            raise

    def _token(self) -> str:
        offset = self._offset
        try:
            return self._token_for_this_key()
        except RefusedError as refusal:
            if refusal.code not in ("invalid_client", "key_not_usable"):
                raise
            if abs(self._offset - offset) > _ASSERTION_SECONDS:
                raise  # the clock was to blame, and is now allowed for
            for other in self._saved.keys_other_than(known := self._key):
                self._key = other
                with suppress(RefusedError):
                    return self._token_for_this_key()
            self._key = known
            raise

    def _token_for_this_key(self) -> str:
        if time.monotonic() >= self._renew_at:
            enrolment = self._enrolment()
            assertion = private_key_jwt_sign(
                self._key,
                client_id=str(enrolment.client_id),
                token_endpoint=enrolment.audience,
                alg=sync.KEY_ALGORITHM,
                issued_at=int(self.time() / SECOND),
                expires_in=_ASSERTION_SECONDS,
            )
            form = {
                "grant_type": "client_credentials",
                "client_assertion_type": JWTBearerClientAssertion.CLIENT_ASSERTION_TYPE,
                "client_assertion": assertion,
            }
            grant = self._post(sync.TOKEN_PATH, _Grant, data=form)
            self._access_token = grant.access_token
            self._renew_at = time.monotonic() + 0.8 * grant.expires_in
        return self._access_token

    def _enrolment_token(self) -> str:
        secret = self._settings.enrolment_token
        return secret.get_secret_value().strip() if secret else ""

    def _saved_enrolment(self) -> sync.Enrolment | None:
        """None also if the edge's file has a new token."""
        saved, token = self._saved.load(), self._enrolment_token()
        return saved if saved and (not token or token_digest(token) == saved.token_digest) else None

    def _enrolment(self) -> sync.Enrolment:
        if saved := self._saved_enrolment():
            return saved
        token = self._enrolment_token()
        if not token:
            raise UplinkError(
                "this edge is not enrolled: set enrolment_token from `pitlamp admin edge add`"
            )

        request = {"token": token, "public_key": self._key.as_dict(private=False)}
        return self._saved.save(self._post(sync.ENROL_PATH, sync.Enrolment, json=request), token)

    def _note_date(self, response: httpx2.Response, asked: Microseconds) -> None:
        """Only of an answer that is the centre's own: a captive portal has a clock too."""
        with suppress(ValueError):
            date = parsedate_to_datetime(response.headers.get("Date", "")).timestamp()
            self._offset = date - time.monotonic()
            if self._on_date:
                self._on_date(round(date * SECOND), asked)

    def _post(self, path: str, answer: type[_Answer], **request: Any) -> _Answer:
        asked = monotonic_time()
        try:
            response = self._http.post(path, **request)
        except httpx2.HTTPError as error:
            raise UplinkError(f"cannot reach {self._settings.url}: {error}") from None

        with suppress(ValidationError):
            if response.is_success:
                result = answer.model_validate_json(response.content)
                self._note_date(response, asked)
                return result
            problem = sync.Problem.model_validate_json(response.content)
            self._note_date(response, asked)
            if problem.error == sync.BatchRefusal.OUT_OF_STEP:
                out_of_step = sync.OutOfStep.model_validate_json(response.content)
                raise OutOfStepError(response.status_code, out_of_step)
            raise RefusedError(response.status_code, problem, _retry_after(response))
        raise UplinkError(
            f"{self._settings.url} answered {response.status_code}, but not as a Pitlamp centre; "
            "a proxy or a captive portal may be in the way"
        )


def _retry_after(response: httpx2.Response) -> int:
    try:
        return min(max(0, int(response.headers["Retry-After"])), sync.LONGEST_RETRY_SECONDS)
    except (KeyError, ValueError):
        return 0
