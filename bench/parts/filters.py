"""SPARTI's semantic filters: whole workloads with them and without. Every time includes that of making them."""

import statistics
import sys

from adaptivity import PAIRS, Totals, workloads
from core import WORKERS
from harness import launch, replay, table, target

KINDS = ["off", "filters", "patterns", "patterns,filters"]


def with_and_without(universities: int) -> None:
    for data, workload in workloads(universities):
        # In turns, so that a slow spell hits them alike.
        turns = [[replay(launch(WORKERS), data, [workload], "--adapt", kind) for kind in KINDS] for _ in range(PAIRS)]
        if len({Totals.of(report).rows for turn in turns for report in turn}) != 1:
            sys.exit(f"error: filters change the rows of {data.name}")
        rows, resident = [], []
        for kind, reports in zip(KINDS, zip(*turns, strict=True), strict=True):
            totals = sorted(map(Totals.of, reports), key=lambda totals: totals.seconds)[PAIRS // 2]
            runs = reports[0]["queries"]
            resident.append(statistics.median(report["final_resident_bytes"] for report in reports))
            held = max(sum(run["filter_bytes"]) for run in runs)
            megabytes = [count / 1e6 for count in (totals.join_bytes, totals.adapt_bytes, held, resident[-1])]
            rows.append([kind, totals.seconds, totals.adapt_seconds, sum(run["rows_read"] for run in runs), *megabytes])
        header = ["--adapt", "seconds", "of them adapting", "rows read", "join MB", "adapting MB"]
        table(f"{data.name}: its workload, median of {PAIRS} runs", [*header, "filters, MB", "resident MB"], rows)
        target(f"{data.name}: resident memory with filters over that without", resident[1] / resident[0], 1.1)
        print()
