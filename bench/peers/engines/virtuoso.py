"""Virtuoso in a folder of its own, on loopback, with the whole data set in its buffers."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

from common.harness import TARGET, TIMEOUT_SECONDS, WORK, WORKERS, BenchmarkError, Json
from common.processes import status_bytes
from peers import http_client
from peers.suites import CAP_SECONDS, Suite

# The conda environment that scripts/install.sh creates.
PREFIX = TARGET / "virtuoso"
GRAPH = "urn:data"
PAGE_BYTES = 8192
# The size of the buffer pool, in pages. It holds the largest data set whole.
BUFFERS = 340_000

# Virtuoso cuts an answer short at ResultSetMaxRows or MaxQueryExecutionTime, so both lie beyond what the client waits
# for. It refuses a sort whose OFFSET and LIMIT exceed MaxSortedTopRows.
SETTINGS = """
[Database]
DatabaseFile = virtuoso.db
ErrorLogFile = virtuoso.log
TransactionFile = virtuoso.trx
MaxCheckpointRemap = {buffers}
TempStorage = TempDatabase

[TempDatabase]
DatabaseFile = temp.db
TransactionFile = temp.trx

[Parameters]
ServerPort = 127.0.0.1:{sql_port}
DisableUnixSocket = 1
DirsAllowed = ., {data_folder}
NumberOfBuffers = {buffers}
MaxDirtyBuffers = {dirty_buffers}
CheckpointInterval = 0
CaseMode = 2
MaxClientConnections = 20
MaxQueryMem = 2G
MaxSortedTopRows = 1000000
ThreadsPerQuery = {cores}
AsyncQueueMaxThreads = 10

[HTTPServer]
ServerPort = 127.0.0.1:{http_port}
MaxClientConnections = 20
MaxKeepAlives = 20
KeepAliveTimeout = 60

[SPARQL]
ResultSetMaxRows = 100000000
MaxQueryCostEstimationTime = 0
MaxQueryExecutionTime = {longest}
"""

# Indexes the words of all literals.
TEXT_INDEX = "DB.DBA.RDF_OBJ_FT_RULE_ADD(null, null, 'all'); DB.DBA.VT_INC_INDEX_DB_DBA_RDF_OBJ(); checkpoint;"


def installed() -> bool:
    return (PREFIX / "bin" / "virtuoso-t").exists()


def version() -> str:
    """The version of the package. The server calls itself 07.20, with a build number, in every 7.2 release."""
    return next(PREFIX.glob("conda-meta/virtuoso-opensource-*.json")).name.split("-")[2]


def run_sql(port: int, script: str) -> str:
    """Runs a script as dba, whose password in a new database is also dba, and returns the output."""
    command = [str(PREFIX / "bin" / "isql"), f"127.0.0.1:{port}", "dba", "dba", f"exec={script}"]
    return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=TIMEOUT_SECONDS)


def load(port: int, file: Path) -> float:
    """Bulk-loads a file, and returns the seconds that it took."""
    path = str(file).replace("'", "''")
    script = (
        f"ld_add('{path}', '{GRAPH}'); rdf_loader_run(); checkpoint; "
        "select concat('load', ' failed: ', ll_error) from DB.DBA.load_list where ll_error is not null;"
    )
    start = time.perf_counter()
    output = run_sql(port, script)
    if "*** Error" in output or "load failed" in output:
        raise BenchmarkError(f"Virtuoso did not load {file}:\n{output}")
    return time.perf_counter() - start


def used_bytes(port: int) -> int:
    """The size of the database pages in use, which is the buffer pool that the data needs."""
    pages = re.search(r"(\d+) pages, (\d+) free", run_sql(port, "status('');"))
    if pages is None:
        raise BenchmarkError("Virtuoso's status has no count of pages")
    return (int(pages[1]) - int(pages[2])) * PAGE_BYTES


def figures(suite: Suite, script: str = "") -> Json:
    """`script` is SQL that runs after the load, and is timed."""
    (sql_port, http_port), file = http_client.free_ports(2), suite.data.file.resolve()
    settings = SETTINGS.format(
        sql_port=sql_port,
        http_port=http_port,
        data_folder=file.parent,
        buffers=BUFFERS,
        dirty_buffers=BUFFERS * 3 // 4,
        cores=WORKERS,
        longest=CAP_SECONDS + 1,
    )
    with tempfile.TemporaryDirectory(prefix="virtuoso", dir=WORK) as folder:
        Path(folder, "virtuoso.ini").write_text(settings)
        log, command = Path(folder, "output"), [str(PREFIX / "bin" / "virtuoso-t"), "-f", "-c", "virtuoso.ini"]
        with (
            log.open("w") as out,
            subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=out) as process,
        ):
            try:
                deadline = time.perf_counter() + 120
                while "Server online" not in log.read_text():
                    if process.poll() is not None or time.perf_counter() > deadline:
                        raise BenchmarkError(f"Virtuoso did not start:\n{log.read_text()}")
                    time.sleep(0.05)
                loaded: Json = {
                    "load_seconds": [load(sql_port, file)],
                    "resident_bytes": status_bytes(process.pid, "VmRSS"),
                    "used_bytes": used_bytes(sql_port),
                }
                if script:
                    start = time.perf_counter()
                    if "*** Error" in (output := run_sql(sql_port, script)):
                        raise BenchmarkError(f"Virtuoso did not run {script}:\n{output}")
                    loaded["script_seconds"] = time.perf_counter() - start
                server = http_client.Server(process.pid, http_port, f"&default-graph-uri={GRAPH}")
                server.wait_until_idle()
                return {"version": version(), **loaded, **http_client.figures(server, suite)}
            finally:
                # Its database is thrown away, so there is no need to wait for a checkpoint.
                process.kill()
