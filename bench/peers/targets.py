"""Whether the engines agree, and whether AdHash is as far ahead of each peer as it should be."""

from core import WORKERS
from harness import target
from peers_http import CLIENTS
from peers_results import NAMES, Results

TIMES_FASTER = {"virtuoso": 5, "oxigraph": 30, "duckdb": 3}
# Below the smaller size, MPI's own start-up and memory are most of both figures.
LARGE_TRIPLES = 10_000_000
MEDIUM_TRIPLES = 1_000_000


def answers(results: Results) -> None:
    mismatches = failures = 0
    for query in results.work.queries:
        timings = results.timings(query)
        rows = {engine: timing.rows for engine, timing in timings.items() if timing.rows is not None}
        if len(set(rows.values())) > 1:
            mismatches += 1
            print(f"- ROWS DIFFER on {results.name} {query.name}: {rows}")
        for engine, timing in timings.items():
            if timing.error:
                print(f"- FAILED: {engine} on {results.name} {query.name}: {timing.error}")
        failures += any(timing.rows is None for engine, timing in timings.items() if engine.startswith("AdHash"))
    target(f"{results.name}: queries on whose rows the engines differ", mismatches, 0)
    target(f"{results.name}: queries that AdHash does not answer", failures, 0)


def queries(results: Results) -> None:
    for peer, times in TIMES_FASTER.items():
        for group, members in results.contests(peer).items():
            if speedup := results.speedup(peer, members):
                what = f"{results.name}, {group}: times faster than {NAMES[peer]}"
                target(f"{what}, geometric mean", speedup.mean(), times, at_least=True)
                if peer != "duckdb":
                    target(f"{what}, worst query ({speedup.worst()})", min(speedup.ratios.values()), 1, at_least=True)


def ratio(results: Results, figure: str, over: str, under: str, what: str, least: float) -> None:
    top, bottom = results.median(over, figure), results.median(under, figure)
    if top is not None and bottom:
        target(f"{results.name}: {what}", top / bottom, least, at_least=True)


def serving(results: Results) -> None:
    ratio(results, "quiet_seconds", "virtuoso", "adhash", "after a second of quiet, times faster than Virtuoso", 1)
    idle = results.median("adhash", "idle_shares") or 0.0
    target(f"{results.name}: an idle rank, percent of a core", 100 * idle / (WORKERS + 1), 1)
    ratio(results, "rates", "adhash", "virtuoso", f"queries a second with {CLIENTS} clients, times Virtuoso's", 5)
    if faults := sum(figures.get("crowd_faults", 0) for figures in results.engines.values()):
        target(f"{results.name}: failed requests with {CLIENTS} clients", faults, 0)


def loading(results: Results) -> None:
    if results.triples < MEDIUM_TRIPLES:
        return
    large, ours = results.triples >= LARGE_TRIPLES, results.engines["adhash"]
    ratio(results, "load_seconds", "serdi", "adhash", "launch and load, times faster than serdi -b", 2 if large else 1)
    ratio(results, "load_seconds", "virtuoso", "adhash", "launch and load, times faster than Virtuoso", 10)
    if results.name.startswith("LUBM"):
        resident = ours["resident_bytes"] - (0 if large else ours["empty_resident_bytes"])
        what = "resident bytes a triple" + ("" if large else ", above an empty engine")
        target(f"{results.name}: {what}", resident / results.triples, 32)
    if large and "duckdb" in results.engines:
        share = ours["resident_bytes"] / results.engines["duckdb"]["resident_bytes"]
        target(f"{results.name}: resident memory over DuckDB's", share, 1)


def check(results: Results) -> None:
    for part in answers, queries, serving, loading:
        part(results)
    print()
