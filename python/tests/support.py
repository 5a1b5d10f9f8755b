"""The command, servers on loopback, and queries that several tests use."""

import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import adhash

Opener = Callable[..., adhash.Database]

# The command that the wheel has installed.
ADHASH = str(Path(sys.executable).with_name("adhash"))
TOKEN = "secret"
# How long a test waits for what should happen at once.
PATIENCE_SECONDS = 120
XSD = "http://www.w3.org/2001/XMLSchema#"
PREFIXES = f"PREFIX xsd: <{XSD}> PREFIX : <urn:> "
# A query that needs no data and little memory, and would run for days.
ENDLESS = "SELECT (SUM(?a * ?b + ?c * ?d * ?e) AS ?sum) {{ {} }}".format(
    " ".join(f"VALUES ?{name} {{ {' '.join(map(str, range(500)))} }}" for name in "abcde")
)
# A query that passes any small limit on memory.
GREEDY = ENDLESS.replace("SUM(?a * ?b + ?c * ?d * ?e)", "COUNT(DISTINCT CONCAT(STR(?a * ?b), STR(?c * ?d), STR(?e)))")


def run(*args: str | Path, status: int = 0, command: Sequence[str] = (ADHASH,)) -> subprocess.CompletedProcess[bytes]:
    done = subprocess.run(
        [*command, *args], stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE_SECONDS, check=False
    )
    assert done.returncode == status, done.stderr.decode()
    return done


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def serve(folder: Path, *args: str | Path, command: Sequence[str] = (ADHASH,)) -> Iterator[str]:
    """Runs a server that takes updates with `TOKEN`, and gives its URL."""
    token, log = folder / "token", folder / "server.log"
    token.write_text(TOKEN)
    words = [*command, "serve", "--listen", "127.0.0.1:0", "--update-token-file", token, *args]
    with log.open("w") as out, subprocess.Popen(words, stdin=subprocess.DEVNULL, stderr=out) as server:
        try:
            wait_until(lambda: re.search("listening on .*\n", log.read_text()) or server.poll() is not None)
            listening = re.search(r"listening on (http://[\d.:]+)", log.read_text())
            assert listening, log.read_text()
            yield listening[1]
        finally:
            # mpirun passes this signal on to the ranks.
            server.send_signal(signal.SIGUSR1)
            try:
                server.wait(PATIENCE_SECONDS)
            finally:
                server.kill()


def values(*terms: str) -> str:
    """A query whose one column, ?v, has these terms."""
    return f"{PREFIXES} SELECT ?v {{ VALUES ?v {{ {' '.join(terms)} }} }}"


def rows(result: adhash.Result) -> list[tuple[object, ...]]:
    return sorted(map(tuple, result), key=repr)


def count(database: adhash.Database | adhash.Transaction) -> int:
    """The number of triples in the default graph."""
    return len(database.query("SELECT * { ?s ?p ?o }"))
