"""Virtuoso in a folder of its own, on loopback, with the whole data set in its buffers."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import peers_http
from core import WORKERS
from harness import TIMEOUT_SECONDS, WORK, Json, status_bytes
from peers_work import CAP_SECONDS, Work

GRAPH = "urn:data"
# Of 8 KiB each. It touches only those that it uses.
BUFFERS = 340_000

# Past ResultSetMaxRows or MaxQueryExecutionTime it cuts an answer short, so the client gives up before either.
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


def installed() -> bool:
    return bool(shutil.which("virtuoso-t"))


def load(port: int, file: Path) -> float:
    """Gives the seconds that it took. A new database has the account dba, with that as its password."""
    path = str(file).replace("'", "''")
    script = (
        f"ld_add('{path}', '{GRAPH}'); rdf_loader_run(); checkpoint; "
        "select concat('load', ' failed: ', ll_error) from DB.DBA.load_list where ll_error is not null;"
    )
    command, start = ["isql-vt", f"127.0.0.1:{port}", "dba", "dba", f"exec={script}"], time.perf_counter()
    output = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=TIMEOUT_SECONDS)
    if "*** Error" in output or "load failed" in output:
        sys.exit(f"error: Virtuoso did not load {file}:\n{output}")
    return time.perf_counter() - start


def figures(work: Work) -> Json:
    (sql_port, http_port), file = peers_http.free_ports(2), work.data.file.resolve()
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
        log, command = Path(folder, "output"), ["virtuoso-t", "-f", "-c", "virtuoso.ini"]
        with (
            log.open("w") as out,
            subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=out) as process,
        ):
            try:
                deadline = time.perf_counter() + 120
                while "Server online" not in log.read_text():
                    if process.poll() is not None or time.perf_counter() > deadline:
                        sys.exit(f"error: Virtuoso did not start:\n{log.read_text()}")
                    time.sleep(0.05)
                version = log.read_text().split("Version ")[1].split()[0].split("-")[0]
                loaded = {"load_seconds": [load(sql_port, file)], "resident_bytes": status_bytes(process.pid, "VmRSS")}
                server = peers_http.Server(process.pid, http_port, f"&default-graph-uri={GRAPH}")
                server.settle()
                return {"version": version, **loaded, **peers_http.everything(server, work)}
            finally:
                # Its database is thrown away, so there is no need to wait for a checkpoint.
                process.kill()
