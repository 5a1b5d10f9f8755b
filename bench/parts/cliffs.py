"""Queries whose plain reading is far dearer than their answer, beside the best rewriting of each by hand."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common.data import BIBLIO_PUBLICATIONS, DataSet, biblio, lubm, published
from common.harness import WORK, WORKERS, BenchmarkError, Json, Settings, alone, by_query, replay
from common.record import table, target

REPEATS = 7
MOST_TIMES_SLOWER = 3
OPTIONALS = 6000
PREFIXES = """
PREFIX : <http://example.org/>
PREFIX d: <https://dblp.org/rdf/schema#>
PREFIX obo: <http://purl.obolibrary.org/obo/>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
PREFIX skos: <http://www.w3.org/2004/02/skos/core#>
PREFIX ub: <http://swat.cse.lehigh.edu/onto/univ-bench.owl#>
"""
STUDENT = "<http://www.Department0.University0.edu/GraduateStudent1>"
BY_ADDRESS = '?s ub:emailAddress "GraduateStudent1@Department0.University0.edu" ; ub:advisor ?a'
AUTHOR = "<https://dblp.org/pid/0/0>"
ENGLISH = "{ SELECT ?%s (LCASE(STR(?l)) AS ?key) { ?%s skos:%s ?l FILTER(LANG(?l) = 'en') } }"


@dataclass
class Cliff:
    """Two patterns with the same number of solutions."""

    kind: str
    written: str
    by_hand: str
    # Whether all columns are output. Otherwise the solutions are only counted.
    is_output: bool = False


ON_LUBM = [
    Cliff(
        "a UNION branch lacks a shared variable",
        "?s ub:advisor ?a { ?s ub:takesCourse ?k . ?a ub:name ?n } UNION { ?s ub:memberOf ?d }",
        "{ ?s ub:advisor ?a ; ub:takesCourse ?k . ?a ub:name ?n } UNION { ?s ub:advisor ?a ; ub:memberOf ?d }",
    ),
    Cliff(
        "the same, after a selective pattern",
        f"{BY_ADDRESS} {{ ?s ?p ?o }} UNION {{ ?a ?p ?o }}",
        f"{{ {BY_ADDRESS} . ?s ?p ?o }} UNION {{ {BY_ADDRESS} . ?a ?p ?o }}",
    ),
    Cliff(
        "EXISTS with a correlated filter",
        "?s a ?d FILTER EXISTS { ?t a ?d FILTER(?t != ?s) }",
        "{ SELECT ?d { ?t a ?d } GROUP BY ?d HAVING (COUNT(*) > 1) } ?s a ?d",
    ),
    Cliff(
        "= across OPTIONAL",
        "?s a ub:GraduateStudent OPTIONAL { ?p ub:publicationAuthor ?t FILTER(?t = ?s) }",
        "?s a ub:GraduateStudent OPTIONAL { ?p ub:publicationAuthor ?s }",
    ),
    Cliff(
        "an OPTIONAL that is tied only to a variable further out",
        "?s ub:memberOf ?d OPTIONAL { ?s ub:advisor ?h OPTIONAL { ?d ub:subOrganizationOf ?n } }",
        "?s ub:memberOf ?d OPTIONAL { ?s ub:advisor ?h . ?d ub:subOrganizationOf ?n }",
    ),
    Cliff(
        "a subquery beside a selective pattern",
        f"{STUDENT} ub:advisor ?x "
        "{ SELECT ?x (COUNT(*) AS ?c) { ?y ub:advisor ?x ; ub:takesCourse ?k } GROUP BY ?x }",
        f"SELECT ?x (COUNT(*) AS ?c) {{ {STUDENT} ub:advisor ?x . ?y ub:advisor ?x ; ub:takesCourse ?k }} GROUP BY ?x",
    ),
]
ON_FEW_PROFESSORS = [
    Cliff(
        f"{OPTIONALS:,} OPTIONALs",
        "?s a ub:FullProfessor " + " ".join(f"OPTIONAL {{ ?s ub:name ?n{n} }}" for n in range(OPTIONALS)),
        "?s a ub:FullProfessor OPTIONAL { ?s ub:name ?n0 } "
        + " ".join(f"BIND(?n0 AS ?n{n})" for n in range(1, OPTIONALS)),
        is_output=True,
    )
]
ON_PREDICATES = [
    Cliff("a variable predicate after a constant", ":s7 ?p ?o", ""),
    Cliff("a join of variable predicates", "?s ?p ?o . ?o ?q ?z FILTER(?z != ?s)", ""),
]
ON_BIBLIO = [
    Cliff(
        "EXISTS with a small inner side",
        "?s a ?t FILTER EXISTS { ?s d:formerStreamTitle ?o }",
        "{ SELECT DISTINCT ?s { ?s d:formerStreamTitle ?o } } ?s a ?t",
    ),
    Cliff(
        "counting a join",
        "SELECT (COUNT(*) AS ?c) { ?p d:authoredBy ?a . ?q d:authoredBy ?a }",
        "SELECT (SUM(?k * ?k) AS ?c) { SELECT (COUNT(*) AS ?k) { ?p d:authoredBy ?a } GROUP BY ?a }",
    ),
    Cliff(
        "distinct ends of a sequence",
        f"SELECT DISTINCT ?c {{ {AUTHOR} ^d:authoredBy/d:authoredBy/^d:authoredBy/d:authoredBy ?c }}",
        "SELECT DISTINCT ?c { ?q d:authoredBy ?c { SELECT DISTINCT ?q { ?q d:authoredBy ?b "
        f"{{ SELECT DISTINCT ?b {{ {AUTHOR} ^d:authoredBy/d:authoredBy ?b }} }} }} }} }}",
    ),
]
ON_HUB = [
    Cliff("a repeated sequence through a hub", ":o1 (:q/:p)+ ?a", ":o1 (:q|:p)+ ?a FILTER(?a != :hub)"),
    Cliff("nested closures", f":hub {'(' * 8}:p{'/:q?)*' * 8} ?a", ":hub (:p|:q)* ?a"),
]
ON_TAXONOMY = [
    Cliff(
        "a path with both ends bound",
        "?t rdfs:label 'Homo sapiens' ; skos:broader* obo:NCBITaxon_2759",
        "?t rdfs:label 'Homo sapiens' ; skos:broader* ?top FILTER(STR(?top) = STR(obo:NCBITaxon_2759))",
    )
]
ON_NOMISMA = [
    Cliff(
        "a join on computed keys",
        "?a skos:prefLabel ?l . ?b skos:altLabel ?k "
        "FILTER(LANG(?l) = 'en' && LANG(?k) = 'en' && LCASE(STR(?l)) = LCASE(STR(?k)))",
        ENGLISH % ("a", "a", "prefLabel") + ENGLISH % ("b", "b", "altLabel"),
    )
]


def hub(spokes: int) -> DataSet:
    file = WORK / f"hub{spokes}.ttl"
    lines = (f":hub :p :o{spoke} . :o{spoke} :q :hub .\n" for spoke in range(spokes))
    file.write_text(PREFIXES + "".join(lines))
    return DataSet(f"a hub of {spokes:,}", file, [])


def spread(triples: int, predicates: int) -> Path:
    """Ten triples for each subject, whose predicates take turns."""
    file, subjects = WORK / f"predicates{triples}-{predicates}.ttl", triples // 10
    lines = (f":s{n // 10} :p{n % predicates} :s{n * 7919 % subjects} .\n" for n in range(triples))
    file.write_text(PREFIXES + "".join(lines))
    return file


def measured(data: Path, patterns: list[tuple[str, bool]]) -> list[tuple[list[str], Json]]:
    """Each pattern's sorted answer, and the figures of its runs. It comes with whether all its columns are output."""
    queries, answers = WORK / f"cliffs-{data.stem}", WORK / "cliffs-answers"
    queries.mkdir(exist_ok=True)
    files = [queries / f"{number}.rq" for number in range(len(patterns))]
    for file, (pattern, is_output) in zip(files, patterns, strict=True):
        outputs = "*" if is_output or pattern.startswith("SELECT (") else "(COUNT(*) AS ?solutions)"
        file.write_text(f"{PREFIXES} SELECT {outputs} {{ {pattern} }}")
    start = alone(threads=WORKERS)
    shutil.rmtree(answers, ignore_errors=True)
    replay(start, data, files, "--results", str(answers))
    found = [sorted(file.read_text().splitlines()) for file in sorted(answers.iterdir(), key=lambda own: int(own.stem))]
    runs = by_query(replay(start, data, files, "--adapt", "off", "--repeat", str(REPEATS))).values()
    return list(zip(found, runs, strict=True))


