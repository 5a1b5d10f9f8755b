"""DuckDB in memory, with a table (s, o) for each predicate and a dictionary. It runs in the peers' Python.

Both columns are ids, and the table is named p and the predicate's id. For a typed suite, the table has the predicate's
local name instead, and a literal object is a value of the matching SQL type.
"""

import importlib
import multiprocessing
import os
import tempfile
import threading
import time
from dataclasses import asdict
from datetime import datetime
from functools import cache, partial
from pathlib import Path

from common.harness import WORK, WORKERS, BenchmarkError, Json
from common.processes import status_bytes
from peers.answers import XSD, Answer, summarize
from peers.engines import sql
from peers.suites import CAP_SECONDS, Query, QueryError, Suite, measure

duckdb = importlib.import_module("duckdb")

SETTINGS = {"threads": WORKERS, "autoinstall_known_extensions": False}

SQL_TYPES = {
    "integer": "INTEGER",
    "gYear": "INTEGER",
    "decimal": "DECIMAL(18, 2)",
    "double": "DOUBLE",
    "dateTime": "TIMESTAMP",
}

# The loader splits each line of N-Triples at its first two blanks, and validates nothing.
ENCODE = """
CREATE TEMP TABLE lines AS
    SELECT split_part(line, ' ', 1) AS s, split_part(line, ' ', 2) AS p,
        rtrim(line[length(s) + length(p) + 3:-2]) AS o
    FROM (SELECT replace(raw, chr(9), ' ') AS line FROM read_csv(
        '{file}', columns = {{'raw': 'VARCHAR'}}, delim = e'\\x01', quote = '', escape = '', auto_detect = false));
CREATE TABLE terms AS SELECT (row_number() OVER (ORDER BY {order}))::INTEGER AS id, term
    FROM (SELECT s AS term FROM lines UNION SELECT p FROM lines UNION SELECT o FROM lines) ORDER BY id;
CREATE TABLE encoded AS SELECT DISTINCT b.id AS p, a.id AS s, c.id AS o
    FROM lines JOIN terms a ON a.term = lines.s JOIN terms b ON b.term = lines.p JOIN terms c ON c.term = lines.o
    ORDER BY p, s, o;
"""


def encode(file: Path, database: Path, typed: bool) -> None:
    """Writes the dictionary and the encoded triples into a scratch database."""
    # A typed suite's SQL sorts IRIs by id, so there the closing > must not take part in the order of ids.
    script = ENCODE.format(file=str(file).replace("'", "''"), order="term[:-2], term" if typed else "term")
    with duckdb.connect(database, config=SETTINGS) as connection:
        connection.execute("SET enable_progress_bar = false;" + script)


def as_term(value: object) -> str:
    """A value of an SQL result, as TSV would spell it. Text from the dictionary is already a term."""
    if isinstance(value, datetime):
        return f'"{value.isoformat()}Z"^^<{XSD}dateTime>'
    if isinstance(value, str):
        return value if value.startswith(("<", '"', "_:")) else f'"{value}"'
    return "" if value is None else str(value)


