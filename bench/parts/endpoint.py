"""The endpoint: many clients that mix queries and updates, and what one request costs."""

import asyncio
import random
import re
import secrets
import shutil
import signal
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from common.data import QUERIES, lubm, lubm_workload
from common.harness import ADHASH, WORK, BenchmarkError, Settings, launch, run
from common.record import cell, headline, note, table, target

PREFIX = "PREFIX ub: <http://swat.cse.lehigh.edu/onto/univ-bench.owl#>"
THROUGHPUT_SECONDS = 10
CLIENT_COUNTS = [1, 8, 64]
DISTINCT_QUERIES = 300
# A larger answer would keep the clients' one thread busy, which would then be what is measured.
LARGEST_ANSWER = 100_000
UPDATE_SHARE = 0.05
# The subjects that each client owns. They lie on different workers, and one update gives all of them a new advisor.
SUBJECTS = 8
TOKEN = secrets.token_hex(16)
STORE = WORK / "serving.store"


class Connection:
    """A minimal HTTP/1.1 client, since a library's client would cost more than the server does."""

    def __init__(self, streams: tuple[asyncio.StreamReader, asyncio.StreamWriter]) -> None:
        self.reader, self.writer = streams

    @classmethod
    async def open(cls, port: int) -> "Connection":
        return cls(await asyncio.open_connection("127.0.0.1", port))

    def send(self, start: str, media: str = "text/plain", body: bytes = b"") -> None:
        head = (
            f"{start} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
            f"Accept: text/tab-separated-values\r\nContent-Type: {media}\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        self.writer.write(head.encode() + body)

    async def receive(self) -> tuple[int, bytes]:
        head = await self.reader.readuntil(b"\r\n\r\n")
        length, parts = re.search(rb"content-length: (\d+)", head), []
        if b"transfer-encoding: chunked" in head:
            while size := int(await self.reader.readline(), 16):
                parts.append((await self.reader.readexactly(size + 2))[:-2])
            await self.reader.readline()
        elif length:
            parts.append(await self.reader.readexactly(int(length[1])))
        return int(head[9:12]), b"".join(parts)

    async def post(self, kind: str, text: str) -> tuple[int, bytes]:
        self.send("POST /sparql", f"application/sparql-{kind}", text.encode())
        return await self.receive()

    async def resident_bytes(self) -> int:
        self.send("GET /metrics")
        return int((await self.receive())[1].split(b"\nadhash_resident_bytes ")[1].split()[0])


@contextmanager
def server(universities: int, *options: str) -> Iterator[int]:
    """A server with a new store of LUBM data, and with its request log on. Yields its port."""
    store, token, log = STORE, WORK / "serving.token", WORK / "serving.log"
    shutil.rmtree(store, ignore_errors=True)
    token.write_text(TOKEN)
    run([*launch(), "load", "--store", store, lubm(universities).file])
    command = [word for word in launch() if word != "-q"]
    command += ["serve", "--listen", "127.0.0.1:0", "--store", store, "--update-token-file", token, *options]
    with log.open("w") as out, subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=out) as process:
        try:
            while not (found := re.search(r"listening on \S+:(\d+)\n", log.read_text())):
                if process.poll() is not None:
                    raise BenchmarkError(f"the server did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield int(found[1])
        finally:
            process.send_signal(signal.SIGUSR1)
            try:
                process.wait(timeout=120)
            finally:
                process.terminate()
    shutil.rmtree(store)


def workload(universities: int) -> list[tuple[str, list[bytes]]]:
    """Queries, each with the sorted lines of its answer as one worker gives it without a server."""
    file, answers = lubm_workload(universities, DISTINCT_QUERIES), WORK / "serving.answers"
    data = lubm(universities).file
    run([ADHASH, "-q", "--workers", "1", "--adapt", "off", "replay", "-d", data, file, "--results", answers])
    queries = [line for line in file.read_text().splitlines() if line and not line.startswith("#")]
    texts = [(answers / f"{number + 1}.tsv").read_bytes() for number in range(len(queries))]
    shutil.rmtree(answers)
    pairs = zip(queries, texts, strict=True)
    return [(query, sorted(text.splitlines())) for query, text in pairs if len(text) <= LARGEST_ANSWER]


@dataclass
class RequestLog:
    """The latencies of the requests that succeeded, and the number of faults of each kind."""

    seconds: dict[str, list[float]] = field(default_factory=lambda: {"query": [], "update": []})
    faults: Counter[str] = field(default_factory=Counter)

    async def post(self, connection: Connection, kind: str, text: str) -> list[bytes] | None:
        """Sends a query or an update. Returns the sorted lines of the response, or `None` for an error status."""
        start = time.perf_counter()
        status, body = await connection.post(kind, text)
        if status in (200, 204):
            self.seconds[kind].append(time.perf_counter() - start)
            return sorted(body.splitlines())
        self.fault("503" if status == 503 else "error", f"{status} {body!r} for {text}")
        return None

    def fault(self, kind: str, detail: str) -> None:
        self.faults[kind] += 1
        if kind != "503" and self.faults[kind] <= 3:
            print(f"{kind}: {detail}", file=sys.stderr)


@dataclass
class ClientPool:
    """Clients that each send their next request as soon as the last is answered."""

    port: int
    queries: list[tuple[str, list[bytes]]]
    # For each client, the last of its updates that was acknowledged.
    versions: list[int]
    log: RequestLog = field(default_factory=RequestLog)

    def subjects(self, client: int) -> list[str]:
        return [f"<urn:client:{client}:{number}>" for number in range(SUBJECTS)]

    async def write(self, connection: Connection, client: int) -> None:
        """Replaces the advisor of a client's subjects. The queries use that predicate, and the object is a new term."""
        old, new = (
            " ".join(f"{subject} ub:advisor <urn:version:{client}:{version}> ." for subject in self.subjects(client))
            for version in (self.versions[client], self.versions[client] + 1)
        )
        update = f"{PREFIX} DELETE DATA {{ {old} }} ; INSERT DATA {{ {new} }}"
        if await self.log.post(connection, "update", update) is not None:
            self.versions[client] += 1

    async def read_writes(self, connection: Connection, owner: int) -> None:
        """Checks that a read sees one whole update by `owner`, no older than the last acknowledged before the read."""
        oldest, values = self.versions[owner], " ".join(self.subjects(owner))
        query = f"{PREFIX} SELECT ?o {{ VALUES ?s {{ {values} }} ?s ub:advisor ?o }}"
        lines = await self.log.post(connection, "query", query)
        allowed = (
            [f"<urn:version:{owner}:{version}>".encode()] * (SUBJECTS if version else 0) + [b"?o"]
            for version in range(oldest, self.versions[owner] + 2)
        )
        if lines is not None and lines not in allowed:
            self.log.fault("wrong", f"{lines!r} after version {oldest}")

    async def client(self, number: int, end: float) -> None:
        connection, rng = await Connection.open(self.port), random.Random(number)
        while time.perf_counter() < end:
            roll = rng.random()
            if roll < UPDATE_SHARE:
                await self.write(connection, number)
            elif roll < 3 * UPDATE_SHARE:
                await self.read_writes(connection, rng.choice([number, rng.randrange(len(self.versions))]))
            else:
                query, expected = rng.choice(self.queries)
                if await self.log.post(connection, "query", query) not in (None, expected):
                    self.log.fault("wrong", query)
        connection.writer.close()

    async def run(self, clients: int, seconds: float) -> None:
        self.log, end = RequestLog(), time.perf_counter() + seconds
        await asyncio.gather(*(self.client(number, end) for number in range(clients)))


def milliseconds(seconds: list[float]) -> list[float]:
    """The median and the 99th percentile."""
    ordered = sorted(seconds) or [float("nan")]
    return [1000 * statistics.median(ordered), 1000 * ordered[len(ordered) * 99 // 100]]


def throughput(settings: Settings) -> None:
    """Clients on loopback mix queries and updates, on a durable store. Each sends its next request when the last is
    answered, and checks every answer. They are one Python thread on the server's cores.
    """
    universities, rows, faults = settings.tenth, [], Counter[str]()
    queries = workload(universities)
    with server(universities) as port:
        pool = ClientPool(port, queries, [0] * max(CLIENT_COUNTS))
        for count in CLIENT_COUNTS:
            start = time.perf_counter()
            asyncio.run(pool.run(count, 1 if settings.quick else THROUGHPUT_SECONDS))
            elapsed, log = time.perf_counter() - start, pool.log
            figures = [(len(times) / elapsed, *milliseconds(times)) for times in log.seconds.values()]
            rows.append([count, elapsed, *figures[0], *figures[1], log.faults["503"]])
            faults += log.faults
    header = ["clients", "seconds", "queries/s", "median ms", "p99 ms", "updates/s", "median ms", "p99 ms", "503s"]
    what = f"LUBM({universities}), {len(queries)} queries, and {UPDATE_SHARE:.0%} updates"
    table(f"Throughput over HTTP: {what}", header, rows)
    clients, _, rate, median, _, update_rate, *_ = rows[1]
    figure = f"{rate:,.0f} queries a second with a median of {cell(median)} ms, and {update_rate:,.0f} updates"
    headline(f"The endpoint with {clients} clients, on a store of LUBM({universities})", figure)
    target(f"median ms of an update among {CLIENT_COUNTS[-1]} clients", rows[-1][6], 10)
    target("wrong answers", faults["wrong"], 0)
    target("errors other than 503", faults["error"], 0)


async def single_requests(port: int, inserted_triples: int) -> None:
    connection = await Connection.open(port)
    small = (QUERIES / "probes" / "advisor-name.rq").read_text()

    async def timed(pause: float) -> list[float]:
        log = RequestLog()
        for _ in range(200):
            await asyncio.sleep(pause)
            if len(await log.post(connection, "query", small) or []) != 2:
                raise BenchmarkError("the small query did not give its one row")
        return milliseconds(log.seconds["query"])

    times = {"one after another": await timed(0), "after 50 ms of quiet": await timed(0.05)}
    heavy = (QUERIES / "lubm-timeout" / "filter.rq").read_text()
    for name, query in ("a heavy query", heavy), ("a client that does not read", "SELECT * { ?s ?p ?o }"):
        other = await Connection.open(port)
        other.send("POST /sparql", "application/sparql-query", query.encode())
        await asyncio.sleep(1)
        times[f"beside {name}"] = await timed(0.005)
        other.writer.close()
    table("A selective join over HTTP", ["", "median ms", "p99 ms"], ([name, *ms] for name, ms in times.items()))
    target("median ms beside a heavy query", times["beside a heavy query"][0], 50)

    triples = (
        f'<http://example.org/subject/{n}> <http://example.org/p> "value {n}" .\n' for n in range(inserted_triples)
    )
    update, start = f"INSERT DATA {{ {''.join(triples)} }}", time.perf_counter()
    status, reason = await connection.post("update", update)
    if status != 204:
        raise BenchmarkError(f"the large update got {status} {reason!r}")
    seconds = time.perf_counter() - start
    note(
        f"One INSERT DATA of {inserted_triples:,} triples, which is {len(update) / 1e6:.0f} MB, takes {seconds:.1f} s."
    )
    connection.writer.close()


def latency(settings: Settings) -> None:
    """The latency of single requests on loopback, alone and beside troublesome ones."""
    with server(settings.tenth) as port:
        asyncio.run(single_requests(port, 100_000 * settings.tenth))
