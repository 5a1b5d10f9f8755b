"""rdflib's two SPARQL stores against a server that holds the academic example. Arguments: its URL and its token."""

import sys

from rdflib import Graph, Literal, Namespace
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLStore, SPARQLUpdateStore

url, token = sys.argv[1:]
endpoint = f"{url}/sparql"
EX = Namespace("http://example.org/")

for method in "GET", "POST", "POST_FORM":
    for result_format in "xml", "json":
        graph = Graph(SPARQLStore(endpoint, method=method, returnFormat=result_format), DATASET_DEFAULT_GRAPH_ID)
        assert len(graph) == 14
        assert set(graph.subjects(EX.advisor, EX.Bill)) == {EX.Fred, EX.John, EX.Lisa}
        assert (EX.Lisa, EX.advisor, EX.Bill) in graph
        assert (EX.Bill, EX.advisor, EX.Lisa) not in graph
        rows = graph.query("SELECT ?p { ?s ex:advisor ?p }", initNs={"ex": EX}, initBindings={"s": EX.Lisa})
        assert {row.p for row in rows} == {EX.Bill, EX.James}
graph = Graph(SPARQLStore(endpoint), DATASET_DEFAULT_GRAPH_ID)
assert len(graph.query("CONSTRUCT WHERE { ?s ex:advisor ?o }", initNs={"ex": EX}).graph) == 4

store = SPARQLUpdateStore(endpoint, endpoint, headers={"Authorization": f"Bearer {token}"})
named = Graph(store, EX.g)
store.add_graph(named)
values = {Literal(1), Literal(2.5), Literal("two\nlines"), EX.c}
named.addN((EX.a, EX.b, value, named) for value in values)
assert set(named.objects(EX.a, EX.b)) == values
assert list(store.contexts()) == [EX.g]
named.remove((None, None, EX.c))
named.update("DELETE { ?s ?p 1 } INSERT { ?s ?p 7 } WHERE { ?s ?p 1 }")
assert set(named.objects()) == values - {EX.c, Literal(1)} | {Literal(7)}
store.remove_graph(named)
assert len(named) == 0

store.autocommit = False
default = Graph(store, DATASET_DEFAULT_GRAPH_ID)
default.add((EX.Zoe, EX.name, Literal("Zoe")))
default.set((EX.Zoe, EX.name, Literal('Zoë "Z" 1+1&2', lang="fr")))
store.commit()
