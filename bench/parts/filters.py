"""SPARTI's semantic filters and DiploCloud's adaptive molecules: whole workloads with them and without."""

import statistics

from common.data import workloads
from common.harness import BenchmarkError, Settings, launch, replay
from common.record import table, target
from parts.adaptivity import TURNS, WorkloadTotals, rotated

KINDS = ["off", "filters", "molecules"]


def with_and_without(settings: Settings) -> None:
    """Workloads with [filters](adaptivity.md#filters), with [molecules](adaptivity.md#molecules) and with neither.
    Every time includes that of building them. SPARTI's engine scans whole tables, while here an index look-up already
    skips most of the rows that a filter would.
    """
    for data, workload in workloads(settings):
        turns = []
        for turn in range(TURNS):
            by_kind = {kind: replay(launch(), data.file, [workload], "--adapt", kind) for kind in rotated(KINDS, turn)}
            turns.append([by_kind[kind] for kind in KINDS])
        if len({WorkloadTotals.of(report).rows for turn in turns for report in turn}) != 1:
            raise BenchmarkError(f"filters change the rows of {data.name}")
        rows, resident, seconds = [], [], {}
        for kind, reports in zip(KINDS, zip(*turns, strict=True), strict=True):
            totals = sorted(map(WorkloadTotals.of, reports), key=lambda totals: totals.seconds)[TURNS // 2]
            runs, seconds[kind] = reports[0]["queries"], totals.seconds
            resident.append(statistics.median(report["final_resident_bytes"] for report in reports))
            held = max(sum(run["filter_bytes"]) for run in runs)
            megabytes = [
                count / 1e6 for count in (totals.join_bytes, totals.adapt_bytes, totals.all_bytes(), held, resident[-1])
            ]
            rows.append([kind, totals.seconds, totals.adapt_seconds, sum(run["rows_read"] for run in runs), *megabytes])
        header = ["--adapt", "seconds", "of them adapting", "rows read", "join MB", "adapting MB", "all MB"]
        table(f"{data.name}: its workload, median of {TURNS} runs", [*header, "filters, MB", "resident MB"], rows)
        target(f"{data.name}: resident memory with filters over that without", resident[1] / resident[0], 1.1)
        for kind in KINDS[1:]:
            target(f"{data.name}: time with {kind} over that without", seconds[kind] / seconds["off"], 1.05)
