"""Whole workloads with adaptivity off and on. Every time and every total of traffic includes that of adapting."""

import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

from common import record
from common.data import QUERIES, DataSet, lubm, workloads
from common.harness import TRAFFIC, WORK, BenchmarkError, Command, Json, Settings, launch, replay
from common.record import cell, headline, skip, table, target

# Equal runs can differ by more than the 5% that is to be shown, so there are many.
TURNS = 9
HEADER = [
    "seconds",
    "of them adapting",
    "join MB",
    "adapting MB",
    "text MB",
    "result MB",
    "all MB",
    "distributed queries",
    "copies, %",
    "texts, %",
]


@dataclass
class WorkloadTotals:
    queries: int
    seconds: float
    adapt_seconds: float
    join_bytes: int
    adapt_bytes: int
    text_bytes: int
    result_bytes: int
    exchange_bytes: int
    request_bytes: int
    # The bytes between workers in the last third of the entries, with those of adapting.
    late_bytes: int
    distributed_queries: int
    # The triples and the texts that are copied at the end, each as a fraction of the triples.
    copy_share: float
    text_share: float
    rows: int

    @classmethod
    def of(cls, report: Json) -> "WorkloadTotals":
        runs = report["queries"]
        sums = {field: sum(run[field] for run in runs) for field in ("adapt_seconds", "adapt_bytes", *TRAFFIC)}
        between = ("join_bytes", "text_bytes", "exchange_bytes", "adapt_bytes")
        return cls(
            request_bytes=sum(run["request_bytes"] for run in runs),
            late_bytes=sum(run[field] for run in runs[len(runs) * 2 // 3 :] for field in between),
            text_share=runs[-1]["replica_texts"] / report["triples"],
            queries=len(runs),
            seconds=sum(run["seconds"] for run in runs) + sums["adapt_seconds"],
            distributed_queries=sum(run["mode"] == "distributed" for run in runs),
            copy_share=sum(runs[-1]["replica_triples"]) / report["triples"],
            rows=sum(run["rows"] for run in runs),
            **sums,
        )

    def all_bytes(self) -> int:
        return self.between_workers() + self.result_bytes + self.request_bytes

    def between_workers(self) -> int:
        return self.join_bytes + self.adapt_bytes + self.text_bytes + self.exchange_bytes

    def cells(self) -> list[object]:
        """The values for the columns in `HEADER`."""
        counts = (self.join_bytes, self.adapt_bytes, self.text_bytes, self.result_bytes, self.all_bytes())
        megabytes = [count / 1e6 for count in counts]
        shares = [100.0 * self.copy_share, 100.0 * self.text_share]
        return [self.seconds, self.adapt_seconds, *megabytes, self.distributed_queries, *shares]


def rotated(names: list[str], turn: int) -> list[str]:
    """The order in which `names` run in one turn. Each comes first as often, since a run's place can affect its time."""
    return names[turn % len(names) :] + names[: turn % len(names)]


def compare(
    start: Command, data: DataSet, workload: Path, options: dict[str, list[str]], turns: int
) -> dict[str, WorkloadTotals]:
    """The median run with each set of options. The sets take turns, so that a slow spell affects them alike."""
    runs = [
        {
            name: WorkloadTotals.of(replay(start, data.file, [workload], *options[name]))
            for name in rotated(list(options), turn)
        }
        for turn in range(turns)
    ]
    if len({totals.rows for turn in runs for totals in turn.values()}) != 1:
        raise BenchmarkError(f"the options {', '.join(options)} give different rows on {data.name}")
    return {name: sorted((turn[name] for turn in runs), key=lambda run: run.seconds)[turns // 2] for name in options}


def has_cluster() -> bool:
    """Whether the cluster of network namespaces can be made here. It needs root."""
    probe = subprocess.run([*launch(on_cluster=True), "--version"], capture_output=True, check=False, timeout=120)
    if probe.returncode != 0:
        skip("the namespace cluster", probe.stderr.decode().strip())
    return probe.returncode == 0


def off_and_on(settings: Settings) -> None:
    """On shared memory. LUBM's workload is shuffled queries from `adhash generate workload`, and WatDiv's runs class
    after class. The budget for copies is 20%. Every time includes that of adapting.

    Adapting trades the bytes of joins and text for those that copying takes. It does not shrink the results that go to
    the coordinator. The target of a seventh is the paper's, measured on 72 workers.
    """
    for number, (data, workload) in enumerate(workloads(settings)):
        options = {"off": ["--adapt", "off"], "auto": [], "10": ["--hot-threshold", "10"]}
        # The last turn on the first data set, LUBM, leaves the charts.
        charts = {"off": WORK / "adaptivity-off.svg", "auto": WORK / "adaptivity-on.svg"} if number == 0 else {}
        charted = {name: [*options[name], "--chart", str(file)] for name, file in charts.items()}
        runs = compare(launch(), data, workload, options | charted, TURNS)
        record.current().charts |= {file.name: file.read_text() for file in charts.values()}

        off, on, at_ten = runs["off"], runs["auto"], runs["10"]
        what = f"{off.queries:,} queries on {data.name}"
        rows = ([name, *totals.cells()] for name, totals in runs.items())
        table(f"{what}: median of {TURNS} runs", ["threshold", *HEADER], rows)
        headline(
            f"{what} in shared memory, without and with adaptivity",
            f"{cell(off.seconds)} and {cell(on.seconds)} s; {cell(off.between_workers() / 1e6)} and "
            f"{cell(on.between_workers() / 1e6)} MB between workers",
        )
        target(f"{data.name}, shared memory: time on over off", on.seconds / off.seconds, 1.05)
        share = at_ten.between_workers() / off.between_workers()
        target(f"{data.name}: bytes between workers at threshold 10 over off", share, 1 / 7)


def cost(settings: Settings) -> None:
    """The time to redistribute the data for one pattern, beside the time to load. Both are medians of three."""
    data = lubm(settings.universities)
    for name in ("L1", "L7"):
        options = ["--hot-threshold", "1", "--repeat", "2"]
        reports = [replay(launch(), data.file, [QUERIES / "lubm" / f"{name}.rq"], *options) for _ in range(3)]
        if any(report["queries"][1]["mode"] != "parallel" for report in reports):
            raise BenchmarkError(f"{name} was not redistributed")
        seconds = statistics.median(report["queries"][0]["adapt_seconds"] for report in reports)
        load = statistics.median(report["load_seconds"] for report in reports)
        target(f"{data.name}: adapting to {name} ({1000 * seconds:.0f} ms) over loading", seconds / load, 0.1)


def sweep(settings: Settings, title: str, option: str, values: list[str], *others: str) -> None:
    for data, workload in workloads(settings):
        results = compare(launch(), data, workload, {value: [option, value, *others] for value in values}, 1)
        rows = ([value, *totals.cells()] for value, totals in results.items())
        table(f"{data.name}: {title}, one run each", [option, *HEADER], rows)


def thresholds(settings: Settings) -> None:
    """The sweep of the AdHash paper's section 6.4.1. The times of single runs are mostly noise; compare the bytes."""
    sweep(settings, "thresholds", "--hot-threshold", ["1", "2", "5", "10", "20", "30", "auto"])


def heuristics(settings: Settings) -> None:
    """The heuristics of the AdHash paper's section 6.4.3, chosen by the hidden option `--tree`. `high-low` is the
    paper's own. `frugal`, the default, is that with a [cheaper core](papers.md#adhash) where there is one.
    """
    trees = ["frugal", "high-low", "low-high", "qdegree"]
    sweep(settings, "tree heuristics at threshold 10", "--tree", trees, "--hot-threshold", "10")
