"""Schemathesis makes requests of every route in the API's description, valid and not."""

import os

import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from tests.support.fleet import stocked_site

EXAMPLES = int(os.environ.get("PITLAMP_TEST_EXAMPLES", "5"))


def test_no_request_gets_a_server_error(db, admin, people):
    stocked_site(db, "Coal Ltd", "Pit")
    schema = schemathesis.openapi.from_dict(admin.http.get("/openapi.json").json())
    person, statuses, errors = people.signed_in("manufacturer_admin"), set(), {}
    headers = {
        "X-CSRF-Token": person.http.headers["X-CSRF-Token"],
        "Cookie": f"pitlamp_session={person.http.cookies['pitlamp_session']}",
    }

    for operation in (result.ok() for result in schema.get_all_operations()):
        if operation.path.endswith("/logout"):
            continue
        cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

        @settings(
            max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
        )
        @given(cases)
        def attempt(case):
            # An id that exists, or the gate would turn nearly all of them away.
            case.path_parameters = dict.fromkeys(case.path_parameters or (), 1)
            case.cookies = {}
            response = case.call(base_url=str(admin.http.base_url), headers=headers)
            statuses.add(response.status_code)
            if response.status_code >= 500:
                errors[case.operation.label] = case.query, case.body

        attempt()

    assert errors == {}
    assert statuses >= {200, 201, 422}
    assert person.call("GET", "/auth/me").is_success, "it was signed in to the end"
