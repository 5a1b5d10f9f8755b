"""A long run of the endpoint, to find leaks and rare wrong answers."""

import asyncio
import contextlib
import secrets
import statistics
import time

from common.harness import Settings
from common.record import table, target
from parts.endpoint import PREFIX, STORE, ClientPool, Connection, RequestLog, server, workload

CLIENTS = 32
LITERAL_BYTES = 200_000
LIMITS = ["--memory-limit", "100MiB", "--total-memory-limit", "200MiB"]
# The first has a large sort, and the second passes the memory limit.
HEAVY = f"{PREFIX} SELECT * {{ ?s ub:takesCourse ?c ; ub:emailAddress ?e }} ORDER BY ?e ?c OFFSET 50000 LIMIT 10"
RUNAWAY = f"{PREFIX} SELECT DISTINCT * {{ ?a ub:advisor ?b . ?c ub:advisor ?d }} ORDER BY ?a ?c"


async def replace_literals(port: int, log: RequestLog, end: float) -> None:
    connection = await Connection.open(port)
    while time.perf_counter() < end:
        new = f'<urn:page> <urn:text> "{secrets.token_hex(LITERAL_BYTES // 2)}"'
        await log.post(connection, "update", f"DELETE WHERE {{ <urn:page> <urn:text> ?o }} ; INSERT DATA {{ {new} }}")
        await asyncio.sleep(0.05)
    connection.writer.close()


async def ask_heavy(port: int, log: RequestLog, end: float) -> None:
    connection = await Connection.open(port)
    while time.perf_counter() < end:
        await log.post(connection, "query", HEAVY)
        status, reason = await connection.post("query", RUNAWAY)
        if status != 503 or b"memory limit" not in reason:
            log.fault("error", f"{status} {reason[:200]!r} for a query that must pass the memory limit")
    connection.writer.close()


def store_bytes() -> int:
    total = 0
    for file in STORE.iterdir():
        with contextlib.suppress(FileNotFoundError):
            total += file.stat().st_size
    return total


async def sampled_run(pool: ClientPool, large: RequestLog, seconds: float) -> list[tuple[int, int]]:
    """Runs all clients, and returns about 500 samples of the server's resident memory and of its store's size."""
    end, samples = time.perf_counter() + seconds, []
    others = (client(pool.port, large, end) for client in (replace_literals, ask_heavy))
    running, monitor = asyncio.gather(pool.run(CLIENTS, seconds), *others), await Connection.open(pool.port)
    while not running.done():
        await asyncio.wait([running], timeout=seconds / 500)
        samples.append((await monitor.resident_bytes(), store_bytes()))
    monitor.writer.close()
    await running
    return samples


def long_run(settings: Settings) -> None:
    """The mix of `serving`, beside one client that replaces a literal of 200 KB again and again, and one that asks a
    large sort and a query that passes the memory limit, in turn.
    """
    queries, large = workload(settings.tenth), RequestLog()
    with server(settings.tenth, *LIMITS) as port:
        pool = ClientPool(port, queries, [0] * CLIENTS)
        samples = asyncio.run(sampled_run(pool, large, settings.soak_seconds))
    counts = [len(times) for log in (pool.log, large) for times in log.seconds.values()]
    header = ["seconds", "queries", "updates", "large sorts", "large literals"]
    table(f"A long run over HTTP, on a store of LUBM({settings.tenth})", header, [[settings.soak_seconds, *counts]])
    fifths = [samples[len(samples) * n // 5 :][: len(samples) // 5 + 1] for n in range(5)]
    sizes = {
        name: [statistics.median(sample[at] for sample in fifth) / 1e6 for fifth in fifths]
        for at, name in enumerate(["memory", "disk"])
    }
    table("Median MB in each fifth of the run", ["", *"12345"], ([name, *own] for name, own in sizes.items()))
    # The first fifth is left out, because hot patterns are still being copied in it.
    for name, own in sizes.items():
        target(f"{name} in the last fifth over that in the second", own[4] / own[1], 1.1)
    faults = pool.log.faults + large.faults
    target("wrong answers", faults["wrong"], 0)
    target("errors other than 503", faults["error"], 0)
