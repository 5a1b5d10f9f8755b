"""Aggregates, sorts and large results, and the memory and traffic that they cost the coordinator."""

import subprocess
import time
from pathlib import Path

from common.data import QUERIES, lubm, published, watdiv
from common.harness import TRAFFIC, BenchmarkError, Command, Settings, by_query, launch, replay
from common.processes import children, status_bytes
from common.record import headline, note, skip, table, target
from parts.patterns import REPEATS


def queries(settings: Settings) -> None:
    """The time and the traffic of the analytic queries."""
    for data, name in ((lubm(settings.universities), "lubm"), (published("wikidata"), "wikidata")):
        if data is None:
            continue
        report = replay(launch(), data.file, [QUERIES / f"{name}-analytic"], "--adapt", "off", "--repeat", str(REPEATS))
        fields = ["rows", "ms", *TRAFFIC]
        rows = ([query, *(entry[field] for field in fields)] for query, entry in by_query(report).items())
        header = ["query", *(field.replace("_", " ") for field in fields)]
        table(f"{data.name}, analytic: median of {REPEATS} runs", header, rows)


def coordinator_peak(command: Command) -> int | None:
    """Runs a job, and returns rank 0's peak resident bytes, or `None` if the ranks are not Open MPI's processes."""
    peak = None
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None:
            try:
                for child in children(job.pid):
                    if b"\0OMPI_COMM_WORLD_RANK=0\0" in Path(f"/proc/{child}/environ").read_bytes():
                        peak = status_bytes(child, "VmHWM")
            except (OSError, IndexError):
                pass  # The process has just ended.
            time.sleep(0.01)
    if job.returncode != 0:
        raise BenchmarkError(f"status {job.returncode} from {command}")
    return peak


def coordinator(settings: Settings) -> None:
    """The coordinator streams results and receives only partial aggregates, so neither should grow with the data."""
    data = watdiv(settings)
    if data is None:
        return
    start = [*launch(), "query", "-d", data.file, "-o", "/dev/null", "-e"]
    few, many = (coordinator_peak([*start, f"SELECT * {{ ?s ?p ?o }} LIMIT {rows}"]) for rows in (10**6, 10**7))
    if few is None or many is None:
        skip("the coordinator's memory", "it needs Open MPI and Linux's /proc")
    else:
        peaks = f"{few / 1e6:.0f} MB for a million rows, and {many / 1e6:.0f} MB for ten million"
        note(f"The coordinator's peak memory on {data.name} is {peaks}.")
        headline("The coordinator's peak memory as it streams a result", peaks)
        target("the coordinator's peak memory, ten million rows over one million", many / few, 1.25)
    run = replay(launch(), data.file, [QUERIES / "probes" / "by-predicate.rq"])["queries"][0]
    target(f"bytes to the coordinator for each of {run['rows']} groups", run["result_bytes"] / run["rows"], 250)
