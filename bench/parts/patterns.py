"""Loading, memory, plain graph patterns and idle ranks, with two workers and no adaptivity."""

import os
import shutil
import statistics
import subprocess
import time
from pathlib import Path

from harness import DataSet, by_query, launch, lubm, published, replay, run, skip, table, target

WORKERS = 2
REPEATS = 21


def data_sets(universities: int) -> list[DataSet]:
    return [data for data in (lubm(universities), published("watdiv100"), published("wikidata")) if data]


def load(universities: int) -> None:
    rows = []
    for data in data_sets(universities):
        command = [*launch(WORKERS), "stats", "-d", data.file]
        seconds = statistics.median(run(command) for _ in range(3))
        report = replay(launch(WORKERS), data, [min(data.queries.iterdir())], "--adapt", "off")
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
    print()


def queries(universities: int) -> None:
    for data in data_sets(universities):
        report = replay(launch(WORKERS), data, [data.queries], "--adapt", "off", "--repeat", str(REPEATS))
        fields = ["rows", "ms", "mode", "rounds", "join_bytes", "text_bytes"]
        rows = ([name, *(entry[field] for field in fields)] for name, entry in by_query(report).items())
        table(f"{data.name}: median of {REPEATS} runs", ["query", *(f.replace("_", " ") for f in fields)], rows)


def locality(universities: int) -> None:
    """The paper's ablation (section 6.3.1)."""
    data = lubm(universities)
    files = sorted(data.queries.glob("L*.rq"))
    levels = {"off": "broadcast only", "hash": "keys to owners", "on": "and a pinned subject"}
    runs = [
        by_query(replay(launch(WORKERS), data, files, "--adapt", "off", "--locality", level, "--repeat", "5"))
        for level in levels
    ]
    header = ["query", *(f"{label}, {unit}" for label in levels.values() for unit in ("ms", "join bytes"))]
    rows = ([name, *(each[name][field] for each in runs for field in ("ms", "join_bytes"))] for name in runs[0])
    table(f"{data.name}: what locality is worth", header, rows)


def cpu_seconds(process: int) -> float:
    """The processor time of a process and all below it."""
    seconds = 0.0
    for task in Path(f"/proc/{process}/task").iterdir():
        seconds += int((task / "schedstat").read_text().split()[0]) / 1e9
        seconds += sum(cpu_seconds(int(child)) for child in (task / "children").read_text().split())
    return seconds


def idle(_: int) -> None:
    if not os.path.exists("/proc/self/schedstat"):
        skip("idle ranks", "it needs Linux's /proc")
        return
    command = [*launch(WORKERS), "-d", lubm(1).file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as repl:
        assert repl.stdin and repl.stdout
        print("ASK {};", file=repl.stdin, flush=True)
        repl.stdout.readline()
        before, start = cpu_seconds(repl.pid), time.perf_counter()
        time.sleep(5)
        share = (cpu_seconds(repl.pid) - before) / (time.perf_counter() - start)
        repl.communicate(timeout=60)
    target("three idle ranks, percent of one core", 100 * share, 15)
    print()
