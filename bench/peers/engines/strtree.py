"""Counts the places in each country with shapely's STRtree. It runs in the peers' Python, as `strtree.py FILE`.

It prints JSON: shapely's version, the median seconds of each step, and the count of each country that has a place.
"""

import importlib
import json
import statistics
import sys
import time
from collections import Counter
from itertools import pairwise

RUNS = 7


def main(file: str) -> None:
    shapely, numpy = map(importlib.import_module, ("shapely", "numpy"))
    with open(file) as lines:
        texts = {line[1 : line.index("#")]: line.split('"')[1] for line in lines if "#asWKT>" in line}
    countries = [name for name in texts if "/Country/" in name]
    places = [text for name, text in texts.items() if "geonames" in name]
    columns = [numpy.array(column, dtype=object) for column in ([texts[name] for name in countries], places)]
    runs = []
    for _ in range(RUNS):
        clock = [time.perf_counter()]
        borders, points = map(shapely.from_wkt, columns)
        clock.append(time.perf_counter())
        tree = shapely.STRtree(points)
        clock.append(time.perf_counter())
        found = tree.query(borders, predicate="contains")[0]
        clock.append(time.perf_counter())
        runs.append([end - start for start, end in pairwise(clock)])
    parse, build, query = (statistics.median(step) for step in zip(*runs, strict=True))
    counts = {countries[at]: count for at, count in Counter(found.tolist()).items()}
    print(json.dumps({"version": shapely.__version__, "index": parse + build, "query": query, "counts": counts}))


if __name__ == "__main__":
    main(sys.argv[1])
