"""Many edges in one process. Each speaks the real protocol, and paces itself as the agent does."""

import asyncio
import json
import time
from bisect import bisect_right
from random import Random
from uuid import uuid4

from pitlamp import batch, sync
from pitlamp.batch import Batch
from pitlamp_edge.backoff import Backoff
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_services.access import tokens
from pitlamp_services.fleet import registry


def enrol_edges(db, count):
    """Each edge's id and bearer token, without the handshakes, which would take minutes."""
    by_edge = {}
    with db.transaction():
        for number in range(count):
            site = registry.ensure_site(db, "Coal Ltd", f"Pit {number}")
            edge_id = registry.ensure_edge(db, site, "pc").id
            token = by_edge[edge_id] = tokens.new_token("edge")
            db.execute("INSERT INTO edge_keys VALUES (%s, %s, '{}')", [str(edge_id), edge_id])
            db.execute(
                "INSERT INTO edge_access_tokens VALUES (%s, %s, 'infinity')",
                [tokens.digest(token), str(edge_id)],
            )
    return by_edge


class Caller:
    """Bare HTTP, since a client library would cost more than the server that is measured."""

    def __init__(self, port, token):
        self._port, self._token, self._streams = port, token, None
        self._mark = sync.NO_MARK
        self.refusals = self.retry_after = 0

    async def post(self, path, body, **headers):
        status, answer = await self.request("POST", path, body, **headers)
        return status, json.loads(answer)

    async def request(self, method, path, body=b"", **headers):
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
        reader, writer = self._streams
        headers |= {"Host": "127.0.0.1", "Authorization": f"Bearer {self._token}"}
        lines = [f"{name.replace('_', '-')}: {value}" for name, value in headers.items()]
        head = [f"{method} {path} HTTP/1.1", f"Content-Length: {len(body)}", *lines, "", ""]
        writer.write("\r\n".join(head).encode() + body)
        answer = (await reader.readuntil(b"\r\n\r\n")).lower()
        self.retry_after = int((answer.partition(b"retry-after:")[2].split() or [0])[0])
        length = int(answer.partition(b"content-length:")[2].split()[0])
        return int(answer.split()[1]), await reader.readexactly(length)

    async def deliver(self, payload, backlog=0):
        """Until it is taken. Gives the acknowledgement."""
        backoff = Backoff(Random())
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
                return answer
            assert status in (429, 503), answer
            self.refusals += 1
            if (seconds := backoff.after_failure(self.retry_after)) > sync.KEEP_ALIVE_SECONDS:
                self.close()
            await asyncio.sleep(seconds)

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
        self._streams = None


def sealed(samples, epoch, sequence, clock):
    series = batch.to_series(samples)
    return batch.encode(
        Batch.model_construct(epoch=epoch, sequence=sequence, clock=clock, series=series)
    )


async def live_edge(caller, trace, is_over, sent_times):
    """`trace` is samples whose times count from 0. Notes those of each batch in `sent_times`."""
    times, start, epoch, done = [sample.time for sample in trace], wall_time(), uuid4(), 0
    while not is_over():
        began = time.monotonic()
        # On average, the newest commit to the spool is an eighth of a second old.
        reached = bisect_right(times, wall_time() - start - 125_000)
        if reached == done:
            await asyncio.sleep(0.25)
            continue
        samples = [sample._replace(time=start + sample.time) for sample in trace[done:reached]]
        sent_times.append([sample.time / 1e6 for sample in samples])
        answer = await caller.deliver(sealed(samples, epoch, len(sent_times), read_clocks()))
        done = reached
        await asyncio.sleep(began + answer["wait_seconds"] - time.monotonic())
