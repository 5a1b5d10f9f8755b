"""Queries beyond plain patterns, and what they ask of the coordinator."""

import subprocess
import time
from pathlib import Path

from core import REPEATS, WORKERS
from harness import WORK, by_query, launch, lubm, published, replay, shared_data, skip, table, target


def queries(universities: int) -> None:
    folder = shared_data()
    if folder is None:
        skip("the analytic queries", "set ADHASH_TEST_DATA to the folder that holds data/")
        return
    for data, name in ((lubm(universities), "lubm"), (published("wikidata"), "wikidata")):
        assert data
        workload = folder / "queries" / f"{name}-analytic"
        report = replay(launch(WORKERS), data, [workload], "--adapt", "off", "--repeat", str(REPEATS))
        fields = ["rows", "ms", "join_bytes", "exchange_bytes", "text_bytes", "result_bytes"]
        rows = ([query, *(entry[field] for field in fields)] for query, entry in by_query(report).items())
        header = ["query", *(field.replace("_", " ") for field in fields)]
        table(f"{data.name}, analytic: median of {REPEATS} runs", header, rows)


def coordinator_peak(command: list[str | Path]) -> int | None:
    """Runs a job, and returns the most bytes that its rank 0 had resident; nothing if that is no process of its own."""
    peak = None
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None:
            try:
                for child in Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split():
                    if b"\0OMPI_COMM_WORLD_RANK=0\0" in Path(f"/proc/{child}/environ").read_bytes():
                        status = Path(f"/proc/{child}/status").read_text()
                        peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
            except (OSError, IndexError):
                pass  # The process has just ended.
            time.sleep(0.01)
    if job.returncode != 0:
        raise SystemExit(f"error: status {job.returncode} from {command}")
    return peak


def coordinator(_: int) -> None:
    data = published("watdiv100")
    if data is None:
        return
    start = [*launch(WORKERS), "query", "-d", data.file, "-o", "/dev/null", "-e"]
    few, many = (coordinator_peak([*start, f"SELECT * {{ ?s ?p ?o }} LIMIT {rows}"]) for rows in (10**6, 10**7))
    if few is None or many is None:
        skip("the coordinator's memory", "it needs Open MPI and Linux's /proc")
    else:
        print(f"The coordinator's peak: {few / 1e6:.0f} MB for a million rows, {many / 1e6:.0f} MB for ten million.\n")
        target("the coordinator's peak memory, ten million rows over one million", many / few, 1.25)
    query = WORK / "by-predicate.rq"
    query.write_text("SELECT ?p (COUNT(*) AS ?n) (COUNT(DISTINCT ?s) AS ?subjects) { ?s ?p ?o } GROUP BY ?p")
    run = replay(launch(WORKERS), data, [query])["queries"][0]
    target(f"bytes to the coordinator for each of {run['rows']} groups", run["result_bytes"] / run["rows"], 250)
    print()
