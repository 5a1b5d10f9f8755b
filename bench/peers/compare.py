"""AdHash beside Virtuoso, Oxigraph and DuckDB: one engine at a time, on the same cores, files and queries."""

import hashlib
import json
import shutil
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import peers_adhash
import peers_embedded
import peers_page
import peers_report
import peers_targets
import peers_virtuoso
import scale
from harness import ROOT, WORK, Json, run, skip
from peers_results import Results
from peers_work import Work, lubm_work, watdiv_work, wikidata_work

# The first has the size that --universities gives.
DATA = ("lubm", "lubm10", "lubm1", "watdiv100", "watdiv1", "wikidata")
FULL = ["lubm", "lubm10", "watdiv100", "wikidata"]
QUICK = ["lubm10", "watdiv1", "wikidata"]

# For each engine: whether it is installed, and how it is measured.
MEASURES: dict[str, tuple[Callable[[], bool], Callable[[Work], Json]]] = {
    "adhash": (lambda: True, peers_adhash.figures),
    "serdi": (
        lambda: bool(shutil.which("serdi")),
        lambda work: {"load_seconds": [run(["serdi", "-b", work.data.file])]},
    ),
    "virtuoso": (peers_virtuoso.installed, peers_virtuoso.figures),
    "oxigraph": (peers_embedded.installed, partial(peers_embedded.figures, "oxigraph")),
    "duckdb": (peers_embedded.installed, partial(peers_embedded.figures, "duckdb")),
}
ENGINES = tuple(MEASURES)
LIBRARIES = ("oxigraph", "duckdb")


def work_of(name: str, universities: int) -> Work | None:
    if name.startswith("lubm"):
        return lubm_work(int(name.removeprefix("lubm") or universities))
    return wikidata_work() if name == "wikidata" else watdiv_work(name)


def figures(engine: str, work: Work, reuse: bool) -> Json | None:
    """Measures an engine and saves its figures, or reads those that were saved for the same data and queries."""
    file, what = WORK / "peers" / f"{work.data.file.stem}-{engine}.json", f"{engine} on {work.data.name}"
    asked = [work.data.file.stat().st_size, *((query.name, query.text) for query in work.queries)]
    fingerprint = hashlib.sha256(repr(asked).encode()).hexdigest()
    if reuse:
        saved: Json = json.loads(file.read_text()) if file.exists() else {}
        if saved.get("work") == fingerprint:
            return saved
        skip(what, "no figures are saved for this data and these queries")
        return None
    installed, measure = MEASURES[engine]
    if not installed():
        skip(what, "it is not installed")
        return None
    start = time.perf_counter()
    found = {"work": fingerprint, "when": time.strftime("%Y-%m-%d %H:%M"), **measure(work)}
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(found))
    print(f"measured {what} in {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)
    return found


def compare(universities: int, quick: bool, data: list[str] | None, only: list[str] | None, page: Path | None) -> None:
    whole = not (quick or data or only)
    own_page = ROOT / "docs" / "performance.md" if whole and page is None else None
    if page := page or own_page:
        peers_page.split(page)  # It fails now, rather than after the run.
    names = data or (QUICK if quick else FULL)
    if "lubm" in names:
        names = [name for name in names if name != f"lubm{universities}"]
    everything, complete = [], True
    for name in names:
        work = work_of(name, universities)
        if work is None:
            complete = False
            continue
        # Beside the large LUBM, the small one is there for the servers.
        engines = [each for each in ENGINES if not (name == "lubm10" and "lubm" in names and each in LIBRARIES)]
        found = {engine: figures(engine, work, reuse=only is not None and engine not in only) for engine in engines}
        complete &= all(found.values())
        if found["adhash"]:
            everything.append(Results(work, {engine: each for engine, each in found.items() if each}))
    if not everything:
        return

    sections = peers_report.sections(everything)
    print("\n".join(sections), flush=True)
    if whole:
        scale.against_itself(universities)
    first_verdict = len(harness.verdicts)
    for results in everything:
        peers_targets.check(results)
    if only:
        print(f"NOT FROM ONE RUN: only {', '.join(only)} ran now. The other figures are saved ones, from:")
        for results in everything:
            saved = (f"{engine} {each['when']}" for engine, each in results.engines.items() if engine not in only)
            print(f"- {results.name}: {', '.join(saved) or 'none'}")
        print()
    elif own_page and not complete:
        skip(f"writing {own_page.name}", "a data set or a peer is missing")
    elif page:
        peers_page.write(page, everything, sections, harness.verdicts[first_verdict:])
