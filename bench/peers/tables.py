"""The comparison's tables, in Markdown."""

import statistics
from collections.abc import Iterator

from harness import cell, markdown
from peers_http import CLIENTS
from peers_results import NAMES, WAYS, Results, Speedup
from peers_work import CAP_SECONDS, WORKLOAD, Query, Timing


def spread(values: list[float] | None, factor: float = 1) -> str:
    """The median, and half the range between the quartiles as a part of it."""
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


def summary(everything: list[Results]) -> str:
    rows = []
    for results in everything:
        for peer in results.peers():
            for group, queries in results.contests(peer).items():
                if off := results.speedup(peer, queries):
                    worst = f"{cell(off.ratios[off.worst()])} ({off.worst()})"
                    lost = f"{sum(ratio < 1 for ratio in off.ratios.values())} of {len(off.ratios)}"
                    on = results.speedup(peer, queries, adapting=True)
                    rows.append([results.name, group, NAMES[peer], times(off), worst, lost, times(on)])
    header = ["data", "queries", "peer", "geometric mean", "worst query", "queries lost", "mean when adapting"]
    return markdown("How many times faster AdHash is", header, rows)


def loading(everything: list[Results]) -> str:
    rows = []
    for results in everything:
        for engine, figures in results.engines.items():
            resident = figures["resident_bytes"] / results.triples if "resident_bytes" in figures else "-"
            rows.append([results.name, results.triples, NAMES[engine], spread(figures["load_seconds"]), resident])
    return markdown("Load and memory", ["data", "triples", "engine", "seconds", "resident bytes a triple"], rows)


def serving(everything: list[Results]) -> str:
    rows = [
        [
            results.name,
            NAMES[engine],
            spread(figures["rates"]),
            f"{100 * statistics.median(figures['client_shares']):.0f}",
            f"{spread(figures['quiet_seconds'], 1000)} ({results.work.selective()[0].name})",
            f"{100 * statistics.median(figures['idle_shares']):.1f}",
        ]
        for results in everything
        for engine, figures in results.engines.items()
        if "http" in figures
    ]
    header = [
        "data",
        "engine",
        f"queries a second, {CLIENTS} clients",
        "clients, % of a core",
        "ms after quiet",
        "idle, % of a core",
    ]
    return markdown("Selective queries, in a crowd and after a second of quiet", header, rows)


def query_row(results: Results, way: str, peers: list[str], query: Query) -> Iterator[object]:
    ours = results.timing("adhash", way, query)
    yield from (query.name, "-" if ours.rows is None else ours.rows, milliseconds(ours))
    yield milliseconds(results.timing("adhash", f"{way}_adapting", query))
    for peer in peers:
        theirs = results.timing(peer, way, query)
        differs = theirs.rows is not None and theirs.rows != ours.rows
        yield milliseconds(theirs) + (f" ({theirs.rows:,} rows)" if differs else "")
        yield times(results.speedup(peer, [query]))


def workload_row(results: Results, way: str, peers: list[str], queries: list[Query]) -> Iterator[object]:
    def total(engine: str, way: str) -> tuple[float, str]:
        timings = [results.timing(engine, way, query) for query in queries]
        ms, failed = 1000.0 * sum(sum(timing.seconds) for timing in timings), sum(not each.seconds for each in timings)
        return ms, "over " * any(timing.capped for timing in timings) + cell(ms) + f" ({failed} failed)" * bool(failed)

    ours, text = total("adhash", way)
    rows = sum(results.timing("adhash", way, query).rows or 0 for query in queries)
    yield from (f"{len(queries)} of the workload, in all", rows, text, total("adhash", f"{way}_adapting")[1])
    for peer in peers:
        theirs, text = total(peer, way)
        yield from (text, theirs / ours if ours else "-")


def each_query(results: Results, way: str) -> str:
    peers = [peer for peer in results.peers() if WAYS[peer] == way]
    rows = [list(query_row(results, way, peers, query)) for query in results.work.queries if query.group != WORKLOAD]
    if workload := results.work.groups().get(WORKLOAD):
        rows.append(list(workload_row(results, way, peers, workload)))
    header = ["query", "rows", "AdHash", "adapting", *(text for peer in peers for text in (NAMES[peer], "ratio"))]
    return markdown(f"{results.name}, {'over HTTP' if way == 'http' else 'in-process'}: ms", header, rows)


def sections(everything: list[Results]) -> list[str]:
    details = [
        each_query(results, way)
        for results in everything
        for way in ("http", "in_process")
        if way == "http" or any(WAYS[peer] == way for peer in results.peers()) or len(results.engines) == 1
    ]
    return [summary(everything), loading(everything), serving(everything), *details]
