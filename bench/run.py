"""The benchmark. It prints Markdown. With no PART, it makes the published run and rewrites the figures in the docs.

The exit status is 1 if a target is missed, and 2 if a part fails or AdHash gives a wrong answer.
"""

import argparse
import inspect
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path

import pages
from common import record
from common.harness import ROOT, WORK, BenchmarkError, Settings
from common.record import PartRecord
from parts import (
    adaptivity,
    analytic,
    cliffs,
    cores,
    endpoint,
    filters,
    layouts,
    lists,
    loading,
    named_graphs,
    network,
    patterns,
    reasoning,
    scale,
    soak,
    store,
    timeout,
    writers,
)
from peers import compare, frames, search, sparqloscope

Part = Callable[[Settings], None]

# The parts of the published run, which takes about an hour on two cores.
PUBLISHED: dict[str, Part] = {
    "peers-lubm": compare.on_lubm,
    "peers-small": compare.on_small_lubm,
    "peers-watdiv": compare.on_watdiv,
    "peers-wikidata": compare.on_wikidata,
    "peers-biblio": compare.on_biblio,
    "sparqloscope": sparqloscope.against_virtuoso,
    "cliffs": cliffs.written_and_by_hand,
    "named-graphs": named_graphs.against_default_graph,
    "adaptivity": adaptivity.off_and_on,
    "traffic": network.traffic,
    "latency": network.latency,
    "filters": filters.with_and_without,
    "adapting": adaptivity.cost,
    "locality": patterns.locality,
    "cores": cores.threads_and_workers,
    "scale": scale.workers_and_data,
    "growth": loading.growth,
    "memory": loading.at_rest,
    "small-files": loading.small_files,
    "lists": lists.with_and_without,
    "coordinator": analytic.coordinator,
    "timeout": timeout.stop_latency,
    "idle": patterns.idle,
    "reopening": store.reopening,
    "inserts": store.inserts,
    "owl-rl": reasoning.owl_rl,
    "one-triple": reasoning.one_triple,
    "validation": reasoning.validation,
    "text-search": search.words,
    "spatial-join": search.places_by_country,
    "serving": endpoint.throughput,
    "writers": writers.one_and_many,
    "requests": endpoint.latency,
    "frames": frames.to_pandas,
}
ON_REQUEST: dict[str, Part] = {
    "load": patterns.load,
    "queries": patterns.queries,
    "analytic": analytic.queries,
    "compressed": loading.compressed,
    "workers": scale.many_workers,
    "largest": scale.largest,
    "thresholds": adaptivity.thresholds,
    "heuristics": adaptivity.heuristics,
    "layouts": layouts.at_load,
    "gathering": layouts.gathering,
    "papers": layouts.five_papers,
    "delta": store.delta,
    "kills": store.crash_safety,
    "soak": soak.long_run,
}
PARTS = PUBLISHED | ON_REQUEST
# The parts that the name `peers` stands for.
PEERS = [name for name in PARTS if name.startswith("peers-")]


def engine_list(text: str) -> list[str]:
    for unknown in set(text.split(",")) - set(compare.ENGINES):
        raise argparse.ArgumentTypeError(f"'{unknown}' is none of {', '.join(compare.ENGINES)}")
    return text.split(",")


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="./run.sh bench", description=__doc__)
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"of the published run: {', '.join(PUBLISHED)}; on request: {', '.join(ON_REQUEST)}; "
        "or peers, for every peers-*",
    )
    add("--update", action="store_true", help="put the named parts into the docs of the last whole run")
    add("--docs", type=Path, metavar="DIR", help="write the pages into this folder, whatever the parts and sizes")
    group = parser.add_argument_group("options that leave the docs alone")
    add = group.add_argument
    add("--quick", action="store_true", help="small data and short workloads")
    add("--universities", type=int, metavar="N", help="the size of the LUBM data [default: 100, or 10 with --quick]")
    add("--seconds", type=float, default=Settings.soak_seconds, help="the length of soak [default: 1200]")
    add(
        "--largest",
        type=int,
        default=Settings.largest_universities,
        metavar="N",
        help="its universities [default: 3000]",
    )
    add(
        "--only",
        type=engine_list,
        metavar="LIST",
        help=f"in peers, measure only these of {', '.join(compare.ENGINES)}, and reuse the others' last figures",
    )
    return parser


def run_part(name: str, settings: Settings, commit: str) -> PartRecord:
    """Runs a part. Its failure is recorded, so that the parts after it still run."""
    result, start = PartRecord(started=time.strftime("%Y-%m-%d %H:%M"), commit=commit), time.perf_counter()
    record.begin(result)
    print(f"## {name}\n", flush=True)
    for text in (inspect.getdoc(PARTS[name]) or "").split("\n\n"):
        record.note(text)
    try:
        PARTS[name](settings)
    except BenchmarkError as error:
        result.error = str(error)
    except Exception as error:  # noqa: BLE001
        traceback.print_exc()
        result.error = repr(error)
    result.seconds = time.perf_counter() - start
    outcome = f"FAILED: {result.error}" if result.error else "done"
    print(f"\n{name}, after {result.seconds:.0f} s: {outcome}\n", file=sys.stderr, flush=True)
    return result


def main() -> int:
    parser = argument_parser()
    arguments = parser.parse_args()
    named = [name for part in arguments.parts for name in (PEERS if part == "peers" else [part])]
    for unknown in set(named) - set(PARTS):
        parser.error(f"there is no part {unknown}")
    universities = arguments.universities or (10 if arguments.quick else Settings.universities)
    settings = Settings(universities, arguments.seconds, arguments.largest, arguments.quick, arguments.only)
    record_file = (arguments.docs or WORK) / "record.json"
    if arguments.update and not (named and record_file.exists()):
        parser.error("--update needs a PART, and an earlier whole run in this target folder")
    if arguments.update and settings != Settings() and not arguments.docs:
        parser.error("--update takes only the sizes and engines of the published run")

    WORK.mkdir(parents=True, exist_ok=True)
    docs = None
    if arguments.docs or arguments.update or (not named and settings == Settings()):
        docs = pages.Docs(arguments.docs or ROOT, record_file, list(PUBLISHED), resume=arguments.update)
    commit, results = pages.commit(), []
    for name in named or PUBLISHED:
        results.append(run_part(name, settings, commit))
        if docs:
            docs.add(name, results[-1])
    if any(result.error for result in results):
        return 2
    return 1 if any(result.missed() for result in results) else 0


if __name__ == "__main__":
    sys.exit(main())
