"""Loading, memory, basic graph patterns and idle ranks, with adaptivity off."""

import os
import shutil
import statistics
import subprocess
import time

from common.data import PAPER_QUERIES, data_sets, lubm
from common.harness import Settings, by_query, launch, replay, run
from common.processes import cpu_seconds
from common.record import skip, table, target

REPEATS = 21


def load(settings: Settings) -> None:
    """Launch and load, beside the time that `serdi` takes just to parse the file. Times are medians of three."""
    rows = []
    for data in data_sets(settings):
        seconds = statistics.median(run([*launch(), "stats", "-d", data.file]) for _ in range(3))
        report = replay(launch(), data.file, data.queries[:1], "--adapt", "off")
        serdi = run(["serdi", "-b", data.file]) if shutil.which("serdi") else None
        rows.append((data.name, report["triples"], seconds, serdi, report["resident_bytes"] / report["triples"]))
    table("Launch and load", ["data", "triples", "seconds", "serdi -b, seconds", "resident bytes a triple"], rows)
    # On a small set, MPI's own start-up and memory are most of both figures.
    for name, _, seconds, serdi, resident in (row for row in rows if row[1] > 10_000_000):
        if serdi is None:
            skip(f"{name} against serdi", "serdi is not installed")
        else:
            target(f"{name}: launch and load, over serdi's time to parse", seconds / serdi, 1)
        target(f"{name}: resident bytes a triple", resident, 48)


def queries(settings: Settings) -> None:
    """The time, rounds and traffic of every basic graph pattern."""
    for data in data_sets(settings):
        report = replay(launch(), data.file, data.queries, "--adapt", "off", "--repeat", str(REPEATS))
        fields = ["rows", "ms", "mode", "rounds", "join_bytes", "text_bytes", "result_bytes"]
        rows = ([name, *(entry[field] for field in fields)] for name, entry in by_query(report).items())
        table(f"{data.name}: median of {REPEATS} runs", ["query", *(f.replace("_", " ") for f in fields)], rows)


def locality(settings: Settings) -> None:
    """The ablation of the AdHash paper's section 6.3.1. Join keys are broadcast, then sent only to their owners, and
    then kept local where they are the pinned subject. `all bytes` adds text and results to the join bytes.
    """
    data = lubm(settings.universities)
    levels = {"off": "broadcast only", "hash": "keys to owners", "on": "and a pinned subject"}
    runs = [
        by_query(replay(launch(), data.file, PAPER_QUERIES, "--adapt", "off", "--locality", level, "--repeat", "5"))
        for level in levels
    ]
    fields = ("ms", "join_bytes", "all_bytes")
    header = ["query", *(text for label in levels.values() for text in (f"{label}: ms", "join bytes", "all bytes"))]
    rows = ([name, *(each[name][field] for each in runs for field in fields)] for name in runs[0])
    table(f"{data.name}: median of 5 runs", header, rows)


def idle(_: Settings) -> None:
    """The processor time that a REPL's ranks use while they wait for a query."""
    if not os.path.exists("/proc/self/schedstat"):
        skip("idle ranks", "it needs Linux's /proc")
        return
    command = [*launch(), "-d", lubm(1).file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as repl:
        assert repl.stdin and repl.stdout
        print("ASK {};", file=repl.stdin, flush=True)
        repl.stdout.readline()
        before, start = cpu_seconds(repl.pid), time.perf_counter()
        time.sleep(5)
        share = (cpu_seconds(repl.pid) - before) / (time.perf_counter() - start)
        repl.communicate(timeout=60)
    target("three idle ranks, percent of one core", 100 * share, 15)
