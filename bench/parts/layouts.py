"""The layouts of the five papers, beside plain hashing."""

import json
import statistics
import sys

from adaptivity import has_cluster
from core import data_sets
from harness import WORK, Json, by_query, generated, launch, lubm, published, replay, run, shared_data, table

WORKERS = 4
REPEATS = 21
GATHERED_ROWS = 500
# As the papers of SHAPE and of path partitioning have it.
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
OF_THE_PAPERS = [LAYOUTS[2], LAYOUTS[4], LAYOUTS[5], LAYOUTS[7]]


def balance(report: Json) -> float:
    return float(max(report["worker_triples"]) * len(report["worker_triples"]) / report["triples"])


def copies(report: Json) -> float:
    return float(sum(report["queries"][0]["replica_triples"]) / report["triples"])


def at_load(universities: int) -> None:
    for data in data_sets(universities):
        rows, plain = [], None
        for layout in LAYOUTS:
            options = ["--adapt", "off", "--repeat", str(REPEATS), *layout.split()]
            report = replay(launch(WORKERS), data, [data.queries], *options)
            runs = by_query(report)
            plain = plain or runs
            if any(runs[name]["rows"] != plain[name]["rows"] for name in runs):
                sys.exit(f"error: {layout} gives other rows on {data.name} than the hash")
            ratio = statistics.geometric_mean(runs[name]["ms"] / plain[name]["ms"] for name in runs)
            local = sum(each["mode"] == "parallel" for each in runs.values())
            sums = [sum(each[field] for each in runs.values()) for field in ("ms", "join_bytes", "text_bytes")]
            figures = [report["load_seconds"], 100 * copies(report), balance(report), f"{local} of {len(runs)}"]
            rows.append([f"`{layout}`", *figures, sums[0], ratio, *sums[1:]])
        header = ["layout", "load, s", "copies, %", "balance", "local queries", "ms in all", "time over the hash's"]
        table(f"{data.name}, {WORKERS} workers", [*header, "join bytes", "text bytes"], rows)

    data, rows = lubm(max(universities // 5, 1)), []
    for layout in OF_THE_PAPERS:
        report = replay(launch(MANY_WORKERS), data, [data.queries / "L5.rq"], *layout.split())
        rows.append([f"`{layout}`", copies(report), balance(report)])
    table(f"{data.name}, {MANY_WORKERS} workers", ["layout", "copies over the data", "balance"], rows)


def gathering(_: int) -> None:
    """The queries that `--gather` takes. On larger data, few have only small pieces."""
    rows = []
    for data in filter(None, [lubm(1), published("watdiv1")]):
        for on_cluster in [False, True] if has_cluster() else [False]:
            start, options = launch(WORKERS, on_cluster), ["--adapt", "off", "--repeat", str(10 * REPEATS)]
            pulled = by_query(replay(start, data, [data.queries], *options))
            gathered = by_query(replay(start, data, [data.queries], *options, "--gather", str(GATHERED_ROWS)))
            if any(gathered[name]["rows"] != pulled[name]["rows"] for name in pulled):
                sys.exit(f"error: --gather gives other rows on {data.name}")
            names = [name for name in pulled if gathered[name]["rounds"] < pulled[name]["rounds"]]
            ratios = [gathered[name]["ms"] / pulled[name]["ms"] for name in names]
            counts = [sum(runs[name]["messages"] for name in names) for runs in (pulled, gathered)]
            labels = [data.name, "gigabit" if on_cluster else "shared memory", f"{len(names)} of {len(pulled)}"]
            rows.append([*labels, statistics.geometric_mean(ratios), min(ratios), max(ratios), *counts])
    header = ["data", "network", "gathered", "time over the semi-joins'", "best", "worst", "messages without", "with"]
    table(f"`--gather {GATHERED_ROWS}`, {WORKERS} workers", header, rows)


def five_papers(universities: int) -> None:
    """What `adhash advise` finds on hosts with gigabit links."""
    if not has_cluster():
        return
    start = launch(WORKERS, on_cluster=True)
    scale = ["--universities", str(universities), "--queries", "2000"]
    work = [(lubm(universities), generated(f"papers{universities}.txt", "workload", *scale))]
    watdiv, folder = published("watdiv100"), shared_data()
    if watdiv and folder:
        work.append((watdiv, folder / "watdiv100-workload.txt.zst"))
    rows = []
    for data, workload in work:
        file = WORK / "advice.json"
        run([*start, "advise", "--json", "-o", file, "-d", data.file, workload])
        advice = json.loads(file.read_text())
        if any(trial["error"] or trial["rows"] != advice["trials"][0]["rows"] for trial in advice["trials"]):
            sys.exit(f"error: a layout fails, or gives other rows; see {file}")
        for trial in advice["trials"]:
            names = [data.name, trial["paper"], f"`{trial['flags']}`"]
            laid = [trial["load_seconds"], 100 * trial["copies"] / advice["triples"], trial["balance"]]
            megabytes = [(trial["join_bytes"] + trial["adapt_bytes"]) / 1e6, trial["text_bytes"] / 1e6]
            rows.append(
                [*names, *laid, 100 * trial["parallel_queries"] / advice["entries"], *megabytes, trial["seconds"]]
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
