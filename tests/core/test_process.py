"""The limits of what every running command shares."""

import logging
import socket
from contextlib import ExitStack
from queue import SimpleQueue

from pitlamp.process.logs import BoundedHandler
from pitlamp.process.status_server import MOST_CONNECTIONS, serving_status


def test_a_stalled_log_holds_so_many_lines_and_then_says_what_it_dropped():
    queue, record = SimpleQueue(), logging.makeLogRecord({"msg": "line"})
    handler = BoundedHandler(queue)
    for _ in range(10_005):
        handler.handle(record)
    assert [queue.get().msg for _ in range(queue.qsize())] == ["line"] * 10_000

    handler.handle(record)
    assert queue.get().msg.startswith("5 lines of this log were dropped")
    assert (queue.get().msg, queue.qsize()) == ("line", 0)


def test_the_status_port_refuses_a_connection_too_many_until_one_ends(caplog):
    def health_through(connection):
        connection.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        return connection.makefile("rb").read()

    caplog.set_level(logging.INFO)
    with serving_status("127.0.0.1:0", str, str), ExitStack() as stack:
        address = caplog.records[-1].args

        def connect():
            return stack.enter_context(socket.create_connection(address))

        idle = [connect() for _ in range(MOST_CONNECTIONS)]
        assert connect().makefile("rb").read().endswith(b"64 connections are open already\n")
        assert health_through(idle[-1]).endswith(b"ok\n")
        assert health_through(connect()).endswith(b"ok\n")
