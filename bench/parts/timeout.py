"""How soon a timeout stops a query."""

import os
import subprocess
import time

from common.data import QUERIES, lubm, query_files
from common.harness import BenchmarkError, Settings, launch
from common.processes import cpu_seconds
from common.record import skip, target

TIMEOUT_SECONDS = 1
UNIVERSITIES = 10


def stop_latency(_: Settings) -> None:
    """The time from a timeout until every rank is idle, for the cross products in `queries/lubm-timeout`."""
    if not os.path.exists("/proc/self/schedstat"):
        skip("the timeout", "it needs Linux's /proc")
        return
    command = [*launch(), "-d", lubm(UNIVERSITIES).file, "--timeout", f"{TIMEOUT_SECONDS}s", "--format", "tsv"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True) as repl:
        assert repl.stdin and repl.stdout
        print("ASK {};", file=repl.stdin, flush=True)
        repl.stdout.readline()
        for file in query_files(QUERIES / "lubm-timeout"):
            start = time.perf_counter()
            print(f"{file.read_text().strip()};", file=repl.stdin, flush=True)
            error = next(line for line in repl.stdout if line.startswith("error"))
            if "timeout" not in error:
                raise BenchmarkError(f"{error.strip()}, where a timeout was expected")
            # The ranks have stopped once a step of 10 ms finds them using under a third of a core.
            while True:
                stopped, before = time.perf_counter(), cpu_seconds(repl.pid)
                time.sleep(0.01)
                if cpu_seconds(repl.pid) - before < (time.perf_counter() - stopped) / 3:
                    break
            late = stopped - start - TIMEOUT_SECONDS
            target(f"{file.stem}: milliseconds from the timeout until every rank is idle", 1000 * late, 100)
        repl.communicate(timeout=60)
