"""Many edges in one process. Each speaks the real protocol, and paces itself as the agent does."""

import asyncio
import json
import time
from bisect import bisect_right
from uuid import uuid4

from pitlamp import batch, sync
from pitlamp.batch import Batch
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_services.fleet import enrolment, registry
from tests.support.batches import HandEdge


def enrol_edges(db, http, count):
    """Each edge's id and bearer token."""
    tokens = {}
    for number in range(count):
        edge = registry.ensure_edge(db, registry.ensure_site(db, "Coal Ltd", f"Pit {number}"), "pc")
        hand = HandEdge(http)
        hand.enrol(enrolment.issue_token(db, edge.id)).raise_for_status()
        hand.sign_in().raise_for_status()
        tokens[edge.id] = hand.token
    return tokens


class Caller:
    """Bare HTTP, since a client library would cost more than the server that is measured."""

    def __init__(self, port, token):
        self._port, self._token, self._streams = port, token, None
        self._mark = sync.NO_MARK

    async def post(self, path, body, **headers):
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
        reader, writer = self._streams
        headers |= {"Host": "127.0.0.1", "Authorization": f"Bearer {self._token}"}
        lines = [f"{name.replace('_', '-')}: {value}" for name, value in headers.items()]
        head = [f"POST {path} HTTP/1.1", f"Content-Length: {len(body)}", *lines, "", ""]
        writer.write("\r\n".join(head).encode() + body)
        answer = (await reader.readuntil(b"\r\n\r\n")).lower()
        length = int(answer.partition(b"content-length:")[2].split()[0])
        return int(answer.split()[1]), json.loads(await reader.readexactly(length))

    async def deliver(self, payload, backlog=0):
        """Until it is taken. Gives the acknowledgement, and how often the centre was busy."""
        refusals = 0
        while True:
            status, answer = await self.post(
                "/sync/v1/batches",
                payload,
                Pitlamp_Clock=read_clocks().model_dump_json(),
                Pitlamp_After=self._mark,
                Pitlamp_Status=json.dumps({"backlog": backlog, "version": "0.1.0"}),
            )
            if status == 200:
                self._mark = sync.mark_of(payload)
                return answer, refusals
            assert status in (429, 503), answer
            await asyncio.sleep(min(60, 0.4 * 2**refusals))
            refusals += 1

    async def wait_for_commands(self):
        poll = {"run": str(uuid4()), "wait_seconds": 50, "on_display": []}
        poll["offer"] = {"sources": [], "writable": []}
        while True:
            body = json.dumps({"poll": poll}).encode()
            await self.post("/sync/v1/commands", body, Content_Type="application/json")
            poll.pop("offer", None)

    def close(self):
        if self._streams:
            self._streams[1].close()


def sealed(samples, epoch, sequence, clock):
    series = batch.to_series(samples)
    return batch.encode(
        Batch.model_construct(epoch=epoch, sequence=sequence, clock=clock, series=series)
    )


async def live_edge(caller, trace, until, sent_times):
    """`trace` is samples whose times count from 0. Notes those of each batch in `sent_times`."""
    times, start, epoch, done = [sample.time for sample in trace], wall_time(), uuid4(), 0
    while time.time() < until:
        began = time.monotonic()
        # On average, the newest commit to the spool is an eighth of a second old.
        reached = bisect_right(times, wall_time() - start - 125_000)
        if reached == done:
            await asyncio.sleep(0.25)
            continue
        samples = [sample._replace(time=start + sample.time) for sample in trace[done:reached]]
        sent_times.append([sample.time / 1e6 for sample in samples])
        answer, _ = await caller.deliver(sealed(samples, epoch, len(sent_times), read_clocks()))
        done = reached
        await asyncio.sleep(began + answer["wait_seconds"] - time.monotonic())
