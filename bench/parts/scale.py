"""AdHash against itself: with more workers, with more data, and with as much as the machine holds."""

import json
import os
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

from common.data import PAPER_QUERIES, lubm
from common.harness import ADHASH, WORK, WORKERS, BenchmarkError, Json, Settings, by_query, launch, replay, run
from common.processes import children, cpu_seconds, status_bytes
from common.record import cell, headline, table, target
from peers import http_client
from peers.engines import adhash
from peers.suites import MOST_RUNS, Query, Timing, lubm_suite

WORKER_COUNTS = (2, 4, 8, 16, 64)
HEAVY_RUNS = 5
ROUNDS = 5
# Ten times the data may take twelve times as long, and "the same time" has the same allowance.
ALLOWANCE = 1.2
# The report's fields for what workers send each other.
BETWEEN_WORKERS = ("join_bytes", "exchange_bytes", "text_bytes")
LOAD = "launch and load"

# Milliseconds, by query name or `LOAD`.
Times = dict[str, float]


def milliseconds(workers: int, universities: int) -> Times:
    """The time of the load, and the median times of the heavy and the selective queries."""
    suite = lubm_suite(universities)
    plan = [(each, HEAVY_RUNS if each.heavy else MOST_RUNS) for each in suite.queries if each.heavy or each.selective]
    timings, _ = adhash.in_process(workers, suite.data, plan, "off")
    load = adhash.load_seconds(workers, suite.data)
    return {LOAD: 1000 * load, **{name: 1000 * Timing(**timing).median() for name, timing in timings.items()}}


def two_workers(universities: int, one: Times, two: Times) -> None:
    suite = lubm_suite(universities)
    heavy = [query.name for query in suite.queries if query.heavy]
    rows = ([name, one[name], two[name], one[name] / two[name]] for name in [LOAD, *heavy])
    table(f"{suite.data.name}: two workers against one", ["", "one, ms", "two, ms", "times faster"], rows)
    mean = statistics.geometric_mean(one[name] / two[name] for name in heavy)
    headline(
        "Speedup from one worker to two",
        f"{cell(one[LOAD] / two[LOAD])} for the load, and {cell(mean)} for heavy queries",
    )
    target("two workers against one: heavy queries, geometric mean", mean, 1.7, at_least=True)
    target(f"two workers against one: {LOAD}", one[LOAD] / two[LOAD], 1.7, at_least=True)


def more_data(settings: Settings, small: Times, large: Times) -> None:
    universities, fewer = settings.universities, settings.tenth
    queries = lubm_suite(universities).queries
    growth, factor = {name: large[name] / small[name] for name in small}, universities / fewer
    what = f"{factor:.3g} times the data"
    header = ["", f"LUBM({fewer}), ms", f"LUBM({universities}), ms", "times as long"]
    table(what, header, ([name, small[name], large[name], growth[name]] for name in small))
    selective = statistics.geometric_mean(growth[query.name] for query in queries if query.selective)
    worst = max((query.name for query in queries if query.heavy), key=growth.__getitem__)
    slowdowns = (
        f"{cell(growth[LOAD])} for the load, {cell(selective)} for selective queries, "
        f"and {cell(growth[worst])} for the worst heavy one"
    )
    headline(f"Slowdown with {what}", slowdowns)
    target(f"{what}: selective queries, times as long, geometric mean", selective, ALLOWANCE)
    target(f"{what}: the worst heavy query ({worst}), times as long", growth[worst], ALLOWANCE * factor)
    target(f"{what}: {LOAD}, times as long", growth[LOAD], ALLOWANCE * factor)


def workers_and_data(settings: Settings) -> None:
    """Two workers against one, and ten times the data, with adaptivity off. A slow spell can cover a whole job, so the
    jobs take five turns, and each figure is the median in its fastest turn.
    """
    jobs = [(1, settings.universities), (2, settings.universities), (2, settings.tenth)]
    rounds = [[milliseconds(*job) for job in jobs] for _ in range(ROUNDS)]
    one, two, small = (
        {name: min(times[name] for times in job) for name in job[0]} for job in zip(*rounds, strict=True)
    )
    two_workers(settings.universities, one, two)
    more_data(settings, small, two)


