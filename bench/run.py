"""The benchmark. It prints Markdown, and exits with status 1 if a target is missed."""

import argparse
import sys
from collections.abc import Callable

import adaptivity
import analytic
import core
import harness
import limits
import lists
import loading
import serving
import storage

options = argparse.Namespace()

PARTS: dict[str, Callable[[int], None]] = {
    "load": core.load,
    "growth": loading.growth,
    "compressed": loading.compressed,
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
    "reopening": storage.reopening,
    "inserts": storage.inserts,
    "delta": storage.delta,
    "kills": storage.killing,
    "requests": serving.requests,
    "serving": lambda _: serving.throughput(options.seconds / 20),
    "soak": lambda _: serving.soak(options.seconds),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run.sh bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} [default: all]")
    parser.add_argument("--universities", type=int, default=100, help="the size of the LUBM data [default: 100]")
    parser.add_argument(
        "--seconds", type=float, default=600, help="of soak, and 20 times a run of serving [default: 600]"
    )
    arguments = parser.parse_args(namespace=options)
    for unknown in set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown}")
    harness.WORK.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.universities)
    return 1 if harness.missed else 0


if __name__ == "__main__":
    sys.exit(main())
