"""AdHash, an RDF store and SPARQL engine. `Engine` runs it in this process, and `connect` reaches a server.

>>> import adhash
>>> engine = adhash.Engine()
>>> engine.update("INSERT DATA { <urn:ada> <urn:age> 36 }")
Changes(inserted=1, deleted=0)
>>> list(engine.query("SELECT * { ?s <urn:age> ?n }"))
[Row(s='urn:ada', n=36)]
"""

from adhash.database import Changes, Database, Transaction
from adhash.embedded import Engine
from adhash.errors import (
    AccessError,
    AdHashWarning,
    CancelledError,
    ConflictError,
    Error,
    FileError,
    InternalError,
    LimitError,
    NetworkError,
    ParseError,
    ServiceError,
    TimedOutError,
    UnsupportedError,
    UsageError,
    ValidationError,
)
from adhash.remote import connect
from adhash.result import Result, Row, ValidationReport
from adhash.terms import IRI, BlankNode, Literal, Term, TripleTerm

__all__ = [
    "IRI",
    "AccessError",
    "AdHashWarning",
    "BlankNode",
    "CancelledError",
    "Changes",
    "ConflictError",
    "Database",
    "Engine",
    "Error",
    "FileError",
    "InternalError",
    "LimitError",
    "Literal",
    "NetworkError",
    "ParseError",
    "Result",
    "Row",
    "ServiceError",
    "Term",
    "TimedOutError",
    "Transaction",
    "TripleTerm",
    "UnsupportedError",
    "UsageError",
    "ValidationError",
    "ValidationReport",
    "connect",
]
