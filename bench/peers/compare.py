"""The parts that compare AdHash with its peers: one engine at a time, on the same cores, files and queries."""

import hashlib
import json
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from common import record
from common.data import BIBLIO_PUBLICATIONS, published, watdiv
from common.harness import WORK, Json, Settings, run
from common.record import note, skip
from peers import summary, tables, targets
from peers.engines import adhash, embedded, virtuoso
from peers.results import Results
from peers.suites import Suite, biblio_suite, lubm_suite, watdiv_suite, wikidata_suite


@dataclass
class Engine:
    installed: Callable[[], bool]
    figures: Callable[[Suite], Json]


ENGINES = {
    "adhash": Engine(lambda: True, adhash.figures),
    # serdi only parses the file, which is a floor for any loader that uses one thread.
    "serdi": Engine(
        lambda: bool(shutil.which("serdi")), lambda suite: {"load_seconds": [run(["serdi", "-b", suite.data.file])]}
    ),
    "virtuoso": Engine(virtuoso.installed, virtuoso.figures),
    "oxigraph": Engine(embedded.installed, partial(embedded.figures, "oxigraph")),
    "duckdb": Engine(embedded.installed, partial(embedded.figures, "duckdb")),
}


def figures(engine: str, suite: Suite, reuse: bool) -> Json | None:
    """Measures an engine and saves its figures, or reads those that were saved for the same data and queries."""
    file, what = WORK / "peers" / f"{suite.data.file.stem}-{engine}.json", f"{engine} on {suite.data.name}"
    inputs = [suite.data.file.stat().st_size, *((query.name, query.text, query.sql) for query in suite.queries)]
    fingerprint = hashlib.sha256(repr(inputs).encode()).hexdigest()
    if reuse:
        saved: Json = json.loads(file.read_text()) if file.exists() else {}
        if saved.get("suite") == fingerprint:
            note(f"NOT FROM THIS RUN: the figures of {what} were saved on {saved['when']}.")
            return saved
        skip(what, "no figures are saved for this data and these queries")
        return None
    if not ENGINES[engine].installed():
        skip(what, "it is not installed")
        return None
    start = time.perf_counter()
    found = {"suite": fingerprint, "when": time.strftime("%Y-%m-%d %H:%M"), **ENGINES[engine].figures(suite)}
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(found))
    print(f"measured {what} in {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)
    return found


def compare(settings: Settings, suite: Suite, omitted: tuple[str, ...] = ()) -> None:
    """Runs a suite on every engine. One that is `omitted`, to save time, runs only if `--only` names it."""
    only = settings.only
    found = {
        engine: figures(engine, suite, reuse=only is not None and engine not in only)
        for engine in ENGINES
        if engine not in omitted or engine in (only or [])
    }
    if found["adhash"]:
        results = Results(suite, {engine: each for engine, each in found.items() if each})
        tables.report(results)
        record.current().comparison = summary.summarize(results)
        targets.check(results)


def on_lubm(settings: Settings) -> None:
    """The LUBM queries of the AdHash paper, the standard ones, and analytic ones."""
    compare(settings, lubm_suite(settings.universities))


def on_small_lubm(settings: Settings) -> None:
    """The two servers on a tenth of the LUBM data, where launch and fixed costs weigh more."""
    compare(settings, lubm_suite(settings.tenth), omitted=("oxigraph", "duckdb"))


def on_watdiv(settings: Settings) -> None:
    """The basic queries of WatDiv (Aluç, Hartig, Özsu and Daudjee), and a sample of its workload. Oxigraph is left out
    to keep the run short; `--only oxigraph` adds it to the saved figures.
    """
    if data := watdiv(settings):
        compare(settings, watdiv_suite(data), omitted=("oxigraph",))


def on_wikidata(settings: Settings) -> None:
    """Real, skewed data: the part of Wikidata that CoDEx selects (Safavi and Koutra)."""
    if data := published("wikidata"):
        compare(settings, wikidata_suite(data))


def on_biblio(settings: Settings) -> None:
    """Arithmetic, comparisons and aggregates on decimals, doubles, dates and text, in a generated bibliography. DuckDB
    has a typed column for each predicate. The held-out queries were written after the engine had been tuned on the
    others. Oxigraph is left out to keep the run short; `--only oxigraph` adds it to the saved figures.
    """
    publications = BIBLIO_PUBLICATIONS // 50 if settings.quick else BIBLIO_PUBLICATIONS
    compare(settings, biblio_suite(publications), omitted=("oxigraph",))
