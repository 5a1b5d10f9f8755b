"""The one API, for an engine in this process and for a server: `Database`, and its `Transaction`."""

import math
import os
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar

from adhash._backend import (
    FORMATS,
    Backend,
    Document,
    QuadChange,
    QuadText,
    QueryRequest,
    Requests,
    TransactionBackend,
    format_named,
)
from adhash.errors import UsageError, of_kind
from adhash.result import Result, ValidationReport
from adhash.terms import IRI, BlankNode, as_iri, to_term

AnyPath = str | os.PathLike[str]
Outcome = TypeVar("Outcome")
Written = TypeVar("Written")


class Changes(NamedTuple):
    """The numbers of triples and quads that a write has really added and removed."""

    inserted: int
    deleted: int


class Writes(ABC, Generic[Written, Outcome]):
    """The ways to write, which a database and a transaction share. Each is atomic."""

    @abstractmethod
    def _write(self, request: Callable[[Requests[Written]], Written]) -> Outcome:
        """Runs `request`, which also checks its arguments, so that a bad one fails a transaction as any error does."""

    def update(self, sparql: str) -> Outcome:
        """Applies a SPARQL Update request."""
        return self._write(lambda backend: backend.update(sparql))

    def load(
        self,
        path: AnyPath | None = None,
        *,
        data: str | bytes | None = None,
        format: str | None = None,
        graph: str | IRI | None = None,
        lenient: bool = False,
    ) -> Outcome:
        """Adds the RDF in a file or in `data`, either of which may be compressed.

        `format` is nt, nq, ttl, trig, rdf or jsonld. By default a file's name tells it, and `data` is Turtle. `graph`
        is the IRI of a named graph for the triples. With `lenient`, bad statements are mended or skipped.
        """
        return self._write(lambda backend: backend.load(_document(path, data, format, graph, lenient)))

    def load_frame(
        self,
        frame: object,
        *,
        subject: str | None,
        predicates: str | Mapping[Any, str | IRI],
        iris: Collection[str] = (),
        graph: str | IRI | None = None,
    ) -> Outcome:
        """Adds a triple for each cell of a pandas, polars or Arrow table that has a value.

        `subject` is a template for each row's IRI, such as "http://example.org/person/{id}", or `None` for a new blank
        node. `predicates` maps the columns to load to their IRIs; or it is a namespace, for all columns that the
        template does not use. The columns in `iris` hold IRIs, and all others literals.
        """
        from adhash._frames import to_ntriples

        return self._write(
            lambda backend: backend.load(_document(None, to_ntriples(frame, subject, predicates, iris), "nt", graph))
        )

    def insert(self, quads: Iterable[Sequence[object]]) -> Outcome:
        """Adds triples, or quads whose last term is the graph. A blank node keeps its label."""
        return self._write(lambda backend: backend.change(QuadChange(list(map(_quad_text, quads)), is_insertion=True)))

    def delete(self, quads: Iterable[Sequence[object]]) -> Outcome:
        """Removes triples, or quads whose last term is the graph."""
        return self._write(lambda backend: backend.change(QuadChange(list(map(_quad_text, quads)), is_insertion=False)))


class Database(Writes[tuple[int, int], Changes]):
    """RDF data to query and change. `Engine` and `connect` make one. Threads may share it, and `with` closes it."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._transactions: weakref.WeakValueDictionary[int, Transaction] = weakref.WeakValueDictionary()

    def query(
        self,
        sparql: str,
        bindings: Mapping[str, object] | None = None,
        *,
        exact: bool = False,
        infer: bool = True,
        timeout: float | None = None,
    ) -> Result:
        """Runs a SPARQL query to its end.

        `bindings` gives values to variables, which are never read as SPARQL. With `exact`, each cell is its term, and
        not its value. Without `infer`, the query sees only asserted triples. `timeout` is in seconds.
        """
        request = QueryRequest(sparql, _binding_texts(bindings), exact, infer, checked_timeout(timeout))
        return Result(self._backend.query(request), exact)

    def validate(
        self, path: AnyPath | None = None, *, data: str | bytes | None = None, format: str | None = None
    ) -> ValidationReport:
        """Checks the default graph against SHACL shapes, which are given as data is to `load`."""
        return ValidationReport(Result(self._backend.validate(_document(path, data, format)), exact=False))

    def why(self, subject: object, predicate: object, object: object) -> str | None:
        """How a triple follows from asserted ones, as an indented tree; `None` if it does not hold."""
        return self._backend.why(_quad_text((subject, predicate, object))[:3])

    def transaction(self) -> "Transaction":
        """Starts a transaction. A `with` block commits it at its end, or rolls it back at an exception."""
        self._check_no_transaction()
        transaction = self._transactions[threading.get_ident()] = Transaction(self._backend.transaction())
        return transaction

    def close(self) -> None:
        """Ends the use of this object. An engine cancels what is running, and releases its store."""
        self._backend.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write(self, request: Callable[[Requests[tuple[int, int]]], tuple[int, int]]) -> Changes:
        self._check_no_transaction()
        return Changes(*request(self._backend))

    def _check_no_transaction(self) -> None:
        """There is one writer at a time, so a write would wait for ever for its own thread's transaction."""
        transaction = self._transactions.get(threading.get_ident())
        if transaction and transaction.is_open:
            help = "write through the transaction, or end it first"
            raise of_kind("usage", "this thread has a transaction open, and cannot start another write", help=help)


