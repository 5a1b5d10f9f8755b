"""A server, alone or on a cluster, behind the API of an embedded engine."""

import os
import re
from http import HTTPStatus
from urllib.parse import urlencode

from adhash._backend import FORMATS, Counts, Document, QuadChange, QueryRequest
from adhash._http import Client, Reply
from adhash.database import AnyPath, Database
from adhash.errors import FileError, NetworkError, UsageError, of_kind
from adhash.terms import IRI

ARROW = "application/vnd.apache.arrow.stream"
# The last bytes of an Arrow stream. Readers take a stream without them for whole, if it is cut between two batches.
END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"
# How /why begins a 404 for a triple that does not hold, and not for a wrong URL.
NO_DERIVATION = b"the triple is neither"
# A blank node, at the start of a term's text or anywhere in a triple term before its literal.
BLANK_NODE = re.compile(r'(?:[^"]* )?_:')


def connect(url: str, token: str | None = None, *, ca_file: AnyPath | None = None) -> Database:
    """The data of `adhash serve` at `url`, which is its root or its /sparql. Nothing is sent before the first request.

    `token` is the server's token for updates, or else that for reading. `ca_file` holds a private CA's certificate.
    """
    return Database(Server(Client(url, token, os.fspath(ca_file) if ca_file else None)))


class Server:
    def __init__(self, client: Client) -> None:
        self._client = client

    def query(self, request: QueryRequest) -> bytes:
        form = {
            "query": request.text,
            "format": "arrow-terms" if request.exact else "arrow",
            "infer": str(bool(request.infer)).lower(),
            "timeout": str(request.timeout or ""),
            **{f"${name}": term for name, term in request.bindings.items()},
        }
        return _stream(
            self._client.send("/sparql", {}, ("application/x-www-form-urlencoded", urlencode(form).encode()))
        )

    def update(self, text: str) -> Counts:
        return _counts(self._client.send("/sparql", {}, ("application/sparql-update", text.encode()), is_write=True))

    def load(self, document: Document) -> Counts:
        content, parameters = _content(document), {"lenient": str(bool(document.lenient)).lower()}
        if document.graph is not None:
            parameters["graph"] = document.graph
        elif document.known_format() not in ("nq", "trig"):
            parameters["default"] = ""
        return _counts(self._client.send("/store", parameters, content, is_write=True))

    def change(self, change: QuadChange) -> Counts:
        return self.update(_as_update(change))

    def validate(self, shapes: Document) -> bytes:
        return _stream(self._client.send("/validate", {"format": "arrow"}, _content(shapes)))

    def why(self, triple: tuple[str, str, str]) -> str | None:
        reply = self._client.send("/why", {"triple": " ".join(triple)}, harmless=NO_DERIVATION)
        return None if reply.status == HTTPStatus.NOT_FOUND else reply.body.decode()

    def transaction(self) -> "ServerTransaction":
        return ServerTransaction(self)

    def close(self) -> None:
        self._client.is_closed = True


class ServerTransaction:
    """Collects writes, and commits them as one update request, which the server applies atomically."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._operations: list[str] = []

    def query(self, request: QueryRequest) -> bytes:
        help = "its writes are sent when it commits: put the condition in the WHERE of an update"
        raise of_kind("unsupported", "a transaction on a server cannot be queried", help=help)

    def update(self, text: str) -> None:
        if operation := text.rstrip().removesuffix(";"):
            self._operations.append(operation)

    def load(self, document: Document) -> None:
        # N-Triples is also SPARQL, once it is certain that each line is one triple.
        if document.format != "nt" or document.path or document.lenient or not _is_ntriples(document.data):
            help = "use insert, load_frame or an update, or load outside of the transaction"
            raise of_kind("unsupported", "a transaction on a server cannot load a document", help=help)
        graph = None if document.graph is None else str(IRI(document.graph))
        self.update(f"INSERT DATA {{ {_in_graph(document.data.decode(), graph)} }}")

    def change(self, change: QuadChange) -> None:
        self.update(_as_update(change))

    def commit(self) -> Counts:
        return self._server.update("\n;\n".join(self._operations)) if self._operations else (0, 0)

    def rollback(self) -> None:
        self._operations.clear()


def _is_ntriples(data: bytes) -> bool:
    node = rb'(?:<[^<>"\s]*>|_:\w+)'
    line = rb'%b %b (?:%b|"(?:[^"\\\n]|\\.)*+"(?:\^\^%b|@[\w-]+)?) \.\n' % (node, node, node, node)
    return bool(re.fullmatch(rb"(?:%b)*+" % line, data))


def _in_graph(triples: str, graph: str | None) -> str:
    return f"GRAPH {graph} {{ {triples} }}" if graph else triples


def _as_update(change: QuadChange) -> str:
    if any(term and BLANK_NODE.match(term) for quad in change.quads for term in quad):
        help = "use an update whose WHERE finds the node, or load a document, whose blank nodes are new ones"
        raise of_kind("unsupported", "a write to a server cannot name a blank node", help=help)
    quads = "\n".join(
        _in_graph(f"{subject} {predicate} {object} .", graph) for subject, predicate, object, graph in change.quads
    )
    return f"{'INSERT' if change.is_insertion else 'DELETE'} DATA {{ {quads} }}"


def _content(document: Document) -> tuple[str, bytes]:
    try:
        data = document.path.read_bytes() if document.path else document.data
    except OSError as error:
        raise FileError(f"{document.path}: {error.strerror}") from error
    format = document.known_format()
    if format is None:
        raise UsageError(f"the name {document.path} tells no format: give one of {', '.join(FORMATS)} as format")
    return FORMATS[format][0], data


def _stream(reply: Reply) -> bytes:
    if reply.headers.get_content_type() != ARROW or not reply.body.endswith(END_OF_STREAM):
        raise NetworkError("the reply is not a whole Arrow stream, as adhash serve gives")
    return reply.body


def _counts(reply: Reply) -> Counts:
    inserted, deleted = (reply.headers.get(name, "") for name in ("AdHash-Inserted", "AdHash-Deleted"))
    if not (inserted.isdecimal() and deleted.isdecimal()):
        raise NetworkError("the reply to the write is not one that adhash serve gives")
    return int(inserted), int(deleted)
