"""The client that measures every server. It shares their cores, so it does next to nothing while the clock runs."""

import itertools
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from urllib.parse import quote

from common.harness import BenchmarkError, Json
from common.processes import cpu_seconds
from common.record import note
from peers.answers import summarize_tsv
from peers.suites import CAP_SECONDS, Query, QueryError, Suite, measure

CLIENTS = 8
THROUGHPUT_RUNS = 3
THROUGHPUT_SECONDS = 1
QUIET_RUNS = 5
TSV = b"text/tab-separated-values"


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@dataclass
class Server:
    process: int
    port: int
    # What follows the query in the URL.
    parameters: str = ""

    def request(self, query: Query) -> bytes:
        path = f"/sparql?query={quote(query.text, safe='')}{self.parameters}"
        return b"GET %b HTTP/1.1\r\nHost: localhost\r\nAccept: %b\r\n\r\n" % (path.encode(), TSV)

    def connect(self) -> socket.socket:
        connection = socket.create_connection(("127.0.0.1", self.port))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Python's own timeout would cost a call to poll before every read.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", CAP_SECONDS, 0))
        return connection

    def answers(self) -> bool:
        try:
            with self.connect() as probe:
                probe.sendall(b"GET /sparql?query=ASK%7B%7D HTTP/1.1\r\nHost: localhost\r\n\r\n")
                return probe.recv(4096).startswith(b"HTTP/1.1 200")
        except OSError:
            return False

    def busy_share(self, seconds: float) -> float:
        """Sleeps, and returns the fraction of one core that the server used meanwhile."""
        before, start = cpu_seconds(self.process), time.perf_counter()
        time.sleep(seconds)
        return max(0, cpu_seconds(self.process) - before) / (time.perf_counter() - start)

    def wait_until_idle(self) -> None:
        """Waits for an abandoned query to end, which would slow down the next."""
        deadline = time.perf_counter() + 6 * CAP_SECONDS
        while self.busy_share(0.2) > 0.5:
            if time.perf_counter() > deadline:
                note("WARNING: a server is still busy with an abandoned query, so its next times are too high.")
                return