class Transaction(Writes[None, None]):
    """Writes that all happen or none. One that fails rolls back the whole transaction, as dropping it does."""

    def __init__(self, backend: TransactionBackend) -> None:
        self._backend = backend
        self.is_open = True
        self._has_failed = False
        # What the transaction has changed, once it is committed.
        self.changes: Changes | None = None

    def query(
        self, sparql: str, bindings: Mapping[str, object] | None = None, *, exact: bool = False, infer: bool = True
    ) -> Result:
        """Like `Database.query`, with this transaction's writes. A server does not offer it."""
        self._check_open()
        return Result(self._backend.query(QueryRequest(sparql, _binding_texts(bindings), exact, infer, None)), exact)

    def commit(self) -> Changes:
        self._check_open()
        self.is_open = False
        self.changes = Changes(*self._backend.commit())
        return self.changes

    def rollback(self) -> None:
        """Discards the writes. It does nothing if the transaction has ended."""
        self._has_failed = False
        if self.is_open:
            self.is_open = False
            self._backend.rollback()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, exception_type: type[BaseException] | None, *_: object) -> None:
        if exception_type:
            self.rollback()
        # A block that has caught the failure of a write must not seem to commit.
        elif self.is_open or self._has_failed:
            self.commit()

    def _write(self, request: Callable[[Requests[None]], None]) -> None:
        self._check_open()
        try:
            request(self._backend)
        except BaseException:
            self.rollback()
            self._has_failed = True
            raise

    def _check_open(self) -> None:
        if not self.is_open:
            why = "was rolled back, as a write in it failed" if self._has_failed else "has ended"
            raise of_kind("usage", f"the transaction {why}", help="start a new one")


def checked_timeout(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise UsageError(f"a timeout is a positive number of seconds or None, not {seconds}")
    return seconds


def _binding_texts(bindings: Mapping[str, object] | None) -> dict[str, str]:
    return {str(name): str(to_term(value)) for name, value in (bindings or {}).items()}


def _quad_text(quad: Sequence[object]) -> QuadText:
    if isinstance(quad, str) or len(quad) not in (3, 4):
        raise UsageError(f"{quad!r} is neither a triple nor a quad")
    subject, predicate, object = (to_term(term) for term in quad[:3])
    graph = to_term(quad[3]) if len(quad) == 4 and quad[3] is not None else None
    if not (
        isinstance(subject, IRI | BlankNode)
        and isinstance(predicate, IRI)
        and isinstance(graph, IRI | BlankNode | None)
    ):
        help = "a str is a literal: write an IRI as adhash.IRI(...)"
        raise of_kind("usage", f"{tuple(quad)!r} has a subject, a predicate or a graph of the wrong kind", help=help)
    return str(subject), str(predicate), str(object), str(graph) if graph else None


def _document(
    path: AnyPath | None,
    data: str | bytes | None,
    format: str | None,
    graph: str | IRI | None = None,
    lenient: bool = False,
) -> Document:
    if (path is None) == (data is None):
        raise UsageError("give either a path or data")
    known = format_named(format) if format else None
    if format and not known:
        raise of_kind("usage", f"there is no format {format}", help=f"use one of {', '.join(FORMATS)}")
    if path is not None:
        document = Document(Path(path), b"", known)
    else:
        document = Document(None, data.encode() if isinstance(data, str) else bytes(data or b""), known or "ttl")
    return replace(document, graph=None if graph is None else as_iri(graph).value, lenient=lenient)
