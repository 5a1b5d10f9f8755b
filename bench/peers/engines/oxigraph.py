"""Oxigraph's store in memory. It runs in the peers' Python.

A running query cannot be stopped, so the queries run in a fork of the loaded process, which is killed and
replaced when a query reaches the time cap.
"""

import importlib
import multiprocessing
import os
import signal
import time
from dataclasses import asdict
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from common.harness import Json
from common.processes import status_bytes
from peers.answers import summarize_tsv
from peers.suites import CAP_SECONDS, Query, QueryError, Suite, Timing, measure

pyoxigraph = importlib.import_module("pyoxigraph")

# Loaded stores stay referenced here, because freeing one takes a long time and the process is about to end.
leaked: list[Any] = []


class Session:
    def __init__(self, store: Any) -> None:
        self.store = store
        self.last_answer = b""

    def ask(self, query: Query) -> tuple[float, int]:
        self.last_answer = b""
        # Nothing handles the alarm, so it ends the process.
        signal.alarm(CAP_SECONDS)
        try:
            start = time.perf_counter()
            self.last_answer = self.store.query(query.text).serialize(format=pyoxigraph.QueryResultsFormat.TSV)
            return time.perf_counter() - start, self.last_answer.count(b"\n") - 1
        except (SyntaxError, OSError, RuntimeError) as error:
            raise QueryError(error) from error
        finally:
            signal.alarm(0)


def send_timings(store: Any, queries: list[Query], pipe: Connection) -> None:
    session = Session(store)
    for query in queries:
        timing = measure(query, partial(session.ask, query))
        if timing.rows is not None:
            timing.answer = asdict(summarize_tsv(query.text, session.last_answer))
        pipe.send(timing)


def timings(store: Any, queries: list[Query]) -> list[Timing]:
    forking = multiprocessing.get_context("fork")
    found: list[Timing] = []
    while len(found) < len(queries):
        reader, writer = forking.Pipe(duplex=False)
        child = forking.Process(target=send_timings, args=(store, queries[len(found) :], writer))
        child.start()
        writer.close()
        try:
            while len(found) < len(queries):
                found.append(reader.recv())
        except EOFError:
            child.join()
            capped = child.exitcode == -signal.SIGALRM
            found.append(Timing([CAP_SECONDS], capped=True) if capped else Timing(error=f"status {child.exitcode}"))
        child.join()
    return found


def figures(suite: Suite) -> Json:
    start, store = time.perf_counter(), pyoxigraph.Store()
    store.bulk_load(path=suite.data.file, format=pyoxigraph.RdfFormat.N_TRIPLES)
    seconds, resident = time.perf_counter() - start, status_bytes(os.getpid(), "VmRSS")
    pairs = zip(suite.queries, timings(store, suite.queries), strict=True)
    leaked.append(store)
    return {
        "version": pyoxigraph.__version__,
        "load_seconds": [seconds],
        "resident_bytes": resident,
        "in_process": {query.name: asdict(timing) for query, timing in pairs},
    }
