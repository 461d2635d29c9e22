"""People who go through the real two steps over HTTP."""

import httpx2
from joserfc import jwt
from joserfc.jwk import ECKey

from pitlamp_services.access.policy import Role
from pitlamp_services.fleet import registry
from pitlamp_services.identity import devices, users

PASSWORD = "correct horse battery"
MAC = "3c:22:fb:01:9a:7e"


def refusal(response):
    return response.status_code, response.json()["error"]


def proof(key, challenge):
    return jwt.encode(
        {"alg": "ES256", "jwk": key.as_dict(private=False)}, {"challenge": challenge}, key
    )


class Person:
    def __init__(self, http, email, user_id=None):
        """`http` lends its connections; the cookies are this person's own."""
        self.email, self.id = email, user_id
        self.password = PASSWORD
        self.key = ECKey.generate_key("P-256")
        self.http = httpx2.Client(
            base_url=http.base_url, transport=http._transport, trust_env=False, timeout=60
        )

    def redeem(self, link, **options):
        token = link.rpartition("#")[2]
        body = {"token": token, "password": self.password, "proof": proof(self.key, token)}
        return self.http.post("/api/v1/auth/enrol", json=body, **options)

    def step_one(self, headers=None, **changes):
        body = {"email": self.email, "password": self.password} | changes
        return self.http.post("/api/v1/auth/login", json=body, headers=headers)

    def step_two(self, challenge, headers=None, **changes):
        body = {"challenge": challenge, "proof": proof(self.key, challenge)} | changes
        response = self.http.post("/api/v1/auth/device", json=body, headers=headers)
        if response.is_success:
            self.http.headers["X-CSRF-Token"] = response.json()["csrf_token"]
        return response

    def challenge(self):
        return self.step_one().raise_for_status().json()["challenge"]

    def sign_in(self, **options):
        return self.step_two(self.challenge(), **options)

    def call(self, method, path, **body):
        return self.http.request(method, f"/api/v1{path}", json=body or None)

    def get(self, path, **query):
        return self.http.get(f"/api/v1{path}", params=query or None).raise_for_status().json()

    def send(self, method, path, **body):
        response = self.call(method, path, **body)
        assert response.is_success, response.text
        return response.json() if response.content else None


class People:
    def __init__(self, db, http):
        self._db, self._http, self.count = db, http, 0

    def invite(self, role="customer_viewer", organisation="Coal Ltd", sites=()):
        """A person, and their invitation link."""
        self.count += 1
        db, role, email = self._db, Role(role), f"{role}{self.count}@example.org"
        customer = registry.organisation_named(db, organisation).id if role.is_customer else None
        user = users.add(db, users.NewUser(email=email, role=role, organisation_id=customer))
        users.change(db, user, users.UserChange(site_ids=list(sites)))

        person = Person(self._http, email, user.id)
        person.device_id = devices.assign(db, user, devices.NewDevice(mac=MAC)).id
        return person, users.invite(db, user, person.device_id)

    def enrolled(self, *details, **named):
        person, link = self.invite(*details, **named)
        person.redeem(link).raise_for_status()
        return person

    def signed_in(self, *details, **named):
        person = self.enrolled(*details, **named)
        person.sign_in().raise_for_status()
        return person
