"""Whether the engines agree, and whether AdHash is as far ahead of each peer as it should be."""

from common.harness import WORKERS, BenchmarkError
from common.record import note, target
from peers.http_client import CLIENTS
from peers.results import NAMES, Results

TIMES_FASTER = {"virtuoso": 5, "oxigraph": 30, "duckdb": 3}
# The sizes from which loading has targets. On less data, MPI's own start-up and memory are most of the figures.
LARGE_TRIPLES = 10_000_000
MEDIUM_TRIPLES = 1_000_000


def answers(results: Results) -> None:
    row_mismatches = failures = confirmed = 0
    for query in results.suite.queries:
        timings, peers = results.timings(query), results.answering_peers(query)
        rows = {engine: timing.rows for engine, timing in timings.items() if timing.rows is not None}
        if len(set(rows.values())) > 1:
            row_mismatches += 1
            note(f"ROW COUNTS DIFFER on {query.name}: {rows}")
        if differing := [NAMES[peer] for peer in peers if results.differs(peer, query)]:
            agreeing = ", ".join(NAMES[peer] for peer in peers if not results.differs(peer, query)) or "no peer"
            note(f"ANSWERS DIFFER on {query.name}: {', '.join(differing)} against AdHash, and {agreeing} with it.")
        for engine, timing in timings.items():
            if timing.error:
                note(f"FAILED: {engine} on {query.name}: {timing.error}")
        unanswered = any(timing.rows is None for engine, timing in timings.items() if engine.startswith("AdHash"))
        failures += unanswered
        confirmed += not unanswered and len(differing) < len(peers)
    note(f"At least one peer confirms AdHash's answer to {confirmed} of the {len(results.suite.queries)} queries.")
    disputed = sum(map(results.is_disputed, results.suite.queries))
    target(f"{results.name}: queries on whose row counts the engines differ", row_mismatches, 0)
    target(f"{results.name}: queries on whose values every peer differs from AdHash", disputed, 0)
    target(f"{results.name}: queries that AdHash does not answer", failures, 0)


def queries(results: Results) -> None:
    for peer, times in TIMES_FASTER.items():
        for group, members in results.query_sets(peer).items():
            if speedup := results.speedup(peer, members):
                what = f"{results.name}, {group}: times faster than {NAMES[peer]}"
                target(f"{what}, geometric mean", speedup.mean(), times, at_least=True)
                if peer != "duckdb":
                    target(f"{what}, worst query ({speedup.worst()})", min(speedup.ratios.values()), 1, at_least=True)
                elif results.suite.typed:
                    target(f"{what}, geometric mean, first goal", speedup.mean(), 1.5, at_least=True)
                    target(f"{what}, worst query ({speedup.worst()})", min(speedup.ratios.values()), 0.5, at_least=True)


def ratio(results: Results, figure: str, over: str, under: str, what: str, least: float) -> None:
    top, bottom = results.median(over, figure), results.median(under, figure)
    if top is not None and bottom:
        target(f"{results.name}: {what}", top / bottom, least, at_least=True)


def serving(results: Results) -> None:
    if not results.suite.selective():
        return
    ratio(results, "quiet_seconds", "virtuoso", "adhash", "after a second of quiet, times faster than Virtuoso", 1)
    idle = results.median("adhash", "idle_shares") or 0.0
    target(f"{results.name}: an idle rank, percent of a core", 100 * idle / (WORKERS + 1), 1)
    ratio(results, "rates", "adhash", "virtuoso", f"queries a second with {CLIENTS} clients, times Virtuoso's", 5)
    if faults := sum(figures.get("failed_requests", 0) for figures in results.engines.values()):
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
    """Reports every target, and then fails the part if AdHash gave a wrong answer."""
    for group in answers, queries, serving, loading:
        group(results)
    wrong = [each.name for each in results.suite.queries if results.is_outvoted(each) or results.is_inconsistent(each)]
    if wrong:
        raise BenchmarkError(f"AdHash gives a wrong answer on {results.name} to {', '.join(wrong)}")
