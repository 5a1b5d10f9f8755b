"""From a query's text to a typed pandas frame: the Python package against pyoxigraph and SPARQLWrapper.

The clients are in `engines/frame_clients.py`, and run in the Python that has them installed.
"""

import json
import os
import random
import statistics
import subprocess
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from common.biblio import typed
from common.data import DataSet
from common.harness import ROOT, TARGET, TIMEOUT_SECONDS, WORK, BenchmarkError, Settings
from common.record import headline, skip, table, target
from peers.engines.adhash import server

PROGRAMS = TARGET / "frames" / "bin"
SHOP = "http://example.org/shop/"
QUERY = f"""PREFIX : <{SHOP}>
SELECT ?sale ?quantity ?price ?day {{ ?sale :quantity ?quantity ; :price ?price ; :day ?day }}"""


def sales(count: int) -> Iterator[tuple[str, int, str, date]]:
    numbers, first_day = random.Random(0), date(2000, 1, 1)
    for number in range(count):
        price, day = f"{numbers.randrange(100_000) / 100:.2f}", first_day + timedelta(numbers.randrange(9000))
        yield f"{SHOP}sale/{number}", numbers.randrange(1, 1000), price, day


def write_sales(count: int) -> Path:
    """Writes the sales as N-Triples, and beside them as the CSV that each frame must equal."""
    file = WORK / f"sales{count}.nt"
    if not file.exists():
        partial = file.with_name(f"partial-{file.name}")
        with partial.open("w") as triples, file.with_suffix(".csv").open("w") as rows:
            rows.write("sale,quantity,price,day\n")
            for sale, quantity, price, day in sales(count):
                rows.write(f"{sale},{quantity},{price},{day}\n")
                triples.write(f"<{sale}> <{SHOP}quantity> {typed(quantity, 'integer')} .\n")
                triples.write(f"<{sale}> <{SHOP}price> {typed(price, 'decimal')} .\n")
                triples.write(f"<{sale}> <{SHOP}day> {typed(day, 'date')} .\n")
        partial.rename(file)
    return file


def measure(client: str, file: Path, url: str = "") -> dict[str, list[float]]:
    """The seconds of each run, for each of a client's ways to a frame."""
    command = [str(PROGRAMS / "python"), "-B", "-m", "peers.engines.frame_clients", client, str(file), url, QUERY]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "bench"), "no_proxy": "127.0.0.1"}
    done = subprocess.run(command, stdout=subprocess.PIPE, env=environment, timeout=TIMEOUT_SECONDS, check=False)
    if done.returncode != 0:
        raise BenchmarkError(f"status {done.returncode} from {client} on {file.name}")
    seconds: dict[str, list[float]] = json.loads(done.stdout)
    return seconds


def to_pandas(settings: Settings) -> None:
    """A join gives a row for each made-up sale: an IRI, an integer, a decimal and a date. The time runs from the
    query's text to a pandas frame with typed columns, and is the median of 3 runs after the load. Every frame is
    compared with the data, value by value.

    pyoxigraph has its store in memory, and the faster of its two ways counts. `adhash.connect` and SPARQLWrapper ask
    the same `adhash serve`, over loopback. AdHash has its defaults: one worker, with a thread for each core.
    """
    if not (PROGRAMS / "adhash").exists():
        skip("frames", "./run.sh bench installs the Python package and its peers")
        return
    count = 50_000 if settings.quick else 1_000_000
    file = write_sales(count)
    runs = {client: measure(client, file) for client in ("embedded", "pyoxigraph")}
    with server([PROGRAMS / "adhash", "-q"], DataSet("sales", file, []), "patterns") as started:
        url = f"http://127.0.0.1:{started.port}/sparql"
        runs |= {client: measure(client, file, url) for client in ("connected", "sparqlwrapper")}
    rows = [
        [way, statistics.median(each), min(each), max(each)] for ways in runs.values() for way, each in ways.items()
    ]
    table(f"{count:,} rows to pandas", ["way", "seconds", "least", "most"], rows)
    best = {client: min(map(statistics.median, ways.values())) for client, ways in runs.items()}
    over_oxigraph, over_json = best["pyoxigraph"] / best["embedded"], best["sparqlwrapper"] / best["connected"]
    target("rows to pandas, embedded: times faster than pyoxigraph", over_oxigraph, 10, at_least=True)
    target("rows to pandas, from a server: times faster than SPARQLWrapper's JSON", over_json, 20, at_least=True)
    headline(
        f"{count:,} typed rows to pandas",
        f"{best['embedded']:.2f} s, {over_oxigraph:.0f} times faster than pyoxigraph; "
        f"from a server {best['connected']:.2f} s, {over_json:.0f} times faster than JSON",
    )
