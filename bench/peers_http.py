"""The client that measures every server. It shares their cores, so it does next to nothing while the clock runs."""

import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from urllib.parse import quote

from core import cpu_seconds
from harness import WORK, Json, skip
from peers_work import CAP_SECONDS, Query, QueryError, Work, measure

CLIENTS = 8
CROWD_RUNS = 3
CROWD_SECONDS = 1
QUIET_RUNS = 5
TSV = "text/tab-separated-values"


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@dataclass
class Server:
    process: int
    port: int
    # What follows the query in the URL.
    parameters: str = ""

    def path(self, query: Query) -> str:
        return f"/sparql?query={quote(query.text, safe='')}{self.parameters}"

    def answers(self) -> bool:
        try:
            with socket.create_connection(("127.0.0.1", self.port), timeout=CAP_SECONDS) as probe:
                probe.sendall(b"GET /sparql?query=ASK%7B%7D HTTP/1.1\r\nHost: localhost\r\n\r\n")
                return probe.recv(4096).startswith(b"HTTP/1.1 200")
        except OSError:
            return False

    def busy_share(self, seconds: float) -> float:
        """Waits, and gives the part of one core that the server took meanwhile."""
        before, start = cpu_seconds(self.process), time.perf_counter()
        time.sleep(seconds)
        return max(0, cpu_seconds(self.process) - before) / (time.perf_counter() - start)

    def settle(self) -> None:
        """Waits for an abandoned query to end, which would slow down the next."""
        deadline = time.perf_counter() + 6 * CAP_SECONDS
        while self.busy_share(0.2) > 0.5:
            if time.perf_counter() > deadline:
                print("WARNING: a server is still busy with an abandoned query, so its next times are too high\n")
                return


class Client:
    """One kept-alive connection, which reads each response into one buffer and looks at the body afterwards."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.socket: socket.socket | None = None
        self.buffer = bytearray(1 << 24)
        self.filled = 0
        self.deadline = 0.0

    def close(self) -> None:
        if self.socket:
            self.socket.close()
        self.socket = None

    def connect(self) -> socket.socket:
        if self.socket is None:
            self.socket = socket.create_connection(("127.0.0.1", self.server.port), timeout=CAP_SECONDS)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self.socket

    def read(self) -> None:
        if self.filled == len(self.buffer):
            self.buffer.extend(bytes(self.filled))
        count = self.connect().recv_into(memoryview(self.buffer)[self.filled :])
        if count == 0:
            raise ConnectionError("the server closed the connection within a response")
        if time.perf_counter() > self.deadline:
            raise TimeoutError
        self.filled += count

    def find(self, mark: bytes, start: int) -> int:
        while (found := self.buffer.find(mark, start, self.filled)) < 0:
            self.read()
        return found

    def receive(self) -> tuple[bytes, list[tuple[int, int]]]:
        """The head in lower case, and where the pieces of the body lie in the buffer."""
        self.filled = 0
        at = self.find(b"\r\n\r\n", 0) + 4
        head = bytes(self.buffer[:at]).lower()
        if b"content-length:" in head:
            end = at + int(head.split(b"content-length:")[1].split(b"\r", 1)[0])
            while self.filled < end:
                self.read()
            return head, [(at, end)]
        pieces: list[tuple[int, int]] = []
        while True:
            line_end = self.find(b"\r\n", at)
            size = int(self.buffer[at:line_end], 16)
            at = self.find(b"\r\n", line_end + 2 + size) + 2
            if size == 0:
                return head, pieces
            pieces.append((line_end + 2, at - 2))

    def ask(self, query: Query) -> tuple[float, int]:
        """The seconds to the last byte of the answer, and its rows."""
        request = f"GET {self.server.path(query)} HTTP/1.1\r\nHost: localhost\r\nAccept: {TSV}\r\n\r\n".encode()
        try:
            connection = self.connect()
            start = time.perf_counter()
            self.deadline = start + CAP_SECONDS
            connection.sendall(request)
            head, pieces = self.receive()
            seconds = time.perf_counter() - start
        except TimeoutError:
            self.close()
            self.server.settle()
            raise
        except ConnectionError as error:
            self.close()
            raise QueryError(error) from error
        if b"connection: close" in head:
            self.close()
        if head[9:12] != b"200" or TSV.encode() not in head:
            body = b"".join(self.buffer[start:end] for start, end in pieces)
            raise QueryError(f"{head[9:12].decode()} {body[:200].decode(errors='replace')}")
        return seconds, sum(self.buffer.count(b"\n", start, end) for start, end in pieces) - 1


def each_query(server: Server, queries: list[Query]) -> Json:
    client = Client(server)
    timings = {query.name: asdict(measure(query, partial(client.ask, query))) for query in queries}
    client.close()
    return timings


def after_quiet(server: Server, query: Query) -> Json:
    """A query's times after a second of quiet, and what the server took of a core in the second half of each."""
    client, seconds, shares = Client(server), [], []
    client.ask(query)
    for _ in range(QUIET_RUNS):
        time.sleep(0.5)
        shares.append(server.busy_share(0.5))
        seconds.append(client.ask(query)[0])
    client.close()
    return {"quiet_seconds": seconds, "idle_shares": shares}


def crowd(server: Server, queries: list[Query]) -> Json:
    """Queries a second, from clients that each send the next of `queries` as soon as they have an answer."""
    if not shutil.which("wrk"):
        skip(f"{CLIENTS} clients", "wrk is not installed")
        return {}
    paths, rates, faults = WORK / "peers.paths", [], 0
    paths.write_text("".join(f"{server.path(query)}\n" for query in queries))
    command = ["wrk", "-t1", f"-c{CLIENTS}", f"-d{CROWD_SECONDS}s", f"--timeout={CAP_SECONDS}s", f"-HAccept: {TSV}"]
    command += ["-s", str(Path(__file__).with_name("peers_crowd.lua")), f"http://127.0.0.1:{server.port}", str(paths)]
    for _ in range(CROWD_RUNS):
        output = subprocess.check_output(command, text=True, timeout=60)
        answers, microseconds, errors = map(int, re.findall(r"^summary (\d+) (\d+) (\d+)$", output, re.MULTILINE)[0])
        rates.append(1e6 * answers / microseconds)
        faults += errors
        server.settle()
    return {"rates": rates, "crowd_faults": faults}


def everything(server: Server, work: Work) -> Json:
    timings, selective = each_query(server, work.queries), work.selective()
    return {"http": timings, **after_quiet(server, selective[0]), **crowd(server, selective)}
