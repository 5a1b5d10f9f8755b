"""How soon a timeout stops a query."""

import os
import subprocess
import time

from core import WORKERS, cpu_seconds
from harness import launch, lubm, skip, target

TIMEOUT_SECONDS = 1
PREFIX = "PREFIX ub: <http://swat.cse.lehigh.edu/onto/univ-bench.owl#>"
PAIRS = "?a ub:takesCourse ?x . ?b ub:takesCourse ?y"
HEAVY = {
    "a count": f"SELECT (COUNT(*) AS ?n) {{ {PAIRS} }}",
    "a sort": f"SELECT ?a ?b {{ {PAIRS} }} ORDER BY ?b ?a",
    "groups": f"SELECT ?a ?b (COUNT(*) AS ?n) {{ {PAIRS} }} GROUP BY ?a ?b",
    "a filter": f"SELECT ?a {{ {PAIRS} FILTER(MD5(CONCAT(STR(?a), STR(?b))) = '') }}",
}


def timeout(_: int) -> None:
    if not os.path.exists("/proc/self/schedstat"):
        skip("the timeout", "it needs Linux's /proc")
        return
    command = [*launch(WORKERS), "-d", lubm(10).file, "--timeout", f"{TIMEOUT_SECONDS}s", "--format", "tsv"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True) as repl:
        assert repl.stdin and repl.stdout
        print("ASK {};", file=repl.stdin, flush=True)
        repl.stdout.readline()
        for name, query in HEAVY.items():
            start = time.perf_counter()
            print(f"{PREFIX} {query};", file=repl.stdin, flush=True)
            error = next(line for line in repl.stdout if line.startswith("error"))
            if "timeout" not in error:
                raise SystemExit(f"{error.strip()}, where a timeout was expected")
            # The ranks have stopped once a step of 10 ms finds them using under a third of a core.
            while True:
                stopped, before = time.perf_counter(), cpu_seconds(repl.pid)
                time.sleep(0.01)
                if cpu_seconds(repl.pid) - before < (time.perf_counter() - stopped) / 3:
                    break
            late = stopped - start - TIMEOUT_SECONDS
            target(f"{name}: milliseconds from the timeout until every rank is idle", 1000 * late, 100)
        repl.communicate(timeout=60)
    print()
