"""The short tables that span all data sets. They are built from each part's summary, which the run's record keeps."""

from dataclasses import asdict

from common.harness import Json
from common.record import cell, markdown_table
from peers.results import ACCESS, NAMES, Results, Speedup

# On less data, the fixed costs of an engine are much of its load and memory, so the short tables leave those out.
FEWEST_TRIPLES = 4_000_000


def summarize(results: Results) -> Json:
    """What the short tables and the chart need of one comparison."""
    speedups: dict[str, dict[str, Json]] = {}
    for peer in results.peers():
        for name, queries in results.query_sets(peer).items():
            if speedup := results.speedup(peer, queries):
                speedups.setdefault(name, {})[peer] = asdict(speedup)
    engines = {engine: figures for engine, figures in results.engines.items() if "resident_bytes" in figures}
    return {
        "data": results.name,
        "triples": results.triples,
        "speedups": speedups,
        "versions": {engine: figures["version"] for engine, figures in engines.items() if "version" in figures},
        "load_seconds": {engine: results.median(engine, "load_seconds") for engine in engines},
        "bytes": {engine: figures.get("used_bytes", figures["resident_bytes"]) for engine, figures in engines.items()},
    }


def versions(summaries: list[Json]) -> str:
    found = {f"{NAMES[engine]} {version}": None for each in summaries for engine, version in each["versions"].items()}
    return f"The peers are {', '.join(found)}." if found else ""


def in_words(ratio: float, lower_bound: bool = False) -> str:
    """A peer's time over AdHash's, in two digits, since the third is noise."""
    factor = cell(float(f"{max(ratio, 1 / ratio):.2g}"))
    if ratio >= 1:
        return f"{'over ' * lower_bound}{factor} times faster"
    return f"**{'under ' * lower_bound}{factor} times slower**"


def overview(summaries: list[Json], brief: bool = False) -> str:
    """Queries, load and memory against each peer. `brief` keeps load and memory only for the first data set."""
    large = summaries[:1] + [each for each in summaries[1:] if each["triples"] >= FEWEST_TRIPLES and not brief]
    rows = []
    for each in summaries:
        for name, by_peer in each["speedups"].items():
            speedups = {peer: Speedup(**fields) for peer, fields in by_peer.items()}
            texts = {peer: in_words(speedup.mean(), speedup.lower_bound) for peer, speedup in speedups.items()}
            rows.append([f"{each['data']}: {name}", *(texts.get(peer, "") for peer in ACCESS)])
    for each in large:
        seconds = each["load_seconds"]
        what = f"Loading {each['data']}, {each['triples'] / 1e6:.3g} million triples: {seconds['adhash']:.2g} s"
        rows.append(
            [what, *(in_words(seconds[peer] / seconds["adhash"]) if peer in seconds else "" for peer in ACCESS)]
        )
    for each in large:
        sizes = {engine: f"{size / each['triples']:,.0f}" for engine, size in each["bytes"].items()}
        theirs = (f"theirs: {sizes[peer]}" if peer in sizes else "" for peer in ACCESS)
        rows.append([f"Memory for {each['data']}: {sizes['adhash']} bytes a triple", *theirs])
    return markdown_table(["AdHash", *(f"Against {NAMES[peer]}" for peer in ACCESS)], rows)
