"""DuckDB in memory, with a table of integers for each predicate and a dictionary. It runs in the peers' Python."""

import importlib
import multiprocessing
import os
import tempfile
import threading
import time
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path

import peers_sql
from core import WORKERS
from harness import WORK, Json, status_bytes
from peers_work import CAP_SECONDS, Query, QueryError, Work, measure

duckdb = importlib.import_module("duckdb")

SETTINGS = {"threads": WORKERS, "autoinstall_known_extensions": False}

# It splits each line of N-Triples at its first two blanks, and validates nothing.
ENCODE = """
CREATE TEMP TABLE lines AS
    SELECT split_part(line, ' ', 1) AS s, split_part(line, ' ', 2) AS p,
        rtrim(line[length(s) + length(p) + 3:-2]) AS o
    FROM (SELECT replace(raw, chr(9), ' ') AS line FROM read_csv(
        '{file}', columns = {{'raw': 'VARCHAR'}}, delim = e'\\x01', quote = '', escape = '', auto_detect = false));
CREATE TABLE terms AS SELECT (row_number() OVER (ORDER BY term))::INTEGER AS id, term
    FROM (SELECT s AS term FROM lines UNION SELECT p FROM lines UNION SELECT o FROM lines) ORDER BY id;
CREATE TABLE encoded AS SELECT DISTINCT b.id AS p, a.id AS s, c.id AS o
    FROM lines JOIN terms a ON a.term = lines.s JOIN terms b ON b.term = lines.p JOIN terms c ON c.term = lines.o
    ORDER BY p, s, o;
"""


def encode(file: Path, database: Path) -> None:
    with duckdb.connect(database, config=SETTINGS) as connection:
        connection.execute("SET enable_progress_bar = false;" + ENCODE.format(file=str(file).replace("'", "''")))


class Database:
    def __init__(self, file: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="duckdb", dir=WORK) as folder:
            # In a process of its own, so that the text of every triple does not count as resident memory.
            scratch = Path(folder, "scratch.db")
            encoder = multiprocessing.get_context("fork").Process(target=encode, args=(file, scratch))
            encoder.start()
            encoder.join()
            if encoder.exitcode != 0:
                raise SystemExit(f"error: DuckDB did not load {file}")
            self.connection = duckdb.connect(config=SETTINGS)
            execute = self.connection.execute
            execute("SET enable_progress_bar = false")
            execute(f"""ATTACH '{str(scratch).replace("'", "''")}' AS scratch (READ_ONLY)""")
            execute("CREATE TABLE terms AS FROM scratch.terms")
            self.predicates = [row[0] for row in execute("SELECT DISTINCT p FROM scratch.encoded").fetchall()]
            for p in self.predicates:
                execute(f"CREATE TABLE p{p} AS SELECT s, o FROM scratch.encoded WHERE p = {p}")
            execute("DETACH scratch")
        parts = (f"SELECT s, {p} AS p, o FROM p{p}" for p in self.predicates)
        execute(f"CREATE VIEW triples AS {' UNION ALL '.join(parts)}")
        execute("CREATE TABLE absent (s INTEGER, o INTEGER); SET preserve_insertion_order = false")
        self.id_of = cache(self.look_up)
        # By its descriptor, since DuckDB may replace or remove the file that it writes.
        self.sink = f"/dev/fd/{os.open(os.devnull, os.O_WRONLY)}"

    def look_up(self, term: str) -> int:
        row = self.connection.execute("SELECT id FROM terms WHERE term = ?", [term]).fetchone()
        return int(row[0]) if row else -1

    def table_of(self, predicate: str) -> str:
        return f"p{self.id_of(predicate)}" if self.id_of(predicate) in self.predicates else "absent"

    def ask(self, query: Query) -> tuple[float, int]:
        """The constants are looked up before the clock starts."""
        select = peers_sql.translate(query, self.table_of, self.id_of)
        sql = f"COPY ({select}) TO '{self.sink}' (FORMAT csv, DELIMITER '\t', QUOTE '', ESCAPE '', USE_TMP_FILE false)"
        alarm = threading.Timer(CAP_SECONDS, self.connection.interrupt)
        alarm.start()
        try:
            start = time.perf_counter()
            rows = self.connection.execute(sql).fetchone()[0]
            return time.perf_counter() - start, rows
        except duckdb.InterruptException as error:
            raise TimeoutError from error
        except duckdb.Error as error:
            raise QueryError(error) from error
        finally:
            alarm.cancel()


def figures(work: Work) -> Json:
    start = time.perf_counter()
    database = Database(work.data.file)
    return {
        "version": duckdb.__version__,
        "load_seconds": [time.perf_counter() - start],
        "resident_bytes": status_bytes(os.getpid(), "VmRSS"),
        "in_process": {query.name: asdict(measure(query, partial(database.ask, query))) for query in work.queries},
    }
