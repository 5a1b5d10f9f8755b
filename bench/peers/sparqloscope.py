"""Sparqloscope on biblio: AdHash alone against Virtuoso, both over HTTP."""

import statistics

from common.data import biblio, test_data
from common.harness import WORKERS, BenchmarkError, Settings, alone
from common.record import headline, note, skip, table, target
from peers import http_client
from peers.engines import adhash, virtuoso
from peers.results import conflict
from peers.suites import Query, Suite, Timing

PUBLICATIONS = 250_000
TIMES_FASTER = 15


def suite(settings: Settings) -> Suite | None:
    folder = test_data()
    if folder is None:
        skip("Sparqloscope", "set ADHASH_TEST_DATA to the folder that holds data/")
        return None
    lines = (folder / "queries" / "sparqloscope" / "dblp.tsv").read_text().splitlines()
    queries = [Query(title.split()[0], "all", text) for title, text in (line.split("\t", 1) for line in lines)]
    return Suite(biblio(PUBLICATIONS // 50 if settings.quick else PUBLICATIONS), queries)


def milliseconds(timing: Timing) -> float | str:
    return 1000 * timing.median() if timing.seconds else "failed"


def against_virtuoso(settings: Settings) -> None:
    """The queries of Sparqloscope (University of Freiburg) for DBLP, on a generated bibliography in its vocabulary.
    AdHash runs as one worker with a thread for each core. A query on whose answer the engines differ is in no mean.
    """
    if not virtuoso.installed():
        skip("Sparqloscope", "Virtuoso is not installed")
        return
    if (found := suite(settings)) is None:
        return
    with adhash.server(alone(threads=WORKERS), found.data, "patterns") as server:
        ours = {name: Timing(**each) for name, each in http_client.each_query(server, found.queries).items()}
    theirs = {name: Timing(**each) for name, each in virtuoso.figures(found)["http"].items()}
    if failed := [name for name, timing in ours.items() if timing.rows is None]:
        raise BenchmarkError(f"AdHash does not answer {', '.join(failed)}")
    differing = [name for name in ours if conflict(ours[name], theirs[name])]
    ratios = {
        name: theirs[name].median() / timing.median()
        for name, timing in ours.items()
        if theirs[name].seconds and name not in differing
    }
    rows = (
        [
            name,
            milliseconds(timing),
            milliseconds(theirs[name]),
            "differ" if name in differing else ratios.get(name, ""),
        ]
        for name, timing in ours.items()
    )
    table("Median times", ["query", "AdHash ms", "Virtuoso ms", "times faster"], rows)
    if differing:
        note(f"ANSWERS DIFFER on {', '.join(differing)}.")
    for name, timing in theirs.items():
        if timing.error:
            note(f"FAILED: Virtuoso on {name}: {timing.error}")
    mean, worst = statistics.geometric_mean(ratios.values()), min(ratios, key=ratios.__getitem__)
    slower = sum(ratio < 1 for ratio in ratios.values())
    headline(
        f"Sparqloscope on biblio, against Virtuoso {virtuoso.version()}",
        f"{mean:.1f} times as fast over {len(ratios)} of {len(ours)} queries, and slower on {slower}",
    )
    target("Sparqloscope: times faster than Virtuoso, geometric mean", mean, TIMES_FASTER, at_least=True)
    target(f"Sparqloscope: times faster than Virtuoso, worst query ({worst})", ratios[worst], 1, at_least=True)
