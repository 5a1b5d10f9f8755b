"""Oxigraph's store in memory. It runs in the peers' Python.

A running query cannot be stopped, so the queries run in a fork of the loaded process, which is replaced at the cap.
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

from harness import Json, status_bytes
from peers_work import CAP_SECONDS, Query, QueryError, Timing, Work, measure

pyoxigraph = importlib.import_module("pyoxigraph")

kept: list[Any] = []


def ask(store: Any, query: Query) -> tuple[float, int]:
    # Nothing handles the alarm, so it ends the process.
    signal.alarm(CAP_SECONDS)
    try:
        start = time.perf_counter()
        answer = store.query(query.text).serialize(format=pyoxigraph.QueryResultsFormat.TSV)
        return time.perf_counter() - start, answer.count(b"\n") - 1
    except (SyntaxError, OSError, RuntimeError) as error:
        raise QueryError(error) from error
    finally:
        signal.alarm(0)


def send_timings(store: Any, queries: list[Query], pipe: Connection) -> None:
    for query in queries:
        pipe.send(measure(query, partial(ask, store, query)))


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


def figures(work: Work) -> Json:
    start, store = time.perf_counter(), pyoxigraph.Store()
    store.bulk_load(path=work.data.file, format=pyoxigraph.RdfFormat.N_TRIPLES)
    seconds, resident = time.perf_counter() - start, status_bytes(os.getpid(), "VmRSS")
    pairs = zip(work.queries, timings(store, work.queries), strict=True)
    # Freeing the store would take a long time, and the process is about to end.
    kept.append(store)
    return {
        "version": pyoxigraph.__version__,
        "load_seconds": [seconds],
        "resident_bytes": resident,
        "in_process": {query.name: asdict(timing) for query, timing in pairs},
    }
