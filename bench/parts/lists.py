"""Template lists: ranges, extremes and first rows, with them and without."""

from core import WORKERS
from harness import WORK, by_query, launch, lubm, replay, table

REPEATS = 15
PREFIX = "PREFIX ub: <http://swat.cse.lehigh.edu/onto/univ-bench.owl#>\n"
QUERIES = {
    "range": 'SELECT * { ?s ub:emailAddress ?v FILTER(?v >= "Lecturer1@" && ?v < "Lecturer1@Department10") }',
    "prefix": 'SELECT * { ?s ub:name ?v FILTER STRSTARTS(?v, "Lecturer6") }',
    "extremes": "SELECT (MIN(?v) AS ?low) (MAX(?v) AS ?high) { ?s ub:emailAddress ?v }",
    "first": "SELECT * { ?s ub:emailAddress ?v } ORDER BY ?v LIMIT 10",
    "first-of-star": "SELECT * { ?s ub:emailAddress ?v ; ub:advisor ?a ; ub:name ?n } ORDER BY DESC(?v) LIMIT 10",
    # All of these come late in the list, which is given up.
    "first-given-up": "SELECT * { ?s a ub:UndergraduateStudent ; ub:emailAddress ?v } ORDER BY ?v LIMIT 10",
}


def with_and_without(universities: int) -> None:
    data, folder = lubm(universities), WORK / "lists"
    folder.mkdir(exist_ok=True)
    for name, query in QUERIES.items():
        (folder / f"{name}.rq").write_text(PREFIX + query)
    options = ["--adapt", "off", "--repeat", str(REPEATS)]
    scans = by_query(replay(launch(WORKERS), data, [folder], *options, "--without-lists"))
    report = replay(launch(WORKERS), data, [folder], *options)
    rows = []
    for name, listed in by_query(report).items():
        if listed["rows"] != scans[name]["rows"]:
            raise SystemExit(f"error: {name} gives other rows with lists than without")
        # The run that builds a list is the slowest.
        slowest = 1000 * max(run["seconds"] for run in report["queries"] if run["name"] == listed["name"])
        rows.append([name, listed["rows"], scans[name]["ms"], listed["ms"], slowest])
    header = ["query", "rows", "ms without", "ms with", "slowest ms with"]
    table(f"{data.name}, template lists: median of {REPEATS} runs", header, rows)
