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

from core import WORKERS
from harness import ADHASH, WORK, generated, launch, lubm, run, table, target
from limits import HEAVY, PREFIX

UNIVERSITIES = 10
DISTINCT_QUERIES = 300
# A larger answer would keep the clients' one thread busy, which would then be what is measured.
LARGEST_ANSWER = 100_000
UPDATE_SHARE = 0.05
# Each client owns so many subjects, which lie on different workers, and gives them all a new advisor at once.
SUBJECTS = 8
TOKEN = secrets.token_hex(16)


class Connection:
    """Just enough of HTTP/1.1, since a library's client would cost more than the server does."""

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
def server() -> Iterator[int]:
    """A server with a new store of LUBM data, and with its request log on. Gives its port."""
    store, token, log = WORK / "serving.store", WORK / "serving.token", WORK / "serving.log"
    shutil.rmtree(store, ignore_errors=True)
    token.write_text(TOKEN)
    run([*launch(WORKERS), "load", "--store", store, lubm(UNIVERSITIES).file])
    command = [word for word in launch(WORKERS) if word != "-q"]
    command += ["serve", "--listen", "127.0.0.1:0", "--store", store, "--update-token-file", token]
    with log.open("w") as out, subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=out) as process:
        try:
            while not (found := re.search(r"listening on \S+:(\d+)\n", log.read_text())):
                if process.poll() is not None:
                    sys.exit(f"error: the server did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield int(found[1])
        finally:
            process.send_signal(signal.SIGUSR1)
            try:
                process.wait(timeout=120)
            finally:
                process.terminate()
    shutil.rmtree(store)


def workload() -> list[tuple[str, list[bytes]]]:
    """Queries, each with the sorted lines of its answer as one worker gives it without a server."""
    size = ["--universities", str(UNIVERSITIES), "--queries", str(DISTINCT_QUERIES)]
    file, answers = generated(f"serving{UNIVERSITIES}.txt", "workload", *size), WORK / "serving.answers"
    data = lubm(UNIVERSITIES).file
    run([ADHASH, "-q", "--workers", "1", "--adapt", "off", "replay", "-d", data, file, "--results", answers])
    queries = [line for line in file.read_text().splitlines() if line and not line.startswith("#")]
    texts = [(answers / f"{number + 1}.tsv").read_bytes() for number in range(len(queries))]
    shutil.rmtree(answers)
    pairs = zip(queries, texts, strict=True)
    return [(query, sorted(text.splitlines())) for query, text in pairs if len(text) <= LARGEST_ANSWER]


@dataclass
class Tally:
    seconds: dict[str, list[float]] = field(default_factory=lambda: {"query": [], "update": []})
    faults: Counter[str] = field(default_factory=Counter)

    async def post(self, connection: Connection, kind: str, text: str) -> list[bytes] | None:
        """The sorted lines of the response, unless it is a refusal."""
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
class Crowd:
    """Clients that each send their next request as soon as the last is answered."""

    port: int
    queries: list[tuple[str, list[bytes]]]
    # For each client, the last of its updates that was acknowledged.
    versions: list[int]
    tally: Tally = field(default_factory=Tally)

    def subjects(self, client: int) -> list[str]:
        return [f"<urn:client:{client}:{number}>" for number in range(SUBJECTS)]

    async def write(self, connection: Connection, client: int) -> None:
        """Its predicate is one that the queries use, and its object a term that the store has never seen."""
        old, new = (
            " ".join(f"{subject} ub:advisor <urn:version:{client}:{version}> ." for subject in self.subjects(client))
            for version in (self.versions[client], self.versions[client] + 1)
        )
        update = f"{PREFIX} DELETE DATA {{ {old} }} ; INSERT DATA {{ {new} }}"
        if await self.tally.post(connection, "update", update) is not None:
            self.versions[client] += 1

    async def read_writes(self, connection: Connection, owner: int) -> None:
        """It must see all of one update of `owner`, and none older than was acknowledged when it started."""
        oldest, values = self.versions[owner], " ".join(self.subjects(owner))
        query = f"{PREFIX} SELECT ?o {{ VALUES ?s {{ {values} }} ?s ub:advisor ?o }}"
        lines = await self.tally.post(connection, "query", query)
        allowed = (
            [f"<urn:version:{owner}:{version}>".encode()] * (SUBJECTS if version else 0) + [b"?o"]
            for version in range(oldest, self.versions[owner] + 2)
        )
        if lines is not None and lines not in allowed:
            self.tally.fault("wrong", f"{lines!r} after version {oldest}")

    async def client(self, number: int, end: float) -> None:
        connection, dice = await Connection.open(self.port), random.Random(number)
        while time.perf_counter() < end:
            roll = dice.random()
            if roll < UPDATE_SHARE:
                await self.write(connection, number)
            elif roll < 3 * UPDATE_SHARE:
                await self.read_writes(connection, dice.choice([number, dice.randrange(len(self.versions))]))
            else:
                query, expected = dice.choice(self.queries)
                if await self.tally.post(connection, "query", query) not in (None, expected):
                    self.tally.fault("wrong", query)
        connection.writer.close()

    async def run(self, clients: int, seconds: float) -> list[int]:
        """Returns the server's resident memory, sampled a hundred times."""
        self.tally, end, samples = Tally(), time.perf_counter() + seconds, []
        running = asyncio.gather(*(self.client(number, end) for number in range(clients)))
        watcher = await Connection.open(self.port)
        while not running.done():
            await asyncio.wait([running], timeout=seconds / 100)
            samples.append(await watcher.resident_bytes())
        watcher.writer.close()
        await running
        return samples


def milliseconds(seconds: list[float]) -> list[float]:
    """The median and the 99th percentile."""
    ordered = sorted(seconds) or [float("nan")]
    return [1000 * statistics.median(ordered), 1000 * ordered[len(ordered) * 99 // 100]]


def serve(title: str, crowds: list[int], seconds: float) -> list[int]:
    """Runs each number of clients for `seconds`, on one server. Returns the memory samples of the last."""
    queries, rows, faults = workload(), [], Counter[str]()
    with server() as port:
        crowd = Crowd(port, queries, [0] * max(crowds))
        for count in crowds:
            start = time.perf_counter()
            memory = asyncio.run(crowd.run(count, seconds))
            elapsed, tally = time.perf_counter() - start, crowd.tally
            figures = [(len(times) / elapsed, *milliseconds(times)) for times in tally.seconds.values()]
            rows.append([count, elapsed, *figures[0], *figures[1], tally.faults["503"]])
            faults += tally.faults
    header = ["clients", "seconds", "queries/s", "median ms", "p99 ms", "updates/s", "median ms", "p99 ms", "503s"]
    table(f"{title}: LUBM({UNIVERSITIES}), {len(queries)} queries, and {UPDATE_SHARE:.0%} updates", header, rows)
    target("wrong answers", faults["wrong"], 0)
    target("errors other than 503", faults["error"], 0)
    return memory


def throughput(seconds: float) -> None:
    serve("Throughput over HTTP", [1, 8, 64], seconds)
    print()


def soak(seconds: float) -> None:
    memory = serve("A long run over HTTP", [64], seconds)
    fifths = [statistics.median(memory[len(memory) * n // 5 :][: len(memory) // 5 + 1]) for n in range(5)]
    print(f"- resident MB in each fifth of the run: {', '.join(f'{size / 1e6:.0f}' for size in fifths)}")
    # The first fifth has the copying of hot patterns.
    target("memory in the last fifth over that in the second", fifths[4] / fifths[1], 1.1)
    print()


async def single_requests(port: int) -> None:
    connection = await Connection.open(port)
    small = f"{PREFIX} SELECT ?n {{ <http://www.Department0.University0.edu/GraduateStudent1> ub:advisor/ub:name ?n }}"

    async def timed(pause: float) -> list[float]:
        tally = Tally()
        for _ in range(200):
            await asyncio.sleep(pause)
            if len(await tally.post(connection, "query", small) or []) != 2:
                sys.exit("error: the small query did not give its one row")
        return milliseconds(tally.seconds["query"])

    times = {"one after another": await timed(0), "after 50 ms of quiet": await timed(0.05)}
    for name, query in ("a heavy query", HEAVY["a filter"]), ("a client that does not read", "SELECT * { ?s ?p ?o }"):
        other = await Connection.open(port)
        other.send("POST /sparql", "application/sparql-query", f"{PREFIX} {query}".encode())
        await asyncio.sleep(1)
        times[f"beside {name}"] = await timed(0.005)
        other.writer.close()
    table("A selective join over HTTP", ["", "median ms", "p99 ms"], ([name, *ms] for name, ms in times.items()))
    target("median ms beside a heavy query", times["beside a heavy query"][0], 50)

    triples = (
        f'<http://example.org/subject/{n}> <http://example.org/p> "value {n}" .\n'
        for n in range(100_000 * UNIVERSITIES)
    )
    update, start = f"INSERT DATA {{ {''.join(triples)} }}", time.perf_counter()
    status, reason = await connection.post("update", update)
    if status != 204:
        sys.exit(f"error: the large update got {status} {reason!r}")
    seconds = time.perf_counter() - start
    print(f"- one INSERT DATA of {100_000 * UNIVERSITIES:,} triples, {len(update) / 1e6:.0f} MB: {seconds:.1f} s\n")
    connection.writer.close()


def requests(_: int) -> None:
    with server() as port:
        asyncio.run(single_requests(port))
