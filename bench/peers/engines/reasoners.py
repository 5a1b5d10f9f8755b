"""Other reasoners and SHACL validators. It runs in the peers' Python, as `reasoners.py ENGINE FILE...`.

It prints JSON: the seconds of loading, if they can be told apart, those of the work, and what it has counted.
"""

import importlib
import json
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
Figures = tuple[float | None, float, dict[str, int]]


def reasonable(*files: str) -> Figures:
    reasoner, start = importlib.import_module("reasonable").PyReasoner(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for at, file in enumerate(files):
            # It goes by the name, and knows N-Triples only as a part of Turtle.
            link = Path(folder, f"{at}.ttl")
            link.symlink_to(Path(file).resolve())
            reasoner.load_file(str(link))

    loaded = time.perf_counter()
    reasoner.reason()
    first = time.perf_counter()
    # A second call has nothing to infer, so its time is that of making Python's objects, which is left out.
    triples = reasoner.reason()
    seconds = (first - loaded) - (time.perf_counter() - first)
    return loaded - start, seconds, Counter(str(o if str(p) == TYPE else p) for _, p, o in triples)


def nemo(program: str) -> Figures:
    module, start = importlib.import_module("nmo_python"), time.perf_counter()
    engine = module.NemoEngine(module.load_string(Path(program).read_text()))
    engine.reason()
    return None, time.perf_counter() - start, {name.strip('"'): count for name, count in engine.result("size")}


def pyshacl(data: str, shapes: str) -> Figures:
    rdflib, module, start = importlib.import_module("rdflib"), importlib.import_module("pyshacl"), time.perf_counter()
    graphs = [rdflib.Graph().parse(file) for file in (data, shapes)]
    loaded = time.perf_counter()
    _, report, _ = module.validate(graphs[0], shacl_graph=graphs[1], inplace=True)
    seconds = time.perf_counter() - loaded
    return loaded - start, seconds, {"results": len(list(report.objects(None, rdflib.namespace.SH.result)))}


def pyrudof(data: str, shapes: str) -> Figures:
    module: Any = importlib.import_module("pyrudof")
    rudof, start = module.Rudof(), time.perf_counter()
    rudof.read_data(data, module.RDFFormat.NTriples)
    rudof.read_shacl(shapes)
    loaded = time.perf_counter()
    report = rudof.validate_shacl()
    return loaded - start, time.perf_counter() - loaded, {"results": len(report)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])), flush=True)
    # Skip the interpreter's shutdown, which would spend a long time freeing the graphs.
    os._exit(0)
