"""RDF terms as Python objects, and their text in N-Triples syntax, which `str` gives."""

import datetime
import decimal
import math
import numbers
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

from adhash.errors import ParseError, UsageError

XSD = "http://www.w3.org/2001/XMLSchema#"
# A character that no IRI holds, and that could change the meaning of the text around one.
NOT_IN_IRI = r'[\x00-\x20<>"{}|^`\\]'
ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r"}
MINUTE = datetime.timedelta(minutes=1)

_ESCAPE_TABLE = str.maketrans(ESCAPES)
_UNESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f"}
_ESCAPE = re.compile(r"\\(?:u(....)|(.))")
_IRI = re.compile(rf"[A-Za-z][A-Za-z0-9+.-]*:[^{NOT_IN_IRI[1:]}*")
_LABEL = re.compile(r"[^\x00-\x2c/:-@\[-^`{-\x7f]+")
_TAG = re.compile(r"[A-Za-z]+(-[A-Za-z0-9]+)*(--ltr|--rtl)?")


def _checked(pattern: re.Pattern[str], text: str, what: str) -> str:
    if not pattern.fullmatch(text):
        raise ParseError(f"{text!r} is not {what}")
    return text


@dataclass(frozen=True, slots=True)
class IRI:
    value: str

    def __str__(self) -> str:
        return f"<{_checked(_IRI, self.value, 'an absolute IRI')}>"


@dataclass(frozen=True, slots=True)
class BlankNode:
    label: str

    def __str__(self) -> str:
        return f"_:{_checked(_LABEL, self.label, 'the label of a blank node')}"


@dataclass(frozen=True, slots=True)
class Literal:
    """A lexical form, with a datatype's IRI or a language tag. A plain string has neither."""

    value: str
    datatype: str | None = None
    language: str | None = None
    # "ltr" or "rtl".
    direction: str | None = None

    def __str__(self) -> str:
        if (self.language and self.datatype) or (self.direction and not self.language):
            raise UsageError(f"a literal has a datatype, or a language with any direction: {self!r}")
        quoted = f'"{self.value.translate(_ESCAPE_TABLE)}"'
        if self.language:
            tag = f"{self.language}--{self.direction}" if self.direction else self.language
            return f"{quoted}@{_checked(_TAG, tag, 'a language tag')}"
        return f"{quoted}^^{IRI(self.datatype)}" if self.datatype else quoted


@dataclass(frozen=True, slots=True)
class TripleTerm:
    subject: IRI | BlankNode
    predicate: IRI
    object: "Term"

    def __str__(self) -> str:
        # Triple terms may nest more deeply than Python recurses.
        levels: list[str] = []
        term: Term = self
        while isinstance(term, TripleTerm):
            levels.append(f"<<( {to_term(term.subject)} {to_term(term.predicate)} ")
            term = to_term(term.object)
        return "".join(levels) + str(term) + " )>>" * len(levels)


Term: TypeAlias = IRI | BlankNode | Literal | TripleTerm


def as_iri(iri: str | IRI) -> IRI:
    return iri if isinstance(iri, IRI) else IRI(str(iri))


def to_term(value: object) -> Term:
    """The term for one of ours or of rdflib's, or the literal for a string, a number, a boolean, a date or a time."""
    if isinstance(value, Term):
        return value
    if isinstance(value, str):
        return _of_rdflib(value) if hasattr(value, "n3") else Literal(value)
    # NumPy's boolean is no subclass of Python's, but has its name.
    if type(value).__name__ in ("bool", "bool_"):
        return Literal(str(value).lower(), XSD + "boolean")
    # NumPy counts a duration as an integer.
    is_duration = type(value).__name__ == "timedelta64"
    if isinstance(value, numbers.Integral) and not is_duration:
        return Literal(str(int(value)), XSD + "integer")
    if isinstance(value, numbers.Real) and not is_duration:
        number = float(value)
        return Literal("NaN" if math.isnan(number) else repr(number).replace("inf", "INF"), XSD + "double")
    if isinstance(value, decimal.Decimal) and value.is_finite():
        return Literal(f"{value:f}", XSD + "decimal")
    # XSD's time zones have no seconds, which those of the past may.
    if isinstance(value, datetime.datetime) and value.tzinfo and (value.utcoffset() or MINUTE) % MINUTE:
        value = value.astimezone(datetime.UTC)
    for kind, datatype in (datetime.datetime, "dateTime"), (datetime.date, "date"), (datetime.time, "time"):
        # The missing time of pandas is a datetime, which differs from itself.
        if isinstance(value, kind) and value == value:  # noqa: PLR0124
            return Literal(re.sub(r"\+00:00$", "Z", value.isoformat()), XSD + datatype)
    raise UsageError(f"{value!r}, of the type {type(value).__name__}, is not an RDF term")


def _of_rdflib(node: Any) -> Term:
    import rdflib

    if isinstance(node, rdflib.URIRef):
        return IRI(str(node))
    if isinstance(node, rdflib.BNode):
        return BlankNode(str(node))
    if isinstance(node, rdflib.Literal):
        return Literal(str(node), str(node.datatype) if node.datatype else None, node.language)
    raise UsageError(f"{node!r} is not an RDF term")


def parse(text: str) -> Term:
    """The term of a text that the engine has written."""
    if text[0] == '"':
        value, _, suffix = text[1:].rpartition('"')
        if "\\" in value:
            value = _ESCAPE.sub(lambda it: chr(int(it[1], 16)) if it[1] else _UNESCAPED.get(it[2], it[2]), value)
        if suffix.startswith("@"):
            language, _, direction = suffix[1:].partition("--")
            return Literal(value, None, language, direction or None)
        return Literal(value, suffix[3:-1] or None)
    if not text.startswith("<<"):
        return _parse_node(text)
    levels = []
    while text.startswith("<<"):
        subject, predicate, text = text.removeprefix("<<( ").removesuffix(" )>>").split(" ", 2)
        levels.append((_parse_node(subject), IRI(predicate[1:-1])))
    term = parse(text)
    for level in reversed(levels):
        term = TripleTerm(*level, term)
    return term


def _parse_node(text: str) -> IRI | BlankNode:
    return IRI(text[1:-1]) if text[0] == "<" else BlankNode(text[2:])
