"""The size of a request's URL and headers."""

import json
import socket

import pytest

LIMIT = 65_536


def answer_to(http, request):
    with socket.create_connection((http.base_url.host, http.base_url.port), 30) as connection:
        connection.sendall(request)
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    return int(head.split()[1]), body


def padded(start, size):
    end = b" HTTP/1.1" if start.endswith(b"?") else b""
    end += b"\r\nHost: a\r\nConnection: close\r\n\r\n"
    return start + b"a" * (size - len(start) - len(end)) + end


@pytest.mark.parametrize("start", [b"GET /healthz?", b"GET /healthz HTTP/1.1\r\nCookie: "])
def test_one_byte_too_many_is_refused_with_the_cause(http, start):
    assert answer_to(http, padded(start, LIMIT)) == (200, b"ok\n")
    status, body = answer_to(http, padded(start, LIMIT + 1))
    assert (status, json.loads(body)["error"]) == (431, "headers_too_large")


def test_each_request_of_a_connection_has_the_whole_limit(http):
    statuses = {http.get("/healthz", headers={"X-A": "a" * 60_000}).status_code for _ in range(5)}
    assert statuses == {200}
