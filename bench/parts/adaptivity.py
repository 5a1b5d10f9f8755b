"""Whole workloads with adaptivity off and on. Every time includes that of adapting."""

import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

from core import WORKERS
from harness import (
    WORK,
    Command,
    DataSet,
    Json,
    generated,
    launch,
    lubm,
    published,
    replay,
    shared_data,
    skip,
    table,
    target,
)

PAIRS = 3
HEADER = ["seconds", "of them adapting", "join MB", "adapting MB", "distributed queries", "copies, %"]


@dataclass
class Totals:
    seconds: float
    adapt_seconds: float
    join_bytes: int
    adapt_bytes: int
    distributed: int
    copy_share: float
    rows: int

    @classmethod
    def of(cls, report: Json) -> "Totals":
        runs = report["queries"]
        adapting = sum(run["adapt_seconds"] for run in runs)
        return cls(
            seconds=sum(run["seconds"] for run in runs) + adapting,
            adapt_seconds=adapting,
            join_bytes=sum(run["join_bytes"] for run in runs),
            adapt_bytes=sum(run["adapt_bytes"] for run in runs),
            distributed=sum(run["mode"] == "distributed" for run in runs),
            copy_share=sum(runs[-1]["replica_triples"]) / report["triples"],
            rows=sum(run["rows"] for run in runs),
        )

    def cells(self) -> list[object]:
        megabytes = [self.join_bytes / 1e6, self.adapt_bytes / 1e6]
        return [self.seconds, self.adapt_seconds, *megabytes, self.distributed, 100 * self.copy_share]


def workloads(universities: int) -> list[tuple[DataSet, Path]]:
    scale = ["--universities", str(universities), "--queries", "10000"]
    found = [(lubm(universities), generated(f"workload{universities}.txt", "workload", *scale))]
    watdiv, folder = published("watdiv100"), shared_data()
    if watdiv and folder:
        found.append((watdiv, folder / "watdiv100-workload.txt.zst"))
    return found


def compare(start: Command, data: DataSet, workload: Path, settings: list[list[str]], turns: int) -> list[Totals]:
    """Runs the settings in turn, so that a slow spell hits them alike, and returns the median run of each."""
    runs = [[Totals.of(replay(start, data, [workload], *each)) for each in settings] for _ in range(turns)]
    if len({totals.rows for turn in runs for totals in turn}) != 1:
        raise SystemExit(f"error: the settings disagree on the rows of {workload}")
    return [sorted(each, key=lambda totals: totals.seconds)[turns // 2] for each in zip(*runs, strict=True)]


def has_cluster() -> bool:
    probe = subprocess.run([*launch(WORKERS, on_cluster=True), "--version"], capture_output=True, check=False)
    if probe.returncode != 0:
        skip("the namespace cluster", probe.stderr.decode().strip())
    return probe.returncode == 0


def off_and_on(universities: int) -> None:
    places = {"shared memory": False} | ({"gigabit cluster": True} if has_cluster() else {})
    settings = {"off": ["--adapt", "off"], "auto": [], "10": ["--hot-threshold", "10"]}
    for data, workload in workloads(universities):
        results = {
            place: compare(launch(WORKERS, on_cluster), data, workload, list(settings.values()), PAIRS)
            for place, on_cluster in places.items()
        }
        rows = (
            [place, name, *totals.cells()]
            for place, all_totals in results.items()
            for name, totals in zip(settings, all_totals, strict=True)
        )
        table(f"{data.name}: its workload, median of {PAIRS} runs", ["on", "threshold", *HEADER], rows)
        for place, (off, on, _) in results.items():
            target(f"{data.name}, {place}: time on over off", on.seconds / off.seconds, 0.9 if places[place] else 1.05)
        off, _, on = results["shared memory"]
        share = (on.join_bytes + on.adapt_bytes) / off.join_bytes
        target(f"{data.name}: join and adaptation bytes at threshold 10 over off", share, 1 / 7)
        print()


def charts(universities: int) -> None:
    data, workload = workloads(universities)[0]
    for name, kinds in (("off", "off"), ("on", "patterns")):
        chart = WORK / f"adaptivity-{name}.svg"
        replay(launch(WORKERS), data, [workload], "--adapt", kinds, "--chart", str(chart))
        print(f"Wrote {chart.name} in the benchmark's folder.\n")


def cost(universities: int) -> None:
    data = lubm(universities)
    for name in ("L1", "L7"):
        options = ["--hot-threshold", "1", "--repeat", "2"]
        reports = [replay(launch(WORKERS), data, [data.queries / f"{name}.rq"], *options) for _ in range(3)]
        if any(report["queries"][1]["mode"] != "parallel" for report in reports):
            raise SystemExit(f"error: {name} was not redistributed")
        seconds = statistics.median(report["queries"][0]["adapt_seconds"] for report in reports)
        load = statistics.median(report["load_seconds"] for report in reports)
        target(f"{data.name}: adapting to {name} ({1000 * seconds:.0f} ms) over loading", seconds / load, 0.1)
    print()


def sweep(universities: int, title: str, option: str, values: list[str], *others: str) -> None:
    for data, workload in workloads(universities):
        results = compare(launch(WORKERS), data, workload, [[option, value, *others] for value in values], 1)
        rows = ([value, *totals.cells()] for value, totals in zip(values, results, strict=True))
        table(f"{data.name}: {title}, one run each", [option, *HEADER], rows)


def thresholds(universities: int) -> None:
    """The paper's section 6.4.1."""
    sweep(universities, "thresholds", "--hot-threshold", ["1", "2", "5", "10", "20", "30", "auto"])


def heuristics(universities: int) -> None:
    """The paper's section 6.4.3."""
    trees = ["frugal", "high-low", "low-high", "qdegree"]
    sweep(universities, "tree heuristics at threshold 10", "--tree", trees, "--hot-threshold", "10")
