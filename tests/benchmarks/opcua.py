"""Reads, writes and round trips of the OPC UA server, beside a bare asyncua server."""

import asyncio
import logging
import multiprocessing
import time
from statistics import median

from asyncua import Server, ua

from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.opcua_certificates import own_certificate
from tests.support.scada import CLIENT_URI, MODES, Serving, client_of

NODE = "ns=2;s=Assets/Pump/Speed"
TURNS, CALLS_IN_A_TURN = 40, 25
OTHER_VARIABLES = 200
TARGET = 1.5


def run(folder, scale):
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    own_certificate(folder / "client", CLIENT_URI, ["localhost"])
    others = OTHER_VARIABLES * scale
    context, processes, urls = multiprocessing.get_context("fork"), [], []
    try:
        for serve in (_serve_pitlamp, _serve_audited, _serve_bare):
            ours, theirs = context.Pipe()
            processes.append(
                context.Process(target=serve, args=(folder, theirs, others), daemon=True)
            )
            processes[-1].start()
            theirs.close()
            urls.append(ours.recv())
        print(
            f"medians of {TURNS * CALLS_IN_A_TURN:,} calls each, among {others:,} other variables;"
            f" the target is {TARGET} times"
        )
        for mode in MODES:
            asyncio.run(_compare(urls, folder, mode))
    finally:
        for process in processes:
            process.kill()
            process.join()


def _serve_audited(folder, pipe, others):
    _serve_pitlamp(folder, pipe, others, Journal(folder, has_centre=False))


def _serve_pitlamp(folder, pipe, others, journal=None):
    serving = Serving(folder, journal, security=list(MODES))
    serving.source.put("Pump", "online", 1)
    serving.source.put("Pump", "Speed", 0)
    for number in range(others):
        serving.source.put("Pump", f"hr.{number}", number)
    pipe.send(serving.url)
    time.sleep(3600)


def _serve_bare(folder, pipe, others):
    async def serve():
        server = Server()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        certificate, key = own_certificate(folder / "bare", server.get_application_uri(), [])
        await server.load_certificate(certificate)
        await server.load_private_key(key)
        await server.register_namespace("urn:example:bare")
        node = await server.nodes.objects.add_variable(NODE, "2:Speed", 0.0)
        await node.set_writable()
        for number in range(others):
            await server.nodes.objects.add_variable(2, f"hr.{number}", float(number))
        async with server:
            pipe.send(f"opc.tcp://127.0.0.1:{server.bserver.port}")
            await asyncio.sleep(3600)

    asyncio.run(serve())


async def _read(node, value):
    await node.read_value()


async def _write(node, value):
    await node.write_value(ua.Variant(value, ua.VariantType.Double))


async def _round_trip(node, value):
    await _write(node, value)
    assert await node.read_value() == value


async def _compare(urls, folder, mode):
    clients = [await client_of(url, folder / "client", mode=mode) for url in urls]
    async with clients[0], clients[1], clients[2]:
        for name, call in {"read": _read, "write": _write, "round trip": _round_trip}.items():
            nodes, taken = [client.get_node(NODE) for client in clients], ([], [], [])
            for _ in range(TURNS):
                for node, times in zip(nodes, taken, strict=True):
                    for value in range(CALLS_IN_A_TURN):
                        start = time.perf_counter()
                        await call(node, float(value))
                        times.append(time.perf_counter() - start)
            pitlamp, audited, peer = (median(times) * 1000 for times in taken)
            print(
                f"{mode:17}{name:11} Pitlamp {pitlamp:.3f} ms, bare {peer:.3f} ms:"
                f" {pitlamp / peer:.2f} times{'' if pitlamp / peer <= TARGET else ', MISSED'};"
                f" with the journal on disk {audited:.3f} ms, {audited / peer:.2f} times"
            )
