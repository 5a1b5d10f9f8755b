"""Text search beside a scan and Virtuoso, and a spatial join beside shapely."""

import json
import statistics
import subprocess

from common.data import QUERIES, DataSet, published
from common.harness import ROOT, WORKERS, BenchmarkError, Command, Json, Settings, alone, by_query, replay, run
from common.record import cell, headline, note, skip, table, target
from parts.store import write_workload
from peers import http_client
from peers.engines import adhash, embedded, virtuoso
from peers.results import conflict
from peers.suites import Query, Suite, Timing

REPEATS = 15
TURNS = 3
# From a handful of labels to some thousands, each spelled as in the data.
WORDS = ["yarrowii", "sapiens", "kirschneri", "Quercus", "Leptospira", "Enterococcus", "Drosophila"]
LABELS = "SELECT ?taxon ?label {{ ?taxon <http://www.w3.org/2000/01/rdf-schema#label> ?label . {} }}"


def cost_of_index(data: DataSet, index: str) -> tuple[float, float]:
    """The median seconds that `--index` adds to a start, and the mebibytes of the index."""
    command: Command = [*alone(threads=WORKERS), "stats", "-d", data.file, "--json"]
    seconds = statistics.median(run([*command, "--index", index]) - run(command) for _ in range(TURNS))
    stats: Json = json.loads(subprocess.check_output([*command, "--index", index]))
    return seconds, stats[f"{index}_index_bytes"] / 2**20


def words(_: Settings) -> None:
    """The labels of the NCBI taxonomy that have a word, by [text search](sparql/text-search.md) and by a scan with `CONTAINS`,
    which folds no case and also finds parts of words. AdHash is one worker with a thread for each core. Its search is
    timed again over HTTP, where Virtuoso must give the same rows to the same `bif:contains`.
    """
    if (data := published("taxonomy")) is None:
        return
    searches = [Query(word, "all", LABELS.format(f"?label bif:contains '{word}'")) for word in WORDS]
    texts = [query.text for query in searches] + [LABELS.format(f"FILTER CONTAINS(?label, '{it}')") for it in WORDS]
    report = replay(alone(threads=WORKERS), data.file, [write_workload("words.rq", texts)], "--repeat", str(REPEATS))
    runs = list(by_query(report).values())
    searched, scanned = runs[: len(WORDS)], runs[len(WORDS) :]
    ratios = [scan["ms"] / search["ms"] for search, scan in zip(searched, scanned, strict=True)]
    header = ["word", "rows", "search ms", "scan ms", "times faster"]
    rows = [
        [word, search["rows"], search["ms"], scan["ms"], ratio]
        for word, search, scan, ratio in zip(WORDS, searched, scanned, ratios, strict=True)
    ]
    mean = statistics.geometric_mean(ratios)
    target("a word search: times faster than the scan, geometric mean", mean, 50, at_least=True)
    figure = f"{mean:.0f} times as fast as a scan"
    seconds, mebibytes = cost_of_index(data, "text")
    costs = f"AdHash indexes all the text in {cell(seconds)} s, into {mebibytes:.0f} MiB."

    if virtuoso.installed():
        with adhash.server(alone(threads=WORKERS), data, "patterns") as server:
            ours = [Timing(**each) for each in http_client.each_query(server, searches).values()]
        peer = virtuoso.figures(Suite(data, searches), virtuoso.TEXT_INDEX)
        header += ["ms over HTTP", "Virtuoso ms", "times faster"]
        ratios = []
        for row, own, other in zip(rows, ours, (Timing(**each) for each in peer["http"].values()), strict=True):
            if own.error or other.error or conflict(own, other):
                raise BenchmarkError(f"AdHash and Virtuoso differ on {row[0]}: {own}, {other}")
            ratios.append(other.median() / own.median())
            row += [1000 * own.median(), 1000 * other.median(), ratios[-1]]
        target("a word search: times faster than Virtuoso, worst word", min(ratios), 1, at_least=True)
        figure += f", and {statistics.geometric_mean(ratios):.1f} times as fast as Virtuoso {peer['version']}"
        costs += f" Virtuoso takes {cell(peer['script_seconds'])} s."
    else:
        skip("Virtuoso's text search", "Virtuoso is not installed")
    table("Median times", header, rows)
    note(costs)
    headline("A word in the labels of the NCBI taxonomy", figure)


def places_by_country(_: Settings) -> None:
    """The [geometry](sparql/geometry.md) queries of `queries/places`, on one worker. shapely gets the points and the
    borders as two arrays, so it has no join and no grouping to do, and uses one core. The counts must be the same.
    """
    if (data := published("places")) is None:
        return
    folder, options = QUERIES / "places", ["--index", "geo", "--repeat", str(REPEATS)]
    one, every = (by_query(replay(alone(threads=count), data.file, [folder], *options)) for count in (1, WORKERS))
    rows = [[name, entry["rows"], one[name]["ms"], entry["ms"]] for name, entry in every.items()]
    table(f"Median of {REPEATS} runs", ["query", "rows", "ms on one thread", f"ms on {WORKERS} threads"], rows)
    seconds, mebibytes = cost_of_index(data, "geo")
    note(f"AdHash parses and indexes the geometries in {cell(seconds)} s, into {mebibytes:.0f} MiB.")
    if not embedded.installed():
        return
    script = ROOT / "bench" / "peers" / "engines" / "strtree.py"
    peer: Json = json.loads(subprocess.check_output([embedded.PYTHON, "-P", script, data.file]))
    answer = subprocess.check_output([*alone(), "query", "-d", data.file, folder / "by-country.rq"], text=True)
    cells = (line.split("\t") for line in answer.splitlines()[1:])
    if {country[1:-1]: int(count) for country, count in cells} != peer["counts"]:
        raise BenchmarkError("AdHash and shapely count other places in the countries")
    ours, theirs = every["by-country"]["ms"], 1000 * peer["query"]
    note(f"shapely {peer['version']} takes {cell(peer['index'])} s for that, and {cell(theirs)} ms for `by-country`.")
    headline("Counting 235,000 places by country", f"{cell(ours)} ms; shapely's STRtree takes {cell(theirs)} ms")
    target("the places in each country: AdHash over shapely's STRtree", ours / theirs, 1)
