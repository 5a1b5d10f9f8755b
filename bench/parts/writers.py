"""Group commit: the updates a second of one writer, and of many."""

import asyncio
import itertools
import selectors
import socket
import statistics
import time
from collections.abc import Iterator

from common.harness import BenchmarkError, Settings
from common.record import cell, headline, table, target
from parts.endpoint import PREFIX, TOKEN, Connection, server

WRITER_COUNTS = [1, 8, 64]
TURNS = 5
SECONDS = 2


def request(number: int) -> bytes:
    body = f"{PREFIX} INSERT DATA {{ <urn:student:{number}> ub:advisor <urn:professor:{number % 1000}> }}"
    return (
        f"POST /sparql HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
        f"Content-Type: application/sparql-update\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()


def write(port: int, writers: int, seconds: float, numbers: Iterator[int]) -> tuple[float, float]:
    """The updates a second, and their median milliseconds. Bare sockets leave most of the cores to the server."""
    selector, times, sent = selectors.DefaultSelector(), [], {}

    def send(connection: socket.socket) -> None:
        sent[connection] = time.perf_counter()
        connection.sendall(request(next(numbers)))

    start = time.perf_counter()
    for _ in range(writers):
        connection = socket.create_connection(("127.0.0.1", port))
        selector.register(connection, selectors.EVENT_READ, connection)
        send(connection)
    while selector.get_map():
        for key, _ in selector.select():
            response, now = key.data.recv(4096), time.perf_counter()
            if not (response.startswith(b"HTTP/1.1 204") and b"adhash-inserted: 1\r" in response):
                raise BenchmarkError(f"an update got {response!r}")
            times.append(now - sent[key.data])
            if now < start + seconds:
                send(key.data)
            else:
                selector.unregister(key.data)
                key.data.close()
    return len(times) / (time.perf_counter() - start), 1000 * statistics.median(times)


async def stored(port: int) -> int:
    connection = await Connection.open(port)
    query = f"{PREFIX} SELECT (COUNT(*) AS ?n) {{ ?s ub:advisor ?o FILTER STRSTARTS(STR(?s), 'urn:student:') }}"
    _, answer = await connection.post("query", query)
    connection.writer.close()
    return int(answer.split()[1])


def one_and_many(settings: Settings) -> None:
    """Writers on loopback each insert one new triple a request, into a durable store, and send the next when that is
    acknowledged. The numbers of writers take turns on one server, and the checkpoints that fall due are included.
    """
    numbers, seconds = itertools.count(), SECONDS / 10 if settings.quick else SECONDS
    with server(settings.tenth) as port:
        turns = [[write(port, count, seconds, numbers) for count in WRITER_COUNTS] for _ in range(TURNS)]
        if asyncio.run(stored(port)) != next(numbers):
            raise BenchmarkError("the store does not have every acknowledged triple")
    medians = [sorted(runs)[TURNS // 2] for runs in zip(*turns, strict=True)]
    rows = ([count, *figures] for count, figures in zip(WRITER_COUNTS, medians, strict=True))
    table(f"A store of LUBM({settings.tenth}): median of {TURNS} turns", ["writers", "updates/s", "median ms"], rows)
    (one, _), (many, _) = medians[0], medians[-1]
    headline(
        "Durable updates a second, from one writer and from 64", f"{one:,.0f} and {many:,.0f}: {cell(many / one)} times"
    )
    target("updates a second of 64 writers over those of one", many / one, 5, at_least=True)
