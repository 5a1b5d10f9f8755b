"""The method of the comparison, as the generated page states it."""

from peers.answers import RELATIVE_TOLERANCE
from peers.engines.virtuoso import BUFFERS, PAGE_BYTES
from peers.http_client import CLIENTS, QUIET_RUNS, THROUGHPUT_RUNS, THROUGHPUT_SECONDS
from peers.suites import BUDGET_SECONDS, CAP_SECONDS, FEWEST_RUNS, LONGEST_WARM_UP, MOST_RUNS, WORKLOAD_STEP

POINTS = [
    """Every answer is complete, and written as TSV. Virtuoso is compared with `adhash serve`, through the same client
    on a kept-alive connection. Oxigraph and DuckDB hold their data in memory, and are compared with
    `adhash replay`.""",
    f"""Each peer's values are compared with those that AdHash sent over HTTP, in any order of rows. Integers must be
    equal, and other numbers within a relative {RELATIVE_TOLERANCE:g}. Of rows that tie at a LIMIT or an OFFSET only the
    sort keys are compared, so a LIMIT with no ORDER BY leaves just the row count. `adhash replay` is checked by its row
    counts. A query on which a peer differs is reported, and left out of the means against that peer. The part fails if
    two peers agree against AdHash and none with it, or if AdHash's own answers differ.""",
    f"""After a warm-up, a query runs from {FEWEST_RUNS} to {MOST_RUNS} times, for about {BUDGET_SECONDS} s. A first run
    of over {LONGEST_WARM_UP} s is the only one. A figure is the median, ± half the range between the quartiles. Of
    WatDiv's workload, one query in {WORKLOAD_STEP} runs, once, so its time includes planning it.""",
    """No engine caches answers. AdHash caches the plan of a text that comes again, so the repeated queries are parsed
    and planned twice in all. The workload's queries show the cost without that, but for the few that repeat. A query
    that sorts with a LIMIT has a [list](schema.md#template-lists) built by one of its runs.""",
    f"A query is stopped after {CAP_SECONDS} s, and counts as that long. One that fails is left out of the means.",
    """A ratio is the peer's time over AdHash's with `--adapt off`, so one below 1 is a loss. The columns for adapting
    have `--adapt patterns`.""",
    """DuckDB has a table of integers for each predicate, and a dictionary; on biblio, literals are typed columns. It
    gets SQL whose constants are already looked up. Its means cover only the heavy queries: LUBM's L1, L2, L3 and L7,
    WatDiv's C1 to C3, and the analytic and typed-value ones. AdHash answers A5 and A7 from the start of an index, so
    LUBM's mean is also given without them.""",
    f"""The {CLIENTS} clients share one thread, and send the selective queries in turn, in {THROUGHPUT_RUNS} runs of
    {THROUGHPUT_SECONDS} s. The latency after quiet is from {QUIET_RUNS} runs.""",
    """AdHash's load includes its launch and exit, and is the median of three. A peer loads once, and its launch is not
    counted. Virtuoso runs one bulk loader, and its load ends with a checkpoint to disk; the others write nothing
    durable.""",
    f"""Memory is what is resident after the load, in all of an engine's processes. Virtuoso's resident memory follows
    its buffer pool, which is set to {BUFFERS * PAGE_BYTES / 1e9:.1f} GB whatever the data. So the summaries count only
    its database pages in use, and nothing for its process.""",
]
