"""More threads and more workers against one thread: time where the machine has the cores, and else processor time."""

import json
import statistics
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from common.data import QUERIES, DataSet, lubm, watdiv
from common.harness import WORK, BenchmarkError, Command, Json, Settings, alone, launch, replay, run, uses_mpi
from common.processes import cpu_seconds
from common.record import cell, headline, skip, table, target
from parts.scale import Ranks
from peers.suites import Query, Suite, biblio_suite, lubm_suite, watdiv_suite

# A query counts if it takes this long on one thread.
HEAVY_SECONDS = 0.003
RUNS = 3
ROUNDS = 3
BIBLIO_PUBLICATIONS = 250_000
SMALL_GROUP_BY = QUERIES / "probes" / "by-class.rq"
ONE, TWO, PAIR, MPI = "1 thread", "2 threads", "2 runs at once", "mpirun -np 3"
# The launches that have more threads than the machine has cores, with the most processor time each may take.
OVERSUBSCRIBED = {"32 threads": (1, 32, 1.3), "8 workers": (8, 1, 2.0), "32 workers": (32, 1, 3.5)}


@dataclass
class Job:
    """One launch's load, and the medians of each query's runs."""

    load_seconds: float
    bytes_a_triple: float
    seconds: dict[str, float]
    cpu_seconds: dict[str, float]
    rows: dict[str, int]


def job(start: Command, data: DataSet, queries: list[Query], name: str = "cores") -> Job:
    """Runs `queries` in turn, once as a warm-up and then `RUNS` times."""
    workload, file = WORK / f"{name}.workload", WORK / f"{name}.json"
    workload.write_text("".join(f"{query.text}\n#EOQ#\n" for query in queries))
    run([*start, "replay", "-d", data.file, workload, "--adapt", "off", "--repeat", str(RUNS + 1), "--report", file])
    report: Json = json.loads(file.read_text())
    runs = {query.name: report["queries"][len(queries) + at :: len(queries)] for at, query in enumerate(queries)}
    seconds, cpu = (
        {name: statistics.median(entry[field] for entry in own) for name, own in runs.items()}
        for field in ("seconds", "cpu_seconds")
    )
    rows = {name: own[0]["rows"] for name, own in runs.items()}
    return Job(report["load_seconds"], report["resident_bytes"] / report["triples"], seconds, cpu, rows)


def pair(data: DataSet, queries: list[Query]) -> Job:
    """One of two single-threaded jobs that run at the same time."""
    with ThreadPoolExecutor(2) as pool:
        ours, _ = pool.map(lambda name: job(alone(), data, queries, name), ("cores", "cores-other"))
        return ours


def coordinator_share(data: DataSet, queries: list[Query]) -> dict[str, float]:
    """Rank 0's percent of each query's processor time under mpirun, read from /proc while a REPL waits."""
    command = [*launch(), "-d", data.file, "--adapt", "off", "--format", "tsv", "-o", "/dev/null"]
    shares = {}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stderr
        stdin, stderr = process.stdin, process.stderr

        def ask(text: str) -> list[float]:
            """Runs `text`, and waits for the error of a malformed query after it."""
            stdin.write(f"{text}\nSELECT;\n")
            stdin.flush()
            while "error" not in (line := stderr.readline()):
                if not line:
                    raise BenchmarkError("the REPL ended early")
            return [cpu_seconds(rank) for rank in Ranks.under(process.pid).processes]

        for query in queries:
            before = ask(f"{query.text}\n;\n")
            used = [after - start for after, start in zip(ask(f"{query.text}\n;\n" * RUNS), before, strict=True)]
            shares[query.name] = 100 * used[0] / sum(used)
        stdin.close()
    return shares


