"""What the API needs of an engine. The native module provides it in this process, and `remote` over HTTP.

Terms are N-Triples text, and an answer is an Arrow IPC stream.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from adhash._native import NativeBuffer

Stream = bytes | NativeBuffer
# The numbers of quads that were inserted and deleted.
Counts = tuple[int, int]
# A subject, a predicate, an object, and a graph or `None` for the default one.
QuadText = tuple[str, str, str, str | None]
Written_co = TypeVar("Written_co", covariant=True)

# The formats of data, each with its media type and the other extensions of its files.
FORMATS = {
    "nt": ("application/n-triples", ["ntriples"]),
    "nq": ("application/n-quads", ["nquads"]),
    "ttl": ("text/turtle", ["turtle", "n3"]),
    "trig": ("application/trig", []),
    "rdf": ("application/rdf+xml", ["rdfs", "rdfxml", "xml"]),
    "jsonld": ("application/ld+json", ["json-ld"]),
}
COMPRESSED = {".gz", ".gzip", ".bz2", ".bzip2", ".xz", ".zst", ".zstd"}


def format_named(name: str) -> str | None:
    """The key in `FORMATS` for a format's name or extension."""
    return next((key for key, (_, others) in FORMATS.items() if name.lower() in (key, *others)), None)


@dataclass(frozen=True)
class QueryRequest:
    text: str
    bindings: dict[str, str]
    exact: bool
    infer: bool
    timeout: float | None


@dataclass(frozen=True)
class Document:
    """RDF in a file, or else in `data`, which needs a format."""

    path: Path | None
    data: bytes
    format: str | None
    graph: str | None = None
    lenient: bool = False

    def known_format(self) -> str | None:
        """The format that is given, or else the one that the file's name tells."""
        if self.format or not self.path:
            return self.format
        path = self.path.with_suffix("") if self.path.suffix.lower() in COMPRESSED else self.path
        return format_named(path.suffix[1:])


@dataclass(frozen=True)
class QuadChange:
    quads: list[QuadText]
    is_insertion: bool


class Requests(Protocol[Written_co]):
    """What both an engine and a transaction do."""

    def query(self, request: QueryRequest) -> Stream: ...
    def update(self, text: str) -> Written_co: ...
    def load(self, document: Document) -> Written_co: ...
    def change(self, change: QuadChange) -> Written_co: ...


class TransactionBackend(Requests[None], Protocol):
    def commit(self) -> Counts: ...
    def rollback(self) -> None: ...


class Backend(Requests[Counts], Protocol):
    def validate(self, shapes: Document) -> Stream: ...
    def why(self, triple: tuple[str, str, str]) -> str | None: ...
    def transaction(self) -> TransactionBackend: ...
    def close(self) -> None: ...
