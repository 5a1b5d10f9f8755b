"""Kills the ranks of a server, one or all, at random moments, while several clients update its store and another has it
write checkpoints. It checks the store after each kill.

Usage: kills.py ADHASH FOLDER ROUNDS. It prints what it found, as JSON.

A writer's request N adds its batch N and removes its batch of WINDOW requests before. So the data tells which request
was its last, and shows any request that was applied only in part. The tests run this file too, so it imports nothing
from the benchmark.
"""

import contextlib
import http.client
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

WRITERS = 8
WINDOW = 5
SUBJECTS = 12
TIMEOUT_SECONDS = 120
LONGEST_LIFE_SECONDS = 0.2
TOKEN = "a-token-for-writing"


@dataclass
class Findings:
    kills: int = 0
    kills_of_all: int = 0
    kills_in_checkpoints: int = 0
    acknowledged: int = 0
    # Requests that were on disk, whole, though the kill came before their acknowledgement.
    landed_unacknowledged: int = 0
    wrong: list[str] = field(default_factory=list)


def batch(writer: int, number: int) -> list[tuple[str, str]]:
    """Triples, and their graphs. Now and then a batch is too large for the log, and so commits by a checkpoint."""
    filler = "x" * 100_000 if writer == 0 and number % 40 == 0 else ""
    triples = (f'<urn:w{writer}:{number}-{n}> <urn:in{writer}-{number % 7}> "{n}{filler}"' for n in range(SUBJECTS))
    return [(triple, ["", "<urn:graph>"][n % 2]) for n, triple in enumerate(triples) if number > 0]


def request(writer: int, number: int) -> str:
    """Most writers send plain data, which is applied together with that of others. Two delete by a pattern."""
    old, new = (
        " ".join(f"GRAPH {graph} {{ {triple} }}" if graph else f"{triple} ." for triple, graph in batch(writer, own))
        for own in (number - WINDOW, number)
    )
    if writer >= 2:
        return f"INSERT DATA {{ {new} }}; DELETE DATA {{ {old} }}"
    old = f"?s <urn:in{writer}-{(number - WINDOW) % 7}> ?o"
    return f"INSERT DATA {{ {new} }}; DELETE WHERE {{ {old} }}; DELETE WHERE {{ GRAPH ?g {{ {old} }} }}"


def dump_after(writer: int, last: int) -> list[str]:
    """The sorted lines that `adhash dump` must give for `writer` after its request `last`."""
    quads = [quad for number in range(last - WINDOW + 1, last + 1) for quad in batch(writer, number)]
    return sorted(f"{triple} {graph} ." if graph else f"{triple} ." for triple, graph in quads)


def ranks_of(launcher: int) -> list[int]:
    """The ranks below a launcher on this host. MPICH's has a proxy in between."""
    ranks: list[int] = []
    with contextlib.suppress(OSError):
        for task in Path(f"/proc/{launcher}/task").iterdir():
            for child in map(int, (task / "children").read_text().split()):
                ranks += [child] if Path(f"/proc/{child}/comm").read_text() == "adhash\n" else ranks_of(child)
    return ranks


def is_alive(process: int) -> bool:
    """A zombie counts as alive while it has other threads, since they may still hold the store's lock."""
    try:
        is_zombie = Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split()[0] == "Z"
        return not is_zombie or len(os.listdir(f"/proc/{process}/task")) > 1
    except OSError:
        return False


