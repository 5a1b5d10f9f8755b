"""The layouts of the five papers, beside plain hashing."""

import json
import statistics

from common.data import QUERIES, data_sets, lubm, published, workloads
from common.harness import WORK, BenchmarkError, Json, Settings, by_query, launch, replay, run
from common.record import table
from parts.adaptivity import has_cluster

WORKERS = 4
REPEATS = 21
GATHERED_ROWS = 500
# The number of workers in the papers of SHAPE and of path partitioning.
MANY_WORKERS = 20
LAYOUTS = [
    "--placement hash",
    "--placement uri",
    "--placement uri --replicate forward:2",
    "--placement uri --replicate reverse:2",
    "--placement uri --replicate both:2",
    "--placement path:hash",
    "--placement path:bm",
    "--placement path:bmc",
]
# The layouts whose share of copies those two papers report.
REPORTED_LAYOUTS = [LAYOUTS[2], LAYOUTS[4], LAYOUTS[5], LAYOUTS[7]]


def balance(report: Json) -> float:
    return float(max(report["worker_triples"]) * len(report["worker_triples"]) / report["triples"])


def copies(report: Json) -> float:
    return float(sum(report["queries"][0]["replica_triples"]) / report["triples"])


def at_load(settings: Settings) -> None:
    """Each layout beside plain hashing, with adaptivity off. `balance` is the largest worker's triples over the mean,
    and `time over the hash's` is a geometric mean.
    """
    for data in data_sets(settings):
        rows, plain = [], None
        for layout in LAYOUTS:
            options = ["--adapt", "off", "--repeat", str(REPEATS), *layout.split()]
            report = replay(launch(WORKERS), data.file, data.queries, *options)
            runs = by_query(report)
            plain = plain or runs
            if any(runs[name]["rows"] != plain[name]["rows"] for name in runs):
                raise BenchmarkError(f"{layout} gives other rows on {data.name} than the hash")
            ratio = statistics.geometric_mean(runs[name]["ms"] / plain[name]["ms"] for name in runs)
            local = sum(each["mode"] == "parallel" for each in runs.values())
            sums = [
                sum(each[field] for each in runs.values()) for field in ("ms", "join_bytes", "text_bytes", "all_bytes")
            ]
            figures = [report["load_seconds"], 100 * copies(report), balance(report), f"{local} of {len(runs)}"]
            rows.append([f"`{layout}`", *figures, sums[0], ratio, *sums[1:]])
        header = ["layout", "load, s", "copies, %", "balance", "local queries", "ms in all", "time over the hash's"]
        table(f"{data.name}, {WORKERS} workers", [*header, "join bytes", "text bytes", "all bytes"], rows)

    data, rows = lubm(max(settings.universities // 5, 1)), []
    for layout in REPORTED_LAYOUTS:
        report = replay(launch(MANY_WORKERS), data.file, [QUERIES / "lubm" / "L5.rq"], *layout.split())
        rows.append([f"`{layout}`", copies(report), balance(report)])
    table(f"{data.name}, {MANY_WORKERS} workers", ["layout", "copies over the data", "balance"], rows)


def gathering(_: Settings) -> None:
    """The queries that `--gather` joins on the coordinator. The data is small, as on more of it few queries qualify."""
    rows = []
    for data in filter(None, [lubm(1), published("watdiv1")]):
        for on_cluster in [False, True] if has_cluster() else [False]:
            start, options = launch(WORKERS, on_cluster), ["--adapt", "off", "--repeat", str(10 * REPEATS)]
            pulled = by_query(replay(start, data.file, data.queries, *options))
            gathered = by_query(replay(start, data.file, data.queries, *options, "--gather", str(GATHERED_ROWS)))
            if any(gathered[name]["rows"] != pulled[name]["rows"] for name in pulled):
                raise BenchmarkError(f"--gather gives other rows on {data.name}")
            names = [name for name in pulled if gathered[name]["rounds"] < pulled[name]["rounds"]]
            ratios = [gathered[name]["ms"] / pulled[name]["ms"] for name in names]
            counts = [sum(runs[name]["messages"] for name in names) for runs in (pulled, gathered)]
            labels = [data.name, "gigabit" if on_cluster else "shared memory", f"{len(names)} of {len(pulled)}"]
            rows.append([*labels, statistics.geometric_mean(ratios), min(ratios), max(ratios), *counts])
    header = ["data", "network", "gathered", "time over the semi-joins'", "best", "worst", "messages without", "with"]
    table(f"`--gather {GATHERED_ROWS}`, {WORKERS} workers", header, rows)


def five_papers(settings: Settings) -> None:
    """What `adhash advise` finds on hosts with gigabit links."""
    if not has_cluster():
        return
    start = launch(WORKERS, on_cluster=True)
    rows = []
    for data, workload in workloads(settings, lubm_queries=2000):
        file = WORK / "advice.json"
        run([*start, "advise", "--json", "-o", file, "-d", data.file, workload])
        advice = json.loads(file.read_text())
        if any(trial["error"] or trial["rows"] != advice["trials"][0]["rows"] for trial in advice["trials"]):
            raise BenchmarkError(f"a layout fails, or gives other rows; see {file}")
        for trial in advice["trials"]:
            names = [data.name, trial["paper"], f"`{trial['flags']}`"]
            layout = [trial["load_seconds"], 100 * trial["copies"] / advice["triples"], trial["balance"]]
            megabytes = [(trial["join_bytes"] + trial["adapt_bytes"]) / 1e6, trial["text_bytes"] / 1e6]
            rows.append(
                [*names, *layout, 100 * trial["parallel_queries"] / advice["entries"], *megabytes, trial["seconds"]]
            )
    header = [
        "data",
        "paper",
        "flags",
        "load, s",
        "copies, %",
        "balance",
        "local, %",
        "joins, MB",
        "text, MB",
        "seconds",
    ]
    table(f"The five papers: {WORKERS} workers with gigabit links", header, rows)
