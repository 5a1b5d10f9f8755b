"""The full tables of one comparison."""

import statistics
from collections.abc import Iterator

from common.record import cell, headline, table
from peers.http_client import CLIENTS
from peers.results import ACCESS, NAMES, Results, Speedup
from peers.suites import CAP_SECONDS, WORKLOAD, Query, Timing

# The LUBM query with the most rows, each of one short IRI.
LARGE_ANSWER = "Q6"


def spread(values: list[float] | None, factor: float = 1) -> str:
    """The median, and half the range between the quartiles as a percentage of it."""
    if not values:
        return "-"
    median = statistics.median(values)
    if len(values) == 1 or median == 0:
        return cell(float(factor * median))
    low, _, high = statistics.quantiles(values, method="inclusive")
    return f"{cell(factor * median)} ±{(high - low) / 2 / median:.0%}"


def milliseconds(timing: Timing) -> str:
    if timing.error:
        return "failed"
    return f"over {CAP_SECONDS} s" if timing.capped else spread(timing.seconds, 1000)


def times(speedup: Speedup | None) -> str:
    return "-" if speedup is None else "over " * speedup.lower_bound + cell(speedup.mean())


def speedups(results: Results) -> None:
    rows = []
    for peer in results.peers():
        for name, queries in results.query_sets(peer).items():
            if off := results.speedup(peer, queries):
                worst = f"{cell(off.ratios[off.worst()])} ({off.worst()})"
                lost = f"{sum(ratio < 1 for ratio in off.ratios.values())} of {len(off.ratios)}"
                on = results.speedup(peer, queries, adapting=True)
                rows.append([name, NAMES[peer], times(off), worst, lost, len(queries) - len(off.ratios), times(on)])
    header = ["queries", "peer", "geometric mean", "worst query", "queries lost", "left out", "mean when adapting"]
    table(f"{results.name}: how many times faster AdHash is", header, rows)


def loading(results: Results) -> None:
    rows = []
    for engine, figures in results.engines.items():
        sizes = (
            figures[size] / results.triples if size in figures else "-" for size in ("resident_bytes", "used_bytes")
        )
        rows.append([NAMES[engine], spread(figures["load_seconds"]), *sizes])
    header = ["engine", "seconds", "resident bytes a triple", "bytes a triple in database pages"]
    table(f"{results.name}: loading {results.triples:,} triples", header, rows)


def serving(results: Results) -> None:
    rows = [
        [
            NAMES[engine],
            spread(figures["rates"]),
            f"{100 * statistics.median(figures['client_shares']):.0f}",
            f"{spread(figures['quiet_seconds'], 1000)} ({results.suite.selective()[0].name})",
            f"{100 * statistics.median(figures['idle_shares']):.1f}",
        ]
        for engine, figures in results.engines.items()
        if "rates" in figures
    ]
    header = [f"queries a second, {CLIENTS} clients", "clients, % of a core", "ms after quiet", "idle, % of a core"]
    if rows:
        table(f"{results.name}: selective queries, under load and after a second of quiet", ["engine", *header], rows)


def query_row(results: Results, access: str, peers: list[str], query: Query) -> Iterator[object]:
    ours = results.timing("adhash", access, query)
    yield from (query.name, "-" if ours.rows is None else ours.rows, milliseconds(ours))
    yield milliseconds(results.timing("adhash", f"{access}_adapting", query))
    for peer in peers:
        theirs = results.timing(peer, access, query)
        yield milliseconds(theirs) + (f" (differs; {theirs.rows:,} rows)" if results.differs(peer, query) else "")
        yield times(results.speedup(peer, [query]))


def workload_row(results: Results, access: str, peers: list[str], sample: list[Query]) -> Iterator[object]:
    """One row with the total times of the workload's sample, less the queries on which a peer's answer differs."""
    queries = [query for query in sample if not any(results.differs(peer, query) for peer in peers)]

    def total(engine: str, access: str) -> tuple[float, str]:
        timings = [results.timing(engine, access, query) for query in queries]
        ms, failed = 1000.0 * sum(sum(timing.seconds) for timing in timings), sum(not each.seconds for each in timings)
        return ms, "over " * any(timing.capped for timing in timings) + cell(ms) + f" ({failed} failed)" * bool(failed)

    ours, text = total("adhash", access)
    rows = sum(results.timing("adhash", access, query).rows or 0 for query in queries)
    yield from (f"{len(queries)} of the workload, in all", rows, text, total("adhash", f"{access}_adapting")[1])
    for peer in peers:
        theirs, text = total(peer, access)
        yield from (text, theirs / ours if ours else "-")


def each_query(results: Results, access: str) -> None:
    peers = [peer for peer in results.peers() if ACCESS[peer] == access]
    rows = [
        list(query_row(results, access, peers, query)) for query in results.suite.queries if query.group != WORKLOAD
    ]
    if workload := results.suite.groups().get(WORKLOAD):
        rows.append(list(workload_row(results, access, peers, workload)))
    header = ["query", "rows", "AdHash", "adapting", *(text for peer in peers for text in (NAMES[peer], "ratio"))]
    table(f"{results.name}, {'over HTTP' if access == 'http' else 'in-process'}: ms", header, rows)


def report(results: Results) -> None:
    speedups(results)
    loading(results)
    serving(results)
    each_query(results, "http")
    if any(ACCESS[peer] == "in_process" for peer in results.peers()) or not results.peers():
        each_query(results, "in_process")
    for query in (query for query in results.suite.queries if query.name == LARGE_ANSWER):
        if (timing := results.timing("adhash", "http", query)).rows and timing.rows > 100_000:
            rate = f"{cell(timing.rows / timing.median() / 1e6)} million rows a second"
            headline(f"A large answer over HTTP: {query.name} on {results.name}", rate)