def compared(
    cliffs: list[Cliff], written: list[tuple[list[str], Json]], by_hand: list[tuple[list[str], Json]]
) -> list[tuple[Json, Json]]:
    all_three = list(zip(cliffs, written, by_hand, strict=True))
    if wrong := [cliff.kind for cliff, ours, theirs in all_three if ours[0] != theirs[0]]:
        raise BenchmarkError(f"a query and its rewriting differ: {', '.join(wrong)}")
    return [(ours[1], theirs[1]) for _, ours, theirs in all_three]


def timed(data: DataSet, cliffs: list[Cliff]) -> list[tuple[Json, Json]]:
    """The figures of both forms of each cliff, whose answers are compared."""
    patterns = [(pattern, cliff.is_output) for cliff in cliffs for pattern in (cliff.written, cliff.by_hand)]
    runs = measured(data.file, patterns)
    return compared(cliffs, runs[::2], runs[1::2])


def timed_on_predicates(triples: int) -> list[tuple[Json, Json]]:
    """No rewriting can name thousands of predicates, so these are compared with the same triples under 50."""
    patterns = [(cliff.written, False) for cliff in ON_PREDICATES]
    many, few = (measured(spread(triples, predicates), patterns) for predicates in (triples // 10, 50))
    return compared(ON_PREDICATES, many, few)


def written_and_by_hand(settings: Settings) -> None:
    """Queries that a naive plan makes quadratic or worse, beside their best rewriting by hand, on one worker with a
    thread for each core. All but the OPTIONALs count their solutions. Generated data is tried at two sizes, a factor of
    ten apart. Variable predicates are compared with the same triples under 50 predicates.
    """
    rows: list[list[object]] = []

    def report(name: str, cliffs: list[Cliff], runs: list[tuple[Json, Json]], smaller: list[tuple[Json, Json]]) -> None:
        at_a_tenth = [written["ms"] for written, _ in smaller] or [""] * len(cliffs)
        for cliff, tenth, (written, by_hand) in zip(cliffs, at_a_tenth, runs, strict=True):
            rows.append([cliff.kind, name, tenth, written["ms"], by_hand["ms"], written["rows_read"]])
            target(f"{cliff.kind}: time over that by hand", written["ms"] / by_hand["ms"], MOST_TIMES_SLOWER)

    generated: list[tuple[Callable[[int], DataSet], int, list[Cliff]]] = [
        (lubm, settings.universities, ON_LUBM),
        (lubm, min(10, settings.universities), ON_FEW_PROFESSORS),
        (biblio, BIBLIO_PUBLICATIONS // 10 if settings.quick else BIBLIO_PUBLICATIONS, ON_BIBLIO),
        (hub, 200_000, ON_HUB),
    ]
    for make, size, cliffs in generated:
        data = make(size)
        report(data.name, cliffs, timed(data, cliffs), timed(make(max(1, size // 10)), cliffs))
    report("50,000 predicates", ON_PREDICATES, timed_on_predicates(500_000), timed_on_predicates(50_000))
    for name, cliffs in [("taxonomy", ON_TAXONOMY), ("nomisma", ON_NOMISMA)]:
        if real := published(name):
            report(name, cliffs, timed(real, cliffs), [])
    table(f"Median of {REPEATS} runs", ["kind", "data", "ms on a tenth", "ms", "ms by hand", "rows read"], rows)
