"""Queries whose plain reading is far dearer than their answer, beside the best rewriting of each by hand."""

from collections.abc import Callable
from dataclasses import dataclass

from common.data import BIBLIO_PUBLICATIONS, DataSet, biblio, lubm, published
from common.harness import WORK, WORKERS, BenchmarkError, Json, Settings, alone, by_query, replay
from common.record import table, target

REPEATS = 7
MOST_TIMES_SLOWER = 3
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


def timed(data: DataSet, cliffs: list[Cliff]) -> list[tuple[Json, Json]]:
    """Counts the solutions of both forms of each cliff, and compares them. Returns the figures of the runs."""
    queries, answers = WORK / f"cliffs-{data.file.stem}", WORK / f"cliffs-{data.file.stem}-answers"
    queries.mkdir(exist_ok=True)
    patterns = [pattern for cliff in cliffs for pattern in (cliff.written, cliff.by_hand)]
    files = [queries / f"{number}.rq" for number in range(len(patterns))]
    for file, pattern in zip(files, patterns, strict=True):
        outputs = "?c" if pattern.startswith("SELECT (") else "(COUNT(*) AS ?solutions)"
        file.write_text(f"{PREFIXES} SELECT {outputs} {{ {pattern} }}")
    start = alone(threads=WORKERS)
    replay(start, data.file, files, "--results", str(answers))
    found = [file.read_text() for file in sorted(answers.iterdir(), key=lambda file: int(file.stem))]
    if wrong := [
        cliff.kind for cliff, ours, theirs in zip(cliffs, found[::2], found[1::2], strict=True) if ours != theirs
    ]:
        raise BenchmarkError(f"a query and its rewriting differ on {data.name}: {', '.join(wrong)}")
    runs = list(by_query(replay(start, data.file, files, "--adapt", "off", "--repeat", str(REPEATS))).values())
    return list(zip(runs[::2], runs[1::2], strict=True))


def written_and_by_hand(settings: Settings) -> None:
    """Queries that a naive plan makes quadratic or worse, beside their best rewriting by hand. Each counts its
    solutions, on one worker with a thread for each core. Generated data is tried at two sizes, a factor of ten apart.
    """
    publications = BIBLIO_PUBLICATIONS // 10 if settings.quick else BIBLIO_PUBLICATIONS
    generated: list[tuple[Callable[[int], DataSet], int, list[Cliff]]] = [
        (lubm, settings.universities, ON_LUBM),
        (biblio, publications, ON_BIBLIO),
        (hub, 200_000, ON_HUB),
    ]
    sets = [(make(max(1, size // 10)), make(size), cliffs) for make, size, cliffs in generated]
    real = [(published("taxonomy"), ON_TAXONOMY), (published("nomisma"), ON_NOMISMA)]
    rows: list[list[object]] = []
    for smaller, data, cliffs in [*sets, *((None, data, cliffs) for data, cliffs in real if data)]:
        at_a_tenth = [written["ms"] for written, _ in timed(smaller, cliffs)] if smaller else [""] * len(cliffs)
        for cliff, tenth, (written, by_hand) in zip(cliffs, at_a_tenth, timed(data, cliffs), strict=True):
            rows.append([cliff.kind, data.name, tenth, written["ms"], by_hand["ms"], written["rows_read"]])
            target(f"{cliff.kind}: time over that by hand", written["ms"] / by_hand["ms"], MOST_TIMES_SLOWER)
    table(f"Median of {REPEATS} runs", ["kind", "data", "ms on a tenth", "ms", "ms by hand", "rows read"], rows)
