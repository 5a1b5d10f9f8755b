"""Kills the ranks of a job that updates a store, one or all, at random moments, and checks the store after each.

Usage: kills.py ADHASH FOLDER ROUNDS. It prints what it found, as JSON.

Request N adds batch N and removes the batch of WINDOW requests before. So the data tells which request was the last,
and shows any request that was applied only in part. The tests run this file too, so
it imports nothing from the benchmark.
"""

import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

WINDOW = 5
SUBJECTS = 12
TIMEOUT_SECONDS = 120
LONGEST_LIFE_SECONDS = 0.2


@dataclass
class Findings:
    kills: int = 0
    kills_of_all: int = 0
    acknowledged: int = 0
    # Requests that were on disk, whole, though the kill came before their acknowledgement.
    landed_unacknowledged: int = 0
    wrong: list[str] = field(default_factory=list)


def batch(number: int) -> list[tuple[str, str]]:
    """Triples, and their graphs. Now and then a batch is too large for the log, and so commits by a checkpoint."""
    filler = "x" * 100_000 if number % 40 == 0 else ""
    graphs = ["", "<urn:graph>"]
    return [(f'<urn:s{number}-{n}> <urn:in{number % 7}> "{n}{filler}"', graphs[n % 2]) for n in range(SUBJECTS)]


def request(number: int) -> str:
    new = " ".join(f"GRAPH {graph} {{ {triple} }}" if graph else f"{triple} ." for triple, graph in batch(number))
    old = f"?s <urn:in{(number - WINDOW) % 7}> ?o"
    return (
        f"DELETE WHERE {{ <urn:last> <urn:is> ?n }}; INSERT DATA {{ {new} }}; DELETE WHERE {{ {old} }}; "
        f'DELETE WHERE {{ GRAPH ?g {{ {old} }} }}; INSERT DATA {{ <urn:last> <urn:is> "{number}" }};\n'
    )


def dump_after(last: int) -> list[str]:
    """The sorted lines that `adhash dump` must give after request `last`."""
    quads = [quad for number in range(max(1, last - WINDOW + 1), last + 1) for quad in batch(number)]
    lines = [f"{triple} {graph} ." if graph else f"{triple} ." for triple, graph in quads]
    return sorted([*lines, f'<urn:last> <urn:is> "{last}" .'])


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
    """A REPL under mpirun, which is sent one request after another until it dies."""

    def __init__(self, adhash: Path, folder: Path, ranks: int, last: int) -> None:
        self.acknowledged = last
        self.is_working = threading.Event()
        self.errors: list[str] = []
        is_open_mpi = b"Open" in subprocess.check_output(["mpirun", "--version"], timeout=TIMEOUT_SECONDS)
        options = ["--allow-run-as-root", "--oversubscribe"] if is_open_mpi else []
        # Killed ranks cannot remove their shared memory, so it is put in the test's own folder.
        settings = {"odls_base_sigkill_timeout": "0", "btl_vader_backing_directory": str(folder)}
        # MPICH's launcher ends a job that is sent more than a pipe holds, so the requests bypass it through a FIFO.
        pipe = folder / "requests"
        pipe.unlink(missing_ok=True)
        os.mkfifo(pipe)
        self.first_reader = os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb")
        self.requests = pipe.open("wb", buffering=0)
        rank = ["sh", "-c", 'exec "$0" --store db < requests', str(adhash)]
        self.launcher = subprocess.Popen(
            ["mpirun", *options, "--bind-to", "none", "-np", str(ranks), *rank],
            cwd=folder,
            env={**os.environ, "RUST_LOG": "info", **{f"OMPI_MCA_{name}": value for name, value in settings.items()}},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            bufsize=0,
        )
        self.sender = threading.Thread(target=self.send_requests, daemon=True)
        self.sender.start()

    def send_requests(self) -> None:
        assert self.launcher.stderr
        for line in self.launcher.stderr:
            if line.startswith(b"inserted"):
                self.acknowledged += 1
                self.is_working.set()
            elif line.startswith(b"error") or b"queries only" in line:
                self.errors.append(line.decode(errors="replace"))
            if line.startswith((b"ready", b"inserted")):
                # From here the ranks are the pipe's only readers, so a write fails rather than blocks once they die.
                self.first_reader.close()
                checkpoint = ".checkpoint\n" if self.acknowledged % 9 == 4 else ""
                with contextlib.suppress(BrokenPipeError):
                    self.requests.write((checkpoint + request(self.acknowledged + 1)).encode())
        self.first_reader.close()
        self.requests.close()
        self.is_working.set()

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
    chance, findings, last = random.Random(1), Findings(), 0
    shutil.rmtree(folder / "db", ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)

    def command(*arguments: str) -> subprocess.CompletedProcess[str]:
        whole = [str(adhash), "-q", "--store", "db", "--workers", str(chance.randint(1, 4)), *arguments]
        return subprocess.run(whole, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT_SECONDS, check=False)

    command("update", "-e", 'INSERT DATA { <urn:last> <urn:is> "0" }').check_returncode()
    while findings.kills < rounds and not findings.wrong:
        size = chance.randint(2, 4)
        job = Job(adhash, folder, size, last)
        # Every fifth job is killed without waiting for an update, perhaps as it opens the store.
        if findings.kills % 5 != 4 and not job.is_working.wait(TIMEOUT_SECONDS):
            findings.wrong.append("no update was acknowledged")
        while len(ranks := ranks_of(job.launcher.pid)) < size and job.launcher.poll() is None:
            time.sleep(0.005)
        time.sleep(chance.uniform(0, LONGEST_LIFE_SECONDS))
        findings.wrong += job.errors
        if job.launcher.poll() is not None:
            findings.wrong.append(f"the job ended by itself, with status {job.launcher.returncode}")
            break
        kills_all = findings.kills % 3 == 2
        job.kill(ranks if kills_all else [chance.choice(ranks)], ranks)
        findings.kills += 1
        findings.kills_of_all += kills_all
        findings.acknowledged += job.acknowledged - last

        dump = command("dump")
        found = sorted(dump.stdout.splitlines())
        last = job.acknowledged + (found == dump_after(job.acknowledged + 1))
        findings.landed_unacknowledged += last - job.acknowledged
        if dump.returncode != 0 or found != dump_after(last):
            findings.wrong.append(f"kill {findings.kills}: the store is not as request {last} left it. {dump.stderr}")
    return findings


if __name__ == "__main__":
    print(json.dumps(asdict(run(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), int(sys.argv[3])))))