def measure(suite: Suite) -> None:
    data, candidates = suite.data, [query for query in suite.queries if query.group != "workload"]
    first = job(alone(), data, candidates)
    heavy = [query for query in candidates if first.seconds[query.name] >= HEAVY_SECONDS]
    if not heavy:
        return skip(data.name, "no query is heavy")
    timed: dict[str, Callable[[], Job]] = {
        ONE: lambda: job(alone(), data, heavy),
        TWO: lambda: job(alone(threads=2), data, heavy),
        PAIR: lambda: pair(data, heavy),
        MPI: lambda: job(launch(), data, heavy),
    }
    rounds = [{name: start() for name, start in timed.items()} for _ in range(ROUNDS)]
    jobs = {name: [each[name] for each in rounds] for name in timed}
    jobs |= {
        name: [job(alone(workers, threads), data, heavy)] for name, (workers, threads, _) in OVERSUBSCRIBED.items()
    }
    names = [query.name for query in heavy]
    for launched, own in jobs.items():
        if any(each.rows[name] != first.rows[name] for each in own for name in names):
            raise BenchmarkError(f"{data.name}: {launched} gives other rows than one thread")

    def median(launched: str, figure: Callable[[Job], float]) -> float:
        return statistics.median(map(figure, jobs[launched]))

    def speed(launched: str, name: str) -> float:
        return median(ONE, lambda each: each.seconds[name]) / median(launched, lambda each: each.seconds[name])

    def cost(launched: str, name: str) -> float:
        return median(launched, lambda each: each.cpu_seconds[name]) / median(ONE, lambda each: each.cpu_seconds[name])

    def one_thread(name: str) -> float:
        return 1000 * median(ONE, lambda each: each.seconds[name])

    columns = {
        f"{TWO}, times as fast": [speed(TWO, name) for name in names],
        f"{PAIR}, times the throughput": [2 * speed(PAIR, name) for name in names],
        f"{MPI}, times as fast": [speed(MPI, name) for name in names],
        **{f"{many}, times the processor time": [cost(many, name) for name in names] for many in OVERSUBSCRIBED},
        f"{PAIR}, times the processor time": [cost(PAIR, name) for name in names],
    }
    if uses_mpi():
        columns["rank 0, % of the processor time"] = list(coordinator_share(data, heavy).values())
    means = [statistics.geometric_mean(column) for column in columns.values()]
    rows = [[name, one_thread(name), *(column[at] for column in columns.values())] for at, name in enumerate(names)]
    table(f"{data.name}: queries", ["query", f"{ONE}, ms", *columns], [*rows, ["geometric mean", "", *means]])
    loads = {name: median(name, lambda each: each.load_seconds) for name in jobs}
    sizes = ([name, loads[name], median(name, lambda each: each.bytes_a_triple)] for name in jobs)
    table(f"{data.name}: load", ["launch", "seconds", "resident bytes a triple"], sizes)

    two, independent, mpi, *costs = means
    load, independent_load = loads[ONE] / loads[TWO], 2 * loads[ONE] / loads[PAIR]
    headline(
        f"Two threads against one, {data.name}",
        f"{cell(two)} for heavy queries and {cell(load)} for the load; two independent runs get {cell(independent)} "
        f"and {cell(independent_load)}",
    )
    headline(
        f"Processor time over one thread's, {data.name}",
        ", ".join(f"{cell(figure)} with {name}" for name, figure in zip(OVERSUBSCRIBED, costs, strict=False)),
    )
    target(f"{data.name}: two threads against one, queries", two, min(1.7, 0.9 * independent), at_least=True)
    target(f"{data.name}: two threads against one, load", load, min(1.7, 0.9 * independent_load), at_least=True)
    for (name, (_, _, most)), figure in zip(OVERSUBSCRIBED.items(), costs, strict=False):
        target(f"{data.name}: processor time with {name}, over one thread's", figure, most)
    target(f"{data.name}: {MPI} against one thread", mpi, 1.4, at_least=True)
    if uses_mpi():
        target(f"{data.name}: rank 0's percent of the processor time", means[-1], 5)


def small_group_by(settings: Settings) -> None:
    data, milliseconds = lubm(1), {}
    for workers in (2, 16, 64) if settings.quick else (2, 16, 64, 256):
        report = replay(alone(workers), data.file, [SMALL_GROUP_BY], "--adapt", "off", "--repeat", "51")
        milliseconds[workers] = 1000 * statistics.median(entry["seconds"] for entry in report["queries"])
    table(f"A small GROUP BY on {data.name}", ["workers", "ms"], milliseconds.items())
    most = max(milliseconds)
    growth = milliseconds[most] / milliseconds[16]
    headline(f"A small GROUP BY, from 16 to {most} workers", f"{cell(growth)} times as long")
    target(f"a small GROUP BY, from 16 to {most} workers: times as long", growth, 20)


def threads_and_workers(settings: Settings) -> None:
    """The queries that take 3 ms or more on one thread, with adaptivity off. Workers are single-threaded, and those
    of the launches with 8 and 32 are in one process.

    The four launches that are timed take turns, three times. A figure is the median of those turns, each of which is
    the median of three runs after a warm-up. The launches that count processor time run once. Two runs at once show
    what this machine's second core is worth at best, and how much a busy second core slows the first.
    """
    suites = [lubm_suite(settings.universities)]
    if data := watdiv(settings):
        suites.append(watdiv_suite(data))
    suites.append(biblio_suite(BIBLIO_PUBLICATIONS // (25 if settings.quick else 1)))
    for suite in suites:
        measure(suite)
    small_group_by(settings)
