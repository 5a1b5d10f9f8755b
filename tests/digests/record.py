"""Record digests of Oxigraph's answers on the large data sets, for tests/engine/data_sets.rs to compare with.

Usage: python record.py FOLDER > answers.tsv

FOLDER is the `data` folder under ADHASH_TEST_DATA. The script needs pyoxigraph, `zstd`, and memory for 11 million triples.

A digest is the SHA-256 of an answer in canonical form: a line of variable names, then a line for each row. Columns
are sorted by name and separated by tabs. Terms are written as in N-Triples, and an unbound variable is empty. The
`compare` column says how the rows are treated:

- `bag`: the rows are sorted, since the query does not order them.
- `sequence`: the rows stay in the order of the query's ORDER BY, which has no ties.
- `count`: there is no digest, since a LIMIT without ORDER BY may keep any rows.

Oxigraph rewrites numbers and dates in canonical form, and AdHash keeps their spelling. So the script refuses an answer
with a typed literal other than a canonical integer, and one with a blank node, whose label is arbitrary. These data
sets store no typed literals, so every integer is the result of an aggregate.
"""

import csv
import hashlib
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pyoxigraph

INTEGER = re.compile(r'"(0|-?[1-9][0-9]*)"\^\^<http://www\.w3\.org/2001/XMLSchema#integer>')
# The solution modifiers of the outermost query follow its last closing brace.
ORDER_BY = re.compile(r"\bORDER\s+BY\b[^}]*?(?=\b(?:LIMIT|OFFSET)\b[^}]*\Z|\Z)", re.IGNORECASE)
SLICE = re.compile(r"\b(?:LIMIT|OFFSET)\s+\d+[^}]*\Z", re.IGNORECASE)


def load(path: Path) -> pyoxigraph.Store:
    store = pyoxigraph.Store()
    with subprocess.Popen(["zstd", "-dc", path], stdout=subprocess.PIPE) as zstd:
        store.bulk_load(zstd.stdout, format=pyoxigraph.RdfFormat.N_TRIPLES)
    if zstd.returncode != 0:
        sys.exit(f"cannot decompress {path}")
    return store


def cell(term: object) -> str:
    text = "" if term is None else str(term)
    is_typed = text.startswith('"') and text.endswith(">")
    if text.startswith("_:") or (is_typed and not INTEGER.fullmatch(text)):
        sys.exit(f"{text} may be spelled differently by another engine")
    return text


def evaluate(store: pyoxigraph.Store, query: str) -> tuple[list[str], list[list[str]]]:
    solutions = store.query(query)
    names = sorted(variable.value for variable in solutions.variables)
    return names, [[cell(solution[name]) for name in names] for solution in solutions]


def has_ties(store: pyoxigraph.Store, query: str, names: list[str], order_end: int) -> bool:
    """Whether the answer changes when ties in ORDER BY are broken in opposite directions."""

    def with_tie_break(direction: str) -> str:
        keys = " ".join(f"{direction}(?{name})" for name in names)
        return f"{query[:order_end]} {keys} {query[order_end:]}"

    return evaluate(store, with_tie_break("ASC")) != evaluate(store, with_tie_break("DESC"))


def summarize(store: pyoxigraph.Store, query: str) -> tuple[int, str, str]:
    """The number of rows, how to compare them, and their digest."""
    names, rows = evaluate(store, query)
    if order := ORDER_BY.search(query):
        if has_ties(store, query, names, order.end()):
            sys.exit(f"ties in ORDER BY allow several answers to\n{query}")
        compare = "sequence"
    elif SLICE.search(query):
        return len(rows), "count", "-"
    else:
        compare = "bag"
        rows.sort()
    text = "".join("\t".join(line) + "\n" for line in [names, *rows])
    return len(rows), compare, hashlib.sha256(text.encode()).hexdigest()


def main() -> None:
    folder = Path(sys.argv[1])
    entries = defaultdict(list)
    with (folder / "expected-rows.tsv").open() as table:
        for entry in csv.DictReader(table, delimiter="\t"):
            entries[entry["data"]].append(entry)
    print(f"# Written by record.py with pyoxigraph {pyoxigraph.__version__}.")
    print("data", "query", "compare", "sha256", sep="\t")
    for data, queries in entries.items():
        store = load(folder / f"{data}.nt.zst")
        for entry in queries:
            rows, compare, digest = summarize(store, (folder / entry["query"]).read_text())
            if rows != int(entry["rows"]):
                sys.exit(f"{entry['query']} on {data} gives {rows} rows, not {entry['rows']}")
            print(data, entry["query"], compare, digest, sep="\t", flush=True)


if __name__ == "__main__":
    main()
