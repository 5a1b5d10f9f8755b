"""SPARQLWrapper against a server that holds the academic example. Arguments: its URL and its token."""

import sys

from SPARQLWrapper import CSV, GET, JSON, JSONLD, POST, POSTDIRECTLY, TSV, TURTLE, URLENCODED, XML, SPARQLWrapper
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed, Unauthorized

url, token = sys.argv[1:]
ADVISEES = "SELECT ?s { ?s :advisor :Bill } ORDER BY ?s"
STUDENTS = [f"http://example.org/{name}" for name in ("Fred", "John", "Lisa")]


def send(text, result_format=JSON, method=GET, encoding=URLENCODED, bearer=None, graph=None):
    client = SPARQLWrapper(f"{url}/sparql", returnFormat=result_format, defaultGraph=graph)
    client.setMethod(method)
    client.setRequestMethod(encoding)
    if bearer:
        client.addCustomHttpHeader("Authorization", f"Bearer {bearer}")
    client.setQuery(f"PREFIX : <http://example.org/>\n{text}")
    return client.query()


def raises(kind, *arguments, **options):
    try:
        send(*arguments, **options)
    except kind as error:
        return str(error)
    raise AssertionError(f"no {kind.__name__}")


for way in (GET, URLENCODED), (POST, URLENCODED), (POST, POSTDIRECTLY):
    rows = send(ADVISEES, JSON, *way).convert()["results"]["bindings"]
    assert [row["s"]["value"] for row in rows] == STUDENTS, rows
assert [node.firstChild.data for node in send(ADVISEES, XML).convert().getElementsByTagName("uri")] == STUDENTS
assert send(ADVISEES, CSV).convert().decode().split() == ["s", *STUDENTS]
assert send(ADVISEES, TSV).convert().decode().split() == ["?s", *(f"<{iri}>" for iri in STUDENTS)]
assert send("ASK { :Lisa :advisor :Bill }").convert()["boolean"] is True
for graph_format in XML, JSONLD:
    assert len(send("CONSTRUCT WHERE { ?s :advisor ?o }", graph_format).convert()) == 4
assert b"advisor" in send("DESCRIBE :Lisa", TURTLE).convert()
assert "line 2" in raises(QueryBadFormed, "SELECT ?s { ?s }")

raises(Unauthorized, "CLEAR ALL", method=POST)
send("""INSERT DATA { :Zoe :name 'Zoë "Z" 1+1&2'@fr . GRAPH :g { :a :b :c } }""", method=POST, bearer=token)
assert send("ASK { :a :b :c }", graph="http://example.org/g").convert()["boolean"] is True
send("DROP GRAPH :g", method=POST, encoding=POSTDIRECTLY, bearer=token)
