"""The rdflib store, beside rdflib's own in memory."""

from collections import Counter
from pathlib import Path
from typing import Any

import pytest
import rdflib
from rdflib import Dataset, Graph, Literal, URIRef
from rdflib.compare import isomorphic
from rdflib.plugins.sparql import prepareQuery
from rdflib.store import NO_STORE
from support import TOKEN, count, serve

import adhash
from adhash.rdflib_store import AdHashStore

DATA = """
@prefix : <urn:> .
:ada a :Person ; :name "Ada"@en, "A \\"L\\"\\n" ; :age 36 ; :knows :bob .
:bob a :Person ; :age 7 ; :knows :eve .
"""
QUERIES = [
    "SELECT ?s ?name { ?s a :Person OPTIONAL { ?s :name ?name } }",
    "select (sum(?age) as ?sum) (':from' AS ?where) where { ?s :age ?age } # FROM",
    "SELECT ?o { :ada :knows+ ?o FILTER(?o != 'FROM {') }",
    "CONSTRUCT { ?o :knownBy ?s } { ?s :knows ?o }",
    "CONSTRUCT WHERE { ?s :age ?age }",
    "DESCRIBE :bob # a comment",
    "ASK { ?s rdf:type :Person }",
]
ADA, AGE, GRAPH = URIRef("urn:ada"), URIRef("urn:age"), URIRef("urn:graph")


def forbid_rdflibs_evaluator(store: AdHashStore, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(store, "triples", lambda *_, **__: pytest.fail("rdflib evaluates the request itself"))


def answer(graph: Graph, query: Any, **options: Any) -> Counter[object]:
    return Counter(graph.query(query, **options))


@pytest.mark.parametrize("name", [None, GRAPH])
def test_the_engine_answers_whole_queries_as_rdflib_would(
    database: adhash.Database, name: URIRef | None, monkeypatch: pytest.MonkeyPatch
) -> None:
    store = AdHashStore(database)
    Graph(store, URIRef("urn:other")).add((ADA, AGE, Literal(1000)))
    graph, oracle = Graph(store, name).parse(data=DATA), Graph().parse(data=DATA)
    assert (set(graph), len(graph)) == (set(oracle), len(oracle))
    assert len(Graph(AdHashStore(database))) == (0 if name else len(oracle))
    forbid_rdflibs_evaluator(store, monkeypatch)
    for query in QUERIES:
        assert answer(graph, query) == answer(oracle, query), query
    prepared = prepareQuery("SELECT ?age { ?s my:age ?age }", initNs={"my": "urn:"})
    assert answer(graph, prepared, initBindings={"s": ADA, "unused": AGE}) == {(Literal(36),): 1}


def test_a_graph_by_the_plugins_name_holds_blank_nodes(monkeypatch: pytest.MonkeyPatch) -> None:
    data = DATA + ":eve :likes (1 [ :name 'x' ]) ."
    graph, oracle = rdflib.Graph(store="AdHash").parse(data=data), Graph().parse(data=data)
    assert isomorphic(Graph().parse(data=graph.serialize()), oracle)
    for each in graph, oracle:
        each.remove((each.value(predicate=URIRef("urn:name"), object=Literal("x")), None, None))
        each.set((ADA, AGE, Literal("037", datatype=rdflib.XSD.integer, normalize=False)))
        each.update("DELETE WHERE { ?s :knows ?o }", initBindings={"s": ADA})
    assert isinstance(graph.store, AdHashStore)
    with monkeypatch.context() as patch:
        forbid_rdflibs_evaluator(graph.store, patch)
        for each in graph, oracle:
            each.update("INSERT { ?s :is :young } WHERE { ?s :age ?age FILTER(?age < 10) }")
    assert isomorphic(graph, oracle)
    assert list(graph.triples((Literal("a"), None, None))) == []
    with pytest.raises(adhash.ParseError):
        graph.query("SELECT")


def test_added_triples_are_seen_by_every_reader_and_a_bad_one_costs_no_other() -> None:
    store = AdHashStore()
    graph = Graph(store)
    for age in Literal(1), Literal(2), URIRef("urn:%"), Literal(3):
        graph.add((ADA, AGE, age))
    with pytest.raises(adhash.ParseError, match="urn:%"):
        len(graph)
    graph.add((ADA, AGE, Literal(4)))
    database = store.database
    assert count(database) == 4
    graph.add((ADA, AGE, Literal(5)))
    assert count(database) == 5


@pytest.mark.parametrize("default_union", [False, True])
def test_a_dataset_keeps_its_graphs_apart(database: adhash.Database, default_union: bool) -> None:
    trig = "<urn:a> <urn:p> 1 . <urn:graph> { <urn:a> <urn:p> 1, 2 } <urn:other> { <urn:a> <urn:p> 3 }"
    dataset, oracle = Dataset(AdHashStore(database), default_union), Dataset(default_union=default_union)
    for each in dataset, oracle:
        each.parse(data=trig, format="trig")
        each.graph(URIRef("urn:empty"))
        each.remove_graph(URIRef("urn:other"))
    assert set(dataset.quads()) == set(oracle.quads())
    assert {graph.identifier: len(graph) for graph in dataset.graphs()} == {
        graph.identifier: len(graph) for graph in oracle.graphs()
    }
    assert len(dataset) == len(oracle)
    for query in "SELECT ?o { ?s ?p ?o }", "SELECT ?g ?o { GRAPH ?g { ?s ?p ?o } }":
        assert answer(dataset, query) == answer(oracle, query)


def test_open_takes_a_folder_or_a_server(tmp_path: Path) -> None:
    graph, folder = Graph(store="AdHash"), str(tmp_path / "db")
    assert graph.open(folder) == NO_STORE
    graph.open(folder, create=True)
    graph.add((ADA, AGE, Literal(36)))
    graph.close()
    with serve(tmp_path, "--store", folder) as url:
        graph.open((url, TOKEN))
        graph.add((ADA, AGE, Literal(37)))
        assert set(graph.objects(ADA, AGE)) == {Literal(36), Literal(37)}
