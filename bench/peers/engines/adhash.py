"""AdHash's side of the comparison: over HTTP and in-process, with adaptivity off and on."""

import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace

from common.data import DataSet
from common.harness import WORK, WORKERS, BenchmarkError, Command, Json, launch, replay, run
from peers import http_client
from peers.suites import WORKLOAD, Query, Suite, Timing


@contextmanager
def server(start: Command, data: DataSet, adapt: str) -> Iterator[http_client.Server]:
    """`adhash serve` with its request log off, since Virtuoso keeps none."""
    port, log = http_client.free_ports(1)[0], WORK / "peers.log"
    command = [*start, "serve", "--listen", f"127.0.0.1:{port}", "-d", data.file, "--adapt", adapt]
    with log.open("w") as out, subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=out) as process:
        try:
            started = http_client.Server(process.pid, port)
            while not started.answers():
                if process.poll() is not None:
                    raise BenchmarkError(f"the server did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield started
        finally:
            # mpirun forwards SIGUSR1 to the ranks for a clean shutdown, whereas on SIGTERM it kills them.
            process.send_signal(signal.SIGUSR1)
            try:
                process.wait(timeout=120)
            finally:
                process.terminate()


def in_process(workers: int, data: DataSet, plan: list[tuple[Query, int]], adapt: str) -> tuple[Json, Json]:
    """Runs each query of `plan` its number of times, after a warm-up. Returns the timings and the whole report."""
    turns = [(query, count + (query.group != WORKLOAD), count) for query, count in plan]
    file = WORK / "peers.workload"
    file.write_text("".join(f"{query.text}\n#EOQ#\n" * runs for query, runs, _ in turns))
    report = replay(launch(workers), data.file, [file], "--adapt", adapt)
    entries, timings = iter(report["queries"]), {}
    for query, runs, count in turns:
        own = [next(entries) for _ in range(runs)]
        timing = Timing([entry["seconds"] for entry in own[-count:]], own[0]["rows"])
        if any(entry["rows"] != timing.rows for entry in own):
            timing = Timing(error="its rows differ from run to run")
        timings[query.name] = asdict(timing)
    return timings, report


def load_seconds(workers: int, data: DataSet) -> float:
    """The seconds from the launch to the exit of a job that loads the data."""
    return run([*launch(workers), "stats", "-d", data.file])


def empty_resident_bytes(data: DataSet) -> int:
    empty = replace(data, file=WORK / "empty.nt")
    empty.file.write_text("")
    return int(in_process(WORKERS, empty, [(Query("any", WORKLOAD, "ASK {}"), 1)], "off")[1]["resident_bytes"])


def figures(suite: Suite) -> Json:
    loads = [load_seconds(WORKERS, suite.data) for _ in range(3)]
    with server(launch(WORKERS), suite.data, "off") as started:
        found = http_client.figures(started, suite)
    with server(launch(WORKERS), suite.data, "patterns") as started:
        found["http_adapting"] = http_client.each_query(started, suite.queries)
    # `replay` has no time budget, so a query runs as often as it did over HTTP.
    timings = [(query, Timing(**found["http"][query.name])) for query in suite.queries]
    plan = [(query, len(timing.seconds)) for query, timing in timings if timing.rows is not None]
    for key, adapt in ("in_process_adapting", "patterns"), ("in_process", "off"):
        measured, report = in_process(WORKERS, suite.data, plan, adapt)
        found[key] = {query.name: measured.get(query.name, asdict(timing)) for query, timing in timings}
    return {
        **found,
        "load_seconds": loads,
        "triples": report["triples"],
        "resident_bytes": report["resident_bytes"],
        "empty_resident_bytes": empty_resident_bytes(suite.data),
    }
