"""The rdflib store "AdHash". It hands whole queries and updates to the engine."""

import os
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any

import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.memory import SimpleMemory
from rdflib.query import Result
from rdflib.store import NO_STORE, VALID_STORE, Store
from rdflib.term import Identifier, Node

from adhash import _query_text
from adhash._write_buffer import WriteBuffer
from adhash.database import Database
from adhash.embedded import Engine
from adhash.errors import UnsupportedError, quietly
from adhash.remote import connect
from adhash.result import Row
from adhash.terms import IRI, BlankNode, Literal, Term, to_term

# How rdflib names the union of all graphs as a query's default graph.
UNION = "__UNION__"
# The name of a graph; `None` for the default graph.
GraphName = Term | None


class AdHashStore(Store):
    """A store over `database`, which by default is a new engine in memory.

    A graph that has no IRI, as `rdflib.Graph()` makes it, is the database's default graph.
    """

    context_aware = True
    graph_aware = True

    def __init__(self, database: Database | None = None) -> None:
        super().__init__()
        self._database = database
        self._owns_database = database is None
        # Only an engine in memory that nobody else has may be behind the graph: no one can tell, and nothing is lost.
        self._buffer: WriteBuffer | None = None
        self._prefixes = SimpleMemory()
        # The blank nodes that are known to name graphs. Any other is one that rdflib has made up for a plain Graph.
        self._blank_graphs: set[Node] = set()

    @property
    def database(self) -> Database:
        database = self._flushed()
        self._buffer = None
        return database

    def _flushed(self) -> Database:
        if self._database is None:
            self._database = Engine()
            self._buffer = WriteBuffer(self._database)
        elif self._buffer:
            self._buffer.flush()
        return self._database

    def open(self, configuration: str | tuple[str, str], create: bool = False) -> int:
        """Uses the server at a URL, which may come in a pair with its token, or else the durable store in a folder."""
        self.close()
        if isinstance(configuration, tuple):
            self._database = connect(*configuration)
        elif str(configuration).startswith(("http://", "https://")):
            self._database = connect(configuration)
        elif create or os.path.isdir(configuration):
            self._database = Engine(configuration)
        else:
            return NO_STORE
        self._owns_database = True
        return VALID_STORE

    def close(self, commit_pending_transaction: bool = False) -> None:
        self._buffer = None
        if self._database and self._owns_database:
            self._database.close()

    def add(self, triple: Any, context: rdflib.Graph | None, quoted: bool = False) -> None:
        if quoted:
            raise UnsupportedError("an N3 formula cannot be stored")
        quad = (*triple, self._name(context))
        if self._buffer:
            self._buffer.add(quad)
        else:
            self._flushed().insert([quad])

    def addN(self, quads: Iterable[Any]) -> None:
        self._flushed().insert((*triple, self._name(context)) for *triple, context in quads)

    def remove(self, triple: Any, context: rdflib.Graph | None = None) -> None:
        self._flushed().delete(self._quads(triple, context))

    def triples(self, triple_pattern: Any, context: rdflib.Graph | None = None) -> Iterator[Any]:
        graphs = defaultdict(list)
        for *triple, name in self._quads(triple_pattern, context):
            graphs[tuple(triple)].append(name)
        for terms, names in graphs.items():
            yield tuple(map(to_node, terms)), (self._graph(name) for name in names)

    def __len__(self, context: rdflib.Graph | None = None) -> int:
        pattern, bindings = self._pattern((None, None, None), context)
        rows = pattern if context is not None else f"SELECT DISTINCT ?s ?p ?o {{ {pattern} }}"
        [(count,)] = self._look_up(f"SELECT (COUNT(*) AS ?count) {{ {rows} }}", bindings)
        return int(count.value)

    def contexts(self, triple: Any = None) -> Generator[rdflib.Graph, None, None]:
        if triple is None:
            names = [None, *(name for (name,) in self._look_up("SELECT ?g { GRAPH ?g {} }"))]
        else:
            names = list(dict.fromkeys(name for *_, name in self._quads(triple, None)))
        return (self._graph(name) for name in names)

    def add_graph(self, graph: rdflib.Graph) -> None:
        if isinstance(graph.identifier, rdflib.BNode):
            self._blank_graphs.add(graph.identifier)
        elif name := self._name(graph):
            self._flushed().update(f"CREATE SILENT GRAPH {name}")

    def remove_graph(self, graph: rdflib.Graph) -> None:
        if isinstance(name := self._name(graph), IRI):
            self._flushed().update(f"DROP SILENT GRAPH {name}")
        else:
            self.remove((None, None, None), graph)

    def query(
        self,
        query: Any,
        initNs: Mapping[str, Any],
        initBindings: Mapping[str, Identifier],
        queryGraph: str,
        **kwargs: Any,
    ) -> Result:
        text = _text(query, initNs, kwargs.get("base"))
        if graph := self._default_graph(queryGraph):
            text = _query_text.with_default_graph(text, str(graph))
        used = _query_text.variables(text) if initBindings else set()
        values = {str(rdflib.Variable(name)): value for name, value in initBindings.items() if value is not None}
        answer = self._flushed().query(text, {name: values[name] for name in used & set(values)}, exact=True)
        result = Result({"select": "SELECT", "ask": "ASK", "graph": "CONSTRUCT"}[answer.form])
        if answer.form == "ask":
            result.askAnswer = bool(answer)
        elif answer.form == "graph":
            result.graph = rdflib.Graph()
            for subject, predicate, object in answer:
                result.graph.add((to_node(subject), to_node(predicate), to_node(object)))
        else:
            result.vars = [rdflib.Variable(name) for name in answer.variables]
            result.bindings = [
                {variable: to_node(term) for variable, term in zip(result.vars, row, strict=True) if term is not None}
                for row in answer
            ]
        return result

    def update(
        self,
        update: Any,
        initNs: Mapping[str, Any],
        initBindings: Mapping[str, Identifier],
        queryGraph: str,
        **kwargs: Any,
    ) -> None:
        # At this exception, rdflib evaluates the request itself, through `triples`, `add` and `remove`.
        if initBindings or self._default_graph(queryGraph):
            raise NotImplementedError
        self._flushed().update(_text(update, initNs, kwargs.get("base")))

    def bind(self, prefix: str, namespace: rdflib.URIRef, override: bool = True) -> None:
        self._prefixes.bind(prefix, namespace, override)

    def prefix(self, namespace: rdflib.URIRef) -> str | None:
        return self._prefixes.prefix(namespace)

    def namespace(self, prefix: str) -> rdflib.URIRef | None:
        return self._prefixes.namespace(prefix)

    def namespaces(self) -> Iterator[tuple[str, rdflib.URIRef]]:
        return self._prefixes.namespaces()

    def _name(self, graph: rdflib.Graph | str | None) -> GraphName:
        name = graph.identifier if isinstance(graph, rdflib.Graph) else graph
        is_made_up = isinstance(name, rdflib.BNode) and name not in self._blank_graphs
        return None if name is None or name == DATASET_DEFAULT_GRAPH_ID or is_made_up else to_term(name)

    def _graph(self, name: GraphName) -> rdflib.Graph:
        identifier = to_node(name) if name else DATASET_DEFAULT_GRAPH_ID
        if isinstance(identifier, rdflib.BNode):
            self._blank_graphs.add(identifier)
        return rdflib.Graph(self, identifier, bind_namespaces="none")

    def _default_graph(self, graph: str) -> GraphName:
        """The graph that a request takes as its default. SPARQL cannot name the union, or a blank node, as that."""
        is_union = type(graph) is str and graph == UNION
        name = None if is_union else self._name(graph)
        if isinstance(name, BlankNode) or (is_union and self._look_up("SELECT ?g { GRAPH ?g {} } LIMIT 1")):
            raise NotImplementedError
        return name

    def _pattern(self, triple: Any, context: rdflib.Graph | None) -> tuple[str, dict[str, object]]:
        """The pattern and the bindings for the triples in `context`, or without one in any graph."""
        bindings = {name: term for name, term in zip("spo", triple, strict=True) if term is not None}
        if context is None:
            return "{ ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } }", bindings
        if name := self._name(context):
            return "GRAPH ?g { ?s ?p ?o }", {**bindings, "g": name}
        return "?s ?p ?o", bindings

    def _quads(self, triple: Any, context: rdflib.Graph | None) -> Iterable[Row]:
        pattern, bindings = self._pattern(triple, context)
        return self._look_up(f"SELECT ?s ?p ?o ?g {{ {pattern} }}", bindings)

    def _look_up(self, query: str, bindings: Mapping[str, object] | None = None) -> list[Row]:
        with quietly():
            return list(self._flushed().query(query, bindings, exact=True))


def _text(request: Any, prefixes: Mapping[str, Any], base: str | None) -> str:
    """The text of a query or an update, also of one that rdflib has prepared."""
    if not isinstance(request, str):
        if not hasattr(request, "_original_args"):
            raise NotImplementedError
        request, own_prefixes, base = request._original_args
        prefixes = {**prefixes, **own_prefixes}
    return _query_text.with_prologue(request, prefixes, base)


def to_node(term: Term) -> rdflib.URIRef | rdflib.BNode | rdflib.Literal:
    if isinstance(term, IRI):
        return rdflib.URIRef(term.value)
    if isinstance(term, BlankNode):
        return rdflib.BNode(term.label)
    if isinstance(term, Literal) and not term.direction:
        return rdflib.Literal(term.value, term.language, term.datatype, normalize=False)
    raise UnsupportedError(f"rdflib has no class for the RDF 1.2 term {term}")
