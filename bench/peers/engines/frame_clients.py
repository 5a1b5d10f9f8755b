"""The ways from a query to a pandas frame. `peers.frames` runs each client in a process of its own."""

import gc
import importlib
import io
import json
import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

pandas = importlib.import_module("pandas")

RUNS = 3
COLUMNS = ["sale", "quantity", "price", "day"]
# Each way takes a query, and gives a frame.
Ways = dict[str, Callable[[str], Any]]


def of_csv(source: Path | io.BytesIO) -> Any:
    return pandas.read_csv(source, engine="pyarrow", dtype={"day": "timestamp[ms][pyarrow]"})


def of_strings(rows: Iterable[tuple[str, str, str, str]]) -> Any:
    typed = [(sale, int(quantity), float(price), day) for sale, quantity, price, day in rows]
    frame = pandas.DataFrame(typed, columns=COLUMNS)
    return frame.assign(day=pandas.to_datetime(frame["day"], format="%Y-%m-%d"))


def embedded(file: Path, _url: str) -> Ways:
    engine = importlib.import_module("adhash").Engine()
    engine.load(file)
    return {"adhash.Engine": lambda query: engine.query(query).to_pandas()}


def connected(_file: Path, url: str) -> Ways:
    server = importlib.import_module("adhash").connect(url)
    return {"adhash.connect": lambda query: server.query(query).to_pandas()}


def pyoxigraph(file: Path, _url: str) -> Ways:
    library = importlib.import_module("pyoxigraph")
    store, csv = library.Store(), library.QueryResultsFormat.CSV
    store.bulk_load(path=file, format=library.RdfFormat.N_TRIPLES)
    return {
        "pyoxigraph, by its solutions": lambda query: of_strings(
            (sale.value, quantity.value, price.value, day.value) for sale, quantity, price, day in store.query(query)
        ),
        "pyoxigraph, by CSV": lambda query: of_csv(io.BytesIO(store.query(query).serialize(format=csv))),
    }


def sparqlwrapper(_file: Path, url: str) -> Ways:
    client = importlib.import_module("SPARQLWrapper").SPARQLWrapper(url, returnFormat="json")

    def ask(query: str) -> Any:
        client.setQuery(query)
        return of_strings(
            (row["sale"]["value"], row["quantity"]["value"], row["price"]["value"], row["day"]["value"])
            for row in client.queryAndConvert()["results"]["bindings"]
        )

    return {"SPARQLWrapper, by JSON": ask}


def comparable(frame: Any) -> Any:
    """The frame in a fixed order, and with one unit for its dates."""
    if frame["day"].dtype.kind != "M":
        raise TypeError(f"the days are {frame['day'].dtype}")
    return frame.astype({"day": "datetime64[ms]"}).sort_values("sale", ignore_index=True)


def timed(way: Callable[[str], Any], query: str, expected: Any) -> float:
    gc.collect()
    start = time.perf_counter()
    frame = way(query)
    seconds = time.perf_counter() - start
    pandas.testing.assert_frame_equal(comparable(frame), expected, check_exact=True)
    return seconds


if __name__ == "__main__":
    name, path, url, query = sys.argv[1:]
    clients = {client.__name__: client for client in (embedded, connected, pyoxigraph, sparqlwrapper)}
    ways, expected = clients[name](Path(path), url), comparable(of_csv(Path(path).with_suffix(".csv")))
    print(
        json.dumps({title: [timed(way, query, expected) for _ in range(RUNS)] for title, way in ways.items()}),
        flush=True,
    )
    # Skip the interpreter's shutdown, which would spend a long time freeing pyoxigraph's store.
    os._exit(0)