class Client:
    """One kept-alive connection, which reads each response into one buffer and looks at the body afterwards."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.buffer = bytearray(1 << 22)
        self.socket = server.connect()
        self.filled = 0
        # The response's head in lower case, and where the pieces of its body lie in the buffer.
        self.head = b""
        self.pieces: list[tuple[int, int]] = []
        self.parser = self.parse()

    def close(self) -> None:
        self.socket.close()

    def reconnect(self) -> None:
        self.close()
        self.socket = self.server.connect()

    def send(self, request: bytes) -> None:
        self.filled, self.parser = 0, self.parse()
        self.socket.sendall(request)

    def parse(self) -> Iterator[bool]:
        """Parses the response in the buffer, and yields whenever more bytes are needed."""
        while (at := self.buffer.find(b"\r\n\r\n", 0, self.filled) + 4) < 4:
            yield True
        self.head, self.pieces = bytes(self.buffer[:at]).lower(), []
        if b"content-length:" in self.head:
            end = at + int(self.head.split(b"content-length:")[1].split(b"\r", 1)[0])
            self.pieces.append((at, end))
            while self.filled < end:
                yield True
            return
        size = None
        while size != 0:
            while (line_end := self.buffer.find(b"\r\n", at, self.filled)) < 0:
                yield True
            size = int(self.buffer[at:line_end], 16)
            self.pieces.append((line_end + 2, line_end + 2 + size))
            at = line_end + size + 4
            while self.filled < at:
                yield True

    def read(self) -> bool:
        """Reads once, and tells whether the response is complete."""
        if self.filled == len(self.buffer):
            self.buffer.extend(bytes(self.filled))
        count = self.socket.recv_into(memoryview(self.buffer)[self.filled :])
        if count == 0:
            raise ConnectionError("the server closed the connection within a response")
        self.filled += count
        if not next(self.parser, False):
            return True
        # Virtuoso holds back an answer's end until the rest is acknowledged, which Linux would delay by 40 ms.
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return False

    def has_answer(self) -> bool:
        return self.head[9:12] == b"200" and TSV in self.head

    def body(self) -> bytes:
        """The body of the last response."""
        return b"".join(self.buffer[start:end] for start, end in self.pieces)

    def ask(self, query: Query) -> tuple[float, int]:
        """Runs a query. Returns the seconds to the last byte of the answer, and the number of rows."""
        request = self.server.request(query)
        try:
            start = time.perf_counter()
            self.send(request)
            while not self.read():
                if time.perf_counter() - start > CAP_SECONDS:
                    raise TimeoutError
            seconds = time.perf_counter() - start
            if seconds > CAP_SECONDS:
                raise TimeoutError
        except (TimeoutError, BlockingIOError) as error:
            self.close()
            self.server.wait_until_idle()
            self.reconnect()
            raise TimeoutError from error
        except ConnectionError as error:
            self.reconnect()
            raise QueryError(error) from error
        if b"connection: close" in self.head:
            self.reconnect()
        if not self.has_answer():
            raise QueryError(f"{self.head[9:12].decode()} {self.body()[:200].decode(errors='replace')}")
        return seconds, sum(self.buffer.count(b"\n", start, end) for start, end in self.pieces) - 1


def each_query(server: Server, queries: list[Query]) -> Json:
    client, timings, bodies = Client(server), {}, []
    for query in queries:
        timings[query.name] = measure(query, partial(client.ask, query))
        if timings[query.name].rows is not None:
            bodies.append((query, client.body()))
    client.close()
    # The answers are summarized only now, since a pause between queries would let the server go to sleep.
    for query, body in bodies:
        timings[query.name].answer = asdict(summarize_tsv(query.text, body))
    return {name: asdict(timing) for name, timing in timings.items()}


def after_quiet(server: Server, query: Query) -> Json:
    """A query's latency after a second of quiet, and the server's use of a core in the second half of each pause."""
    client, seconds, shares = Client(server), [], []
    client.ask(query)
    for _ in range(QUIET_RUNS):
        time.sleep(0.5)
        shares.append(server.busy_share(0.5))
        seconds.append(client.ask(query)[0])
    client.close()
    return {"quiet_seconds": seconds, "idle_shares": shares}


def throughput(server: Server, queries: list[Query]) -> Json:
    """Queries a second, from clients that each send the next of `queries` as soon as they have an answer."""
    requests = itertools.cycle([server.request(query) for query in queries])
    clients = {client.socket.fileno(): client for client in (Client(server) for _ in range(CLIENTS))}
    rates, shares, faults = [], [], 0
    with select.epoll() as poller:
        for descriptor in clients:
            poller.register(descriptor, select.EPOLLIN)
        for _ in range(THROUGHPUT_RUNS):
            start, own, answers, waiting = time.perf_counter(), time.process_time(), 0, CLIENTS
            for client in clients.values():
                client.send(next(requests))
            while waiting:
                ready = poller.poll(CAP_SECONDS)
                if not ready:
                    raise BenchmarkError(f"a server answered none of {CLIENTS} clients for {CAP_SECONDS} s")
                for descriptor, _ in ready:
                    if (client := clients[descriptor]).read():
                        answers += 1
                        faults += not client.has_answer()
                        if time.perf_counter() - start < THROUGHPUT_SECONDS:
                            client.send(next(requests))
                        else:
                            waiting -= 1
            seconds = time.perf_counter() - start
            rates.append(answers / seconds)
            shares.append((time.process_time() - own) / seconds)
    for client in clients.values():
        client.close()
    return {"rates": rates, "client_shares": shares, "failed_requests": faults}


def figures(server: Server, suite: Suite) -> Json:
    """Each query's timing. If the suite has selective queries, also the latency after quiet and the throughput."""
    found = {"http": each_query(server, suite.queries)}
    if selective := suite.selective():
        found |= after_quiet(server, selective[0]) | throughput(server, selective)
    return found
