"""Rules and shapes: OWL 2 RL on LUBM, keeping it up, and validation, beside other engines."""

import json
import os
import re
import resource
import statistics
import subprocess
from pathlib import Path

from common.data import QUERIES, DataSet, cached, lubm, test_data
from common.harness import ADHASH, ROOT, WORK, BenchmarkError, Command, Settings, alone, replay
from common.record import cell, headline, note, skip, table, target
from parts.store import UB, write_workload
from peers.engines import embedded
from peers.engines.reasoners import Figures

TURNS = 3
CHANGES = 100
PEER_SECONDS = 900
# The classes and properties whose numbers of triples the engines must agree on.
COMPARED = ["Person", "Student", "Employee", "Chair", "Organization", "memberOf", "hasAlumnus", "subOrganizationOf"]
PREFIXES = (
    "PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> "
    "PREFIX owl: <http://www.w3.org/2002/07/owl#> "
)
# The instances of the rules that LUBM's ontology has a use for, as Nemo writes them, by the pattern that fills them in.
NEMO_RULES = {
    "?a rdfs:subClassOf ?b FILTER(?a != ?b && ?a != owl:Nothing)": "{b}(?x) :- {a}(?x) .",
    "?a rdfs:subPropertyOf ?b FILTER(?a != ?b)": "{b}(?x, ?y) :- {a}(?x, ?y) .",
    "?a rdfs:domain ?b": "{b}(?x) :- {a}(?x, ?y) .",
    "?a rdfs:range ?b": "{b}(?y) :- {a}(?x, ?y) .",
    "?a owl:inverseOf|^owl:inverseOf ?b": "{b}(?y, ?x) :- {a}(?x, ?y) .",
    "?a a owl:TransitiveProperty": "{a}(?x, ?z) :- {a}(?x, ?y), {a}(?y, ?z) .",
    "?a owl:onProperty ?b ; owl:someValuesFrom ?c": "{a}(?x) :- {b}(?x, ?y), {c}(?y) .",
    "?a owl:intersectionOf ( ?b ?c )": "{a}(?x) :- {b}(?x), {c}(?x) .",
}


def on_all_cores() -> Command:
    return alone(1, len(os.sched_getaffinity(0)))


def ontology() -> Path | None:
    folder = test_data()
    if folder is None:
        skip("reasoning", "set ADHASH_TEST_DATA to the folder that holds data/")
        return None
    return cached("univ-bench.nt", [ADHASH, "-q", "dump", "-d", folder / "lubm-inference" / "univ-bench.owl", "-o"])


def peer(engine: str, *files: Path) -> Figures | None:
    """What a peer measures, in one run; `None` if it runs out of time, or of three quarters of the memory."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4
    command: Command = [embedded.PYTHON, "-P", ROOT / "bench" / "peers" / "engines" / "reasoners.py", engine, *files]
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            timeout=PEER_SECONDS,
            check=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (memory, memory)),
        )
    except subprocess.TimeoutExpired:
        note(f"{engine} does not finish {files[0].name} in {PEER_SECONDS} s.")
    except subprocess.CalledProcessError as error:
        if not re.search(rb"MemoryError|memory allocation", error.stderr):
            raise BenchmarkError(f"{engine}: {error.stderr.decode()[-500:]}") from error
        note(f"{engine} does not finish {files[0].name} in {memory / 2**30:.0f} GiB.")
    else:
        load, seconds, counts = json.loads(done.stdout.splitlines()[-1])
        return load, seconds, counts
    return None


def nemo_program(data: DataSet, schema: Path) -> Path:
    """AdHash's instances of the rules, with a predicate for each class and property, which suits Nemo best."""
    names: dict[str, str] = {}
    branches = " UNION ".join(f"{{ {pattern} BIND({at} AS ?rule) }}" for at, pattern in enumerate(NEMO_RULES))
    query = f"{PREFIXES} SELECT ?rule ?a ?b ?c {{ {branches} }}"
    command: Command = [*alone(), "query", "-d", schema, "--infer", "owl-rl", "-e", query]
    lines = [f'@import triple :- ntriples {{ resource = "{data.file}" }} .']
    for row in subprocess.check_output(command, text=True).splitlines()[1:]:
        at, *terms = row.split("\t")
        a, b, c = (names.setdefault(term, f"p{len(names)}") if term else "" for term in terms)
        lines.append(list(NEMO_RULES.values())[int(at)].format(a=a, b=b, c=c))
    for term, name in names.items():
        local = term.removeprefix(f"<{UB}").removesuffix(">")
        is_class = local[0].isupper()
        if term.startswith(f"<{UB}"):
            rdf_type = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
            own = f"(?x) :- triple(?x, {rdf_type}, {term})" if is_class else f"(?x, ?y) :- triple(?x, {term}, ?y)"
            lines.append(f"{name}{own} .")
        if local in COMPARED:
            variables = "?x" if is_class else "?x, ?y"
            lines.append(f'size("{UB}{local}", #count({variables})) :- {name}({variables}) .')
    program = WORK / "lubm.rls"
    program.write_text("\n".join(lines))
    return program