@dataclass
class Ranks:
    """The processes of a job, in the order of their ranks."""

    processes: list[int]

    @classmethod
    def under(cls, launcher: int) -> "Ranks":
        found = {}
        for child in children(launcher):
            for setting in Path(f"/proc/{child}/environ").read_bytes().split(b"\0"):
                if setting.startswith(b"OMPI_COMM_WORLD_RANK="):
                    found[int(setting.split(b"=")[1])] = child
        return cls([found[rank] for rank in sorted(found)])

    def seconds_so_far(self) -> list[float]:
        """Each rank's processor time. It is coarser than `cpu_seconds`, but includes threads that have ended."""
        stats = (Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split() for process in self.processes)
        return [(int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK") for stat in stats]


def coordinator(workers: int, universities: int) -> list[object]:
    """Rank 0's peak memory beside a worker's, and its percent of the processor time of the load and of L1 to L7."""
    queries = [Query(file.stem, "", file.read_text()) for file in PAPER_QUERIES]
    with adhash.server(launch(workers), lubm(universities), "off") as server:
        ranks = Ranks.under(server.process)
        if not ranks.processes:
            return ["needs Open MPI"] * 4
        load, before = ranks.seconds_so_far(), [cpu_seconds(process) for process in ranks.processes]
        client = http_client.Client(server)
        for query in queries * HEAVY_RUNS:
            client.ask(query)
        client.close()
        asked = [cpu_seconds(process) - start for process, start in zip(ranks.processes, before, strict=True)]
        peaks = [status_bytes(process, "VmHWM") / 1e6 for process in ranks.processes]
    return [peaks[0], max(peaks[1:]), 100 * load[0] / sum(load), 100 * asked[0] / sum(asked)]


def traffic(workers: int, universities: int) -> list[object]:
    """The balance of triples, and the bytes and messages of one run each of L1 to L7."""
    report = replay(launch(workers), lubm(universities).file, PAPER_QUERIES, "--adapt", "off")
    runs, held = report["queries"], report["worker_triples"]
    between = sum(entry[field] for entry in runs for field in BETWEEN_WORKERS)
    messages = sum(entry["messages"] for entry in runs) / workers
    balance = max(held) / statistics.mean(held)
    return [balance, between // workers, messages, sum(entry["result_bytes"] for entry in runs)]


def many_workers(settings: Settings) -> None:
    """Balance, traffic and the coordinator's share of the work as workers are added, with adaptivity off."""
    counts = WORKER_COUNTS[:2] if settings.quick else WORKER_COUNTS
    jobs = [(workers, settings.tenth) for workers in counts] + [(WORKERS, settings.universities)]
    labels: list[list[object]] = [[f"LUBM({size})", workers] for workers, size in jobs]
    header = ["most triples over the mean", "bytes a worker", "messages a worker", "bytes to the coordinator"]
    rows = (label + traffic(*job) for label, job in zip(labels, jobs, strict=True))
    table("More workers: balance, and the traffic of L1 to L7", ["data", "workers", *header], rows)
    header = ["peak MB", "largest worker's peak MB", "% of the load's processor time", "% of that of L1 to L7"]
    rows = (label + coordinator(*job) for label, job in zip(labels, jobs, strict=True))
    table("More workers: the coordinator", ["data", "workers", *header], rows)


def largest(settings: Settings) -> None:
    """The data goes straight from the generator to the engine, so the load's time includes generating it."""
    universities = settings.largest_universities
    file, generate = WORK / "largest.json", [str(ADHASH), "-q", "generate", "lubm", "--universities", str(universities)]
    options = ["--data-format", "nt", "--adapt", "off", "--repeat", str(HEAVY_RUNS), "--report", str(file)]
    with subprocess.Popen(generate, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as generator:
        run([*launch(), "replay", "-d", "-", *PAPER_QUERIES, *options], stdin=generator.stdout)
    if generator.returncode != 0:
        raise BenchmarkError(f"status {generator.returncode} from the generator")
    report: Json = json.loads(file.read_text())
    triples, resident, title = report["triples"], report["resident_bytes"], f"LUBM({universities})"
    header = ["triples", "seconds to generate and load", "resident GB", "bytes a triple", "GB after the queries"]
    row = [triples, report["load_seconds"], resident / 1e9, resident / triples, report["final_resident_bytes"] / 1e9]
    table(f"{title}, streamed from the generator", header, [row])
    fields = ["rows", "ms", "join_bytes", "text_bytes", "result_bytes"]
    rows = ([name, *(entry[field] for field in fields)] for name, entry in by_query(report).items())
    table(f"{title}: median of {HEAVY_RUNS} runs", ["query", *(field.replace("_", " ") for field in fields)], rows)
