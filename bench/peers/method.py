"""Writes the comparison, with its method, between two marks in a page of the docs."""

import os
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

import peers_chart
from core import WORKERS
from harness import markdown
from peers_http import CLIENTS, CROWD_RUNS, CROWD_SECONDS, QUIET_RUNS
from peers_results import NAMES, Results
from peers_work import BUDGET_SECONDS, CAP_SECONDS, FEWEST_RUNS, LONGEST_WARM_UP, MOST_RUNS, WORKLOAD_STEP

START, END = "<!-- peers -->", "<!-- /peers -->"
CHART = "peers.svg"

METHOD = [
    (
        "Every answer is complete, and written as TSV. Virtuoso is compared with `adhash serve`, through the same client "
        "on a kept-alive connection. Oxigraph and DuckDB hold their data in memory, and are compared with `adhash replay`."
    ),
    (
        f"After a warm-up, a query runs from {FEWEST_RUNS} to {MOST_RUNS} times, for about {BUDGET_SECONDS} s. A first run of "
        f"over {LONGEST_WARM_UP} s is the only one. A figure is the median, ± half the range between the quartiles. Of the "
        f"workload, one query in {WORKLOAD_STEP} runs, once, so its time includes planning it."
    ),
    (
        "No engine keeps answers. AdHash keeps the plan of a text that comes again, so the repeated queries are parsed "
        "and planned twice in all. The workload's queries show the cost without that, but for the few that repeat. "
        "A query that sorts with a LIMIT has a [list](schema.md#template-lists) built by one of its runs."
    ),
    f"A query is stopped after {CAP_SECONDS} s, and counts as that long. One that fails is left out of the means.",
    (
        "A ratio is the peer's time over AdHash's with `--adapt off`, so one below 1 is a loss. The columns for adapting "
        "have `--adapt patterns`."
    ),
    (
        "DuckDB has a table of integers for each predicate, and a dictionary. It gets SQL whose constants are already "
        "looked up. The heavy queries are LUBM's L1, L2, L3 and L7, WatDiv's C1 to C3, and the analytic ones."
    ),
    (
        f"The {CLIENTS} clients share one thread, and send the selective queries in turn, in {CROWD_RUNS} runs of "
        f"{CROWD_SECONDS} s. The time after quiet is from {QUIET_RUNS} runs."
    ),
    (
        "AdHash's load includes its launch and exit. A peer loads once, and its launch is not counted. Memory is what is "
        "resident after the load, in all of an engine's processes."
    ),
]


def split(page: Path) -> tuple[str, str]:
    """What stands before and after the generated part."""
    before, _, rest = (page.read_text() if page.is_file() else "").partition(START)
    _, found, after = rest.partition(END)
    if not found:
        sys.exit(f"error: {page} needs a line {START}, and after it a line {END}")
    return before, after


def write(page: Path, everything: list[Results], sections: list[str], verdicts: Sequence[Sequence[object]]) -> None:
    versions = {
        f"{NAMES[engine]} {figures['version']}": None
        for results in everything
        for engine, figures in results.engines.items()
        if "version" in figures
    }
    setting = (
        f"The peers are {', '.join(versions)}. The engines run one after another on the same "
        f"{len(os.sched_getaffinity(0))} cores, and AdHash has {WORKERS} workers."
    )
    method = "".join(
        textwrap.fill(point, 120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False) + "\n"
        for point in METHOD
    )
    parts = [
        f"![How many times faster AdHash is than each peer, for each query]({CHART})\n",
        textwrap.fill(setting, 120) + "\n",
        method,
        *sections,
        markdown("Targets", ["what", "figure", "target", "verdict"], verdicts),
    ]
    before, after = split(page)
    page.with_name(CHART).write_text(peers_chart.draw(everything))
    page.write_text("\n".join([f"{before}{START}\n", *parts, f"{END}{after}"]))
    print(f"wrote {page} and {page.with_name(CHART)}", file=sys.stderr)