def materialise(data: DataSet, schema: Path) -> tuple[float, float, dict[str, int]]:
    """The median seconds of loading alone and of loading with OWL 2 RL, and the numbers of the compared triples."""
    patterns = [f"?x a <{UB}{name}>" if name[0].isupper() else f"?x <{UB}{name}> ?y" for name in COMPARED]
    nothing, queries = write_workload("nothing.rq", ["ASK {}"]), [f"SELECT * {{ {it} }}" for it in patterns]
    options = ["-d", str(schema), "--infer", "owl-rl"]
    turns = [[replay(on_all_cores(), data.file, [nothing], *options[:end]) for end in (2, 4)] for _ in range(TURNS)]
    load, both = (statistics.median(report["load_seconds"] for report in runs) for runs in zip(*turns, strict=True))
    runs = replay(on_all_cores(), data.file, [write_workload("compared.rq", queries)], *options)["queries"]
    return load, both, {UB + name: entry["rows"] for name, entry in zip(COMPARED, runs, strict=True)}


def owl_rl(settings: Settings) -> None:
    """[OWL 2 RL](reasoning.md) on LUBM with its ontology, on one worker with all cores: AdHash's median of three runs,
    and one run of each peer. Nemo gets the instances of the rules that AdHash makes, and its time cannot be split. A
    peer that does not finish runs on a tenth of the data.
    """
    if (schema := ontology()) is None:
        return
    peers, rows = ["reasonable", "nemo"] if embedded.installed() else [], []
    for data in (lubm(settings.universities), lubm(settings.tenth)):
        load, both, counts = materialise(data, schema)
        rows.append([data.name, "AdHash", load, both - load, both, ""])
        if len(rows) == 1:
            headline(f"OWL 2 RL on {data.name}", f"{cell(both - load)} s, after {cell(load)} s of loading")
            target(f"{data.name}: OWL 2 RL over loading", (both - load) / load, 2)
        for engine in list(peers):
            files = [nemo_program(data, schema)] if engine == "nemo" else [data.file, schema]
            if (figures := peer(engine, *files)) is None:
                continue
            peers.remove(engine)
            differing = [name for name in COMPARED if figures[2].get(UB + name) != counts[UB + name]]
            if differing and engine == "nemo":
                raise BenchmarkError(f"Nemo and AdHash differ on {differing}")
            total = (figures[0] or 0) + figures[1]
            split = ["", ""] if figures[0] is None else list(figures[:2])
            rows.append([data.name, engine, *split, total, ", ".join(differing) or "none"])
            target(f"{data.name}: {engine} over AdHash, loading included", total / both, 5, at_least=True)
        if not peers:
            break
    table("Seconds", ["data", "engine", "loading", "reasoning", "both", "counts that differ"], rows)


def one_triple(settings: Settings) -> None:
    """The median time of an update of one triple under OWL 2 RL, in memory. Each deletes or puts back what a student
    of the first department is a member of, or its class.
    """
    if (schema := ontology()) is None:
        return
    department, requests = "http://www.Department0.University0.edu", []
    for n in range(CHANGES):
        rest = f"<{UB}memberOf> <{department}>" if n % 2 else f"a <{UB}UndergraduateStudent>"
        triple = f"<{department}/UndergraduateStudent{n}> {rest}"
        requests += [f"DELETE DATA {{ {triple} }}", f"INSERT DATA {{ {triple} }}"]
    workload, sets = write_workload("one-triple.ru", requests), [lubm(1), lubm(settings.universities)]
    options = ["-d", str(schema), "--infer", "owl-rl"]
    turns = [[replay(on_all_cores(), data.file, [workload], *options) for data in sets] for _ in range(TURNS)]
    medians = [
        [
            1000 * statistics.median(entry["seconds"] for report in reports for entry in report["queries"][first::2])
            for first in (0, 1)
        ]
        for reports in zip(*turns, strict=True)
    ]
    table("Milliseconds", ["data", "delete", "insert"], ([it.name, *ms] for it, ms in zip(sets, medians, strict=True)))
    for at, verb in enumerate(["delete", "insert"]):
        target(f"one {verb} under OWL 2 RL: {sets[1].name} over {sets[0].name}", medians[1][at] / medians[0][at], 2)


def validation(settings: Settings) -> None:
    """[SHACL](validation.md) with `queries/lubm-shapes.ttl`, on one worker with all cores: AdHash's median of three
    runs, and one run of each peer. The numbers of results must be the same.
    """
    data, shapes, report = lubm(settings.tenth), QUERIES / "lubm-shapes.ttl", WORK / "validation.nt"
    loud = [word for word in on_all_cores() if word != "-q"]
    command: Command = [*loud, "validate", shapes, "-d", data.file, "-o", report]
    logs = [subprocess.run(command, capture_output=True, text=True, check=False).stderr for _ in range(TURNS)]
    found = [re.search(r"loaded .* in (\S+) s\nvalidated in (\S+) s: ([\d,]+) result", log) for log in logs]
    if not all(found):
        raise BenchmarkError(logs[0])
    load, seconds = (statistics.median(float(match[at]) for match in found if match) for at in (1, 2))
    results = sum(line.count("#result>") for line in report.read_text().splitlines())
    rows: list[list[object]] = [["AdHash", load, seconds, results]]
    for engine, bound in [("pyshacl", 100), ("pyrudof", 10)] if embedded.installed() else []:
        if figures := peer(engine, data.file, shapes):
            if figures[2]["results"] != results:
                raise BenchmarkError(f"{engine} has {figures[2]['results']} results, and AdHash {results}")
            rows.append([engine, *figures[:2], results])
            target(f"validating {data.name}: {engine} over AdHash", figures[1] / seconds, bound, at_least=True)
    table(f"{data.name}, in seconds", ["engine", "loading", "validating", "results"], rows)
    headline(f"Validating {data.name} with SHACL", f"{cell(seconds)} s")