class Database:
    def __init__(self, file: Path, typed: bool) -> None:
        with tempfile.TemporaryDirectory(prefix="duckdb", dir=WORK) as folder:
            # The encoder is a process of its own, so that the text of every triple does not count as resident memory.
            scratch = Path(folder, "scratch.db")
            encoder = multiprocessing.get_context("fork").Process(target=encode, args=(file, scratch, typed))
            encoder.start()
            encoder.join()
            if encoder.exitcode != 0:
                raise BenchmarkError(f"DuckDB did not load {file}")
            self.connection = duckdb.connect(config=SETTINGS)
            execute = self.connection.execute
            execute("SET enable_progress_bar = false")
            execute(f"""ATTACH '{str(scratch).replace("'", "''")}' AS scratch (READ_ONLY)""")
            execute("CREATE TABLE terms AS FROM scratch.terms")
            self.predicates = [row[0] for row in execute("SELECT DISTINCT p FROM scratch.encoded").fetchall()]
            for p in self.predicates:
                if typed:
                    self.create_typed_table(p)
                else:
                    execute(f"CREATE TABLE p{p} AS SELECT s, o FROM scratch.encoded WHERE p = {p}")
            execute("DETACH scratch")
        if not typed:
            parts = (f"SELECT s, {p} AS p, o FROM p{p}" for p in self.predicates)
            execute(f"CREATE VIEW triples AS {' UNION ALL '.join(parts)}")
        execute("CREATE TABLE absent (s INTEGER, o INTEGER); SET preserve_insertion_order = false")
        self.id_of = cache(self.look_up)
        # The null device is named by a descriptor, since DuckDB may replace or remove the file that it writes.
        self.sink = f"/dev/fd/{os.open(os.devnull, os.O_WRONLY)}"

    def create_typed_table(self, predicate: int) -> None:
        """Creates a predicate's table. All of its objects must be of one kind, since the first decides the type."""
        execute = self.connection.execute
        iri = execute("SELECT term FROM terms WHERE id = ?", [predicate]).fetchone()[0]
        pairs = f"scratch.encoded JOIN terms ON id = o WHERE p = {predicate}"
        example = execute(f"SELECT term FROM {pairs} LIMIT 1").fetchone()[0]
        select = f"SELECT s, o FROM scratch.encoded WHERE p = {predicate}"
        if example.startswith('"'):
            sql_type = SQL_TYPES.get(example.rpartition(XSD)[2].removesuffix(">"), "VARCHAR")
            select = f"""SELECT s, split_part(term, '"', 2)::{sql_type} AS o FROM {pairs} ORDER BY s"""
        local_name = iri[:-1].rpartition("#")[2]
        execute(f'CREATE TABLE "{local_name}" AS {select}')

    def look_up(self, term: str) -> int:
        row = self.connection.execute("SELECT id FROM terms WHERE term = ?", [term]).fetchone()
        return int(row[0]) if row else -1

    def table_of(self, predicate: str) -> str:
        return f"p{self.id_of(predicate)}" if self.id_of(predicate) in self.predicates else "absent"

    def select(self, query: Query) -> str:
        return query.sql or sql.translate(query, self.table_of, self.id_of)

    def answer(self, query: Query) -> Answer:
        """Runs a query once more, untimed, since the timed runs discard their rows."""
        result = self.connection.execute(self.select(query))
        columns = [column[0].removeprefix("v_") for column in result.description]
        return summarize(query.text, columns, (list(map(as_term, row)) for row in result.fetchall()))

    def ask(self, query: Query) -> tuple[float, int]:
        """Runs a query, and returns its seconds and rows. Its constants are looked up before the clock starts."""
        select = self.select(query)
        copy = f"COPY ({select}) TO '{self.sink}' (FORMAT csv, DELIMITER '\t', QUOTE '', ESCAPE '', USE_TMP_FILE false)"
        alarm = threading.Timer(CAP_SECONDS, self.connection.interrupt)
        alarm.start()
        try:
            start = time.perf_counter()
            rows = self.connection.execute(copy).fetchone()[0]
            return time.perf_counter() - start, rows
        except duckdb.InterruptException as error:
            raise TimeoutError from error
        except duckdb.Error as error:
            raise QueryError(error) from error
        finally:
            alarm.cancel()


def figures(suite: Suite) -> Json:
    start = time.perf_counter()
    database = Database(suite.data.file, suite.typed)
    seconds, resident = time.perf_counter() - start, status_bytes(os.getpid(), "VmRSS")
    timings = {query.name: measure(query, partial(database.ask, query)) for query in suite.queries}
    for query in suite.queries:
        if timings[query.name].rows is not None:
            timings[query.name].answer = asdict(database.answer(query))
    return {
        "version": duckdb.__version__,
        "load_seconds": [seconds],
        "resident_bytes": resident,
        "in_process": {name: asdict(timing) for name, timing in timings.items()},
    }
