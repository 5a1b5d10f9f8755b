"""The benchmark. It prints Markdown, and exits with status 1 if a target is missed."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import adaptivity
import analytic
import core
import filters
import harness
import layouts
import limits
import lists
import loading
import peers
import scale
import serving
import storage

options = argparse.Namespace()

PARTS: dict[str, Callable[[int], None]] = {
    "load": core.load,
    "growth": loading.growth,
    "compressed": loading.compressed,
    "small-files": loading.small_files,
    "queries": core.queries,
    "locality": core.locality,
    "idle": core.idle,
    "analytic": analytic.queries,
    "coordinator": analytic.coordinator,
    "lists": lists.with_and_without,
    "timeout": limits.timeout,
    "adaptivity": adaptivity.off_and_on,
    "charts": adaptivity.charts,
    "adapting": adaptivity.cost,
    "thresholds": adaptivity.thresholds,
    "heuristics": adaptivity.heuristics,
    "layouts": layouts.at_load,
    "gathering": layouts.gathering,
    "papers": layouts.five_papers,
    "filters": filters.with_and_without,
    "reopening": storage.reopening,
    "inserts": storage.inserts,
    "delta": storage.delta,
    "kills": storage.killing,
    "requests": serving.requests,
    "serving": lambda _: serving.throughput(options.seconds / 20),
    "soak": lambda _: serving.soak(options.seconds),
    "scale": scale.everything,
    "largest": lambda _: scale.largest(options.largest),
    "peers": lambda size: peers.compare(size, options.quick, options.data, options.only, options.docs),
}
# One takes most of the machine's memory, and the other rewrites the docs.
ON_REQUEST = ("largest", "peers")


def names(known: tuple[str, ...]) -> Callable[[str], list[str]]:
    """Reads a list with commas, such as `adhash,duckdb`."""

    def parse(text: str) -> list[str]:
        for unknown in set(text.split(",")) - set(known):
            raise argparse.ArgumentTypeError(f"'{unknown}' is none of {', '.join(known)}")
        return text.split(",")

    return parse


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run.sh bench", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} [default: all but {' and '.join(ON_REQUEST)}]"
    )
    parser.add_argument("--universities", type=int, default=100, help="the size of the LUBM data [default: 100]")
    parser.add_argument(
        "--seconds", type=float, default=600, help="of soak, and 20 times a run of serving [default: 600]"
    )
    parser.add_argument(
        "--largest", type=int, default=3000, metavar="N", help="universities of largest [default: 3000]"
    )
    group = parser.add_argument_group("options of peers")
    group.add_argument("--quick", action="store_true", help="small data only, and leave the docs alone")
    group.add_argument(
        "--data",
        type=names(peers.DATA),
        metavar="LIST",
        help=f"only these of {', '.join(peers.DATA)}; leave the docs alone",
    )
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--only",
        type=names(peers.ENGINES),
        metavar="LIST",
        help=f"measure only these of {', '.join(peers.ENGINES)}, reuse the others' last figures, and leave the docs alone",
    )
    either.add_argument("--docs", type=Path, metavar="FILE", help="write into this page, not docs/performance.md")
    arguments = parser.parse_args(namespace=options)
    for unknown in set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown}")
    if "peers" not in arguments.parts and (arguments.quick or arguments.data or arguments.only or arguments.docs):
        parser.error("--quick, --data, --only and --docs need the part peers")
    harness.WORK.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or [part for part in PARTS if part not in ON_REQUEST]:
        PARTS[part](arguments.universities)
    return 1 if harness.missed else 0


if __name__ == "__main__":
    sys.exit(main())