class Job:
    """A server under mpirun, or with one rank on threads, whose clients send requests until it dies."""

    def __init__(self, adhash: Path, folder: Path, ranks: int, last: list[int]) -> None:
        self.acknowledged = list(last)
        self.is_working = threading.Event()
        self.is_checkpointing = False
        self.errors: list[str] = []
        command = [str(adhash), "serve", "--store", "db", "--listen", "127.0.0.1:0", "--update-token-file", "token"]
        if ranks > 1:
            is_open_mpi = b"Open" in subprocess.check_output(["mpirun", "--version"], timeout=TIMEOUT_SECONDS)
            options = ["--allow-run-as-root", "--oversubscribe"] if is_open_mpi else []
            command = ["mpirun", *options, "--bind-to", "none", "-np", str(ranks), *command]
        # Killed ranks cannot remove their shared memory, so it is put in the test's own folder.
        settings = {"odls_base_sigkill_timeout": "0", "btl_vader_backing_directory": str(folder)}
        self.launcher = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, "RUST_LOG": "info", **{f"OMPI_MCA_{name}": value for name, value in settings.items()}},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        self.sender = threading.Thread(target=self.run_clients, daemon=True)
        self.sender.start()

    def run_clients(self) -> None:
        assert self.launcher.stderr
        clients: list[threading.Thread] = []
        for line in self.launcher.stderr:
            if found := re.search(rb"listening on \S+:(\d+)", line):
                clients = [threading.Thread(target=self.client, args=(int(found[1]), n)) for n in range(WRITERS + 1)]
                for client in clients:
                    client.start()
        for client in clients:
            client.join()
        self.is_working.set()

    def client(self, port: int, writer: int) -> None:
        """One of the writers, or after them the client that asks for checkpoints."""
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS)
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/sparql-update"}

        def post(path: str, body: str) -> bool:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            if (reason := response.read()) or response.status != 204:
                self.errors.append(f"{response.status} {reason!r}")
            return response.status == 204

        with contextlib.closing(connection), contextlib.suppress(OSError, http.client.HTTPException):
            while writer < WRITERS and post("/sparql", request(writer, self.acknowledged[writer] + 1)):
                self.acknowledged[writer] += 1
                self.is_working.set()
            while writer == WRITERS and not self.errors:
                time.sleep(random.uniform(0, LONGEST_LIFE_SECONDS / 4))
                self.is_checkpointing = True
                post("/checkpoint", "")
                self.is_checkpointing = False

    def kill(self, victims: list[int], ranks: list[int]) -> None:
        """Kills `victims`, and waits for all `ranks` to end by themselves.

        The launcher is killed if it lingers, since Open MPI 4.1's sometimes hangs as it exits.
        """
        for rank in victims:
            with contextlib.suppress(ProcessLookupError):
                os.kill(rank, signal.SIGKILL)
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while any(map(is_alive, ranks)):
            if time.monotonic() > deadline:
                self.launcher.terminate()
                raise TimeoutError("ranks outlive the one that was killed")
            time.sleep(0.005)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.launcher.wait(5)
        self.launcher.kill()
        self.launcher.wait()
        self.sender.join(TIMEOUT_SECONDS)


def run(adhash: Path, folder: Path, rounds: int) -> Findings:
    chance, findings, last = random.Random(1), Findings(), [0] * WRITERS
    shutil.rmtree(folder / "db", ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "token").write_text(TOKEN)

    def command(*arguments: str) -> subprocess.CompletedProcess[str]:
        whole = [str(adhash), "-q", "--store", "db", "--workers", str(chance.randint(1, 4)), *arguments]
        return subprocess.run(whole, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT_SECONDS, check=False)

    command("update", "-e", "CREATE GRAPH <urn:graph>").check_returncode()
    while findings.kills < rounds and not findings.wrong:
        size = chance.randint(1, 4)
        job = Job(adhash, folder, size, last)
        # Every tenth job is killed without waiting for an update, perhaps as it opens the store.
        if findings.kills % 10 != 4 and not job.is_working.wait(TIMEOUT_SECONDS):
            findings.wrong.append("no update was acknowledged")
        ranks = [job.launcher.pid]
        while size > 1 and len(ranks := ranks_of(job.launcher.pid)) < size and job.launcher.poll() is None:
            time.sleep(0.005)
        time.sleep(chance.uniform(0, LONGEST_LIFE_SECONDS))
        findings.wrong += job.errors
        if job.launcher.poll() is not None:
            findings.wrong.append(f"the job ended by itself, with status {job.launcher.returncode}")
            break
        kills_all = size == 1 or findings.kills % 3 == 2
        findings.kills_in_checkpoints += job.is_checkpointing
        job.kill(ranks if kills_all else [chance.choice(ranks)], ranks)
        findings.kills += 1
        findings.kills_of_all += kills_all
        findings.acknowledged += sum(job.acknowledged) - sum(last)

        dump = command("dump")
        for writer, acknowledged in enumerate(job.acknowledged):
            found = sorted(line for line in dump.stdout.splitlines() if line.startswith(f"<urn:w{writer}:"))
            last[writer] = acknowledged + (found == dump_after(writer, acknowledged + 1))
            findings.landed_unacknowledged += last[writer] - acknowledged
            if dump.returncode != 0 or found != dump_after(writer, last[writer]):
                fault = f"the store is not as request {acknowledged} of writer {writer} left it"
                findings.wrong.append(f"kill {findings.kills}: {fault}. {dump.stderr}")
    return findings


if __name__ == "__main__":
    print(json.dumps(asdict(run(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), int(sys.argv[3])))))
