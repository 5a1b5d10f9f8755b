"""A data frame as N-Triples: a subject for each row, and a triple for each cell that has a value.

Arrow's kernels write a column at a time, so that no Python code runs for each cell of the common types.
"""

import string
import uuid
from collections.abc import Collection, Mapping
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc

from adhash._columns import TERMS, TEXT, Columns, plain
from adhash.errors import ParseError, UsageError, of_kind
from adhash.terms import ESCAPES, IRI, NOT_IN_IRI, XSD, as_iri

# Beyond this, a float does not tell one whole number from the next.
MAX_EXACT_FLOAT = 2**53
# About 28,000 years from 1970, beyond which Arrow writes a wrong year.
MAX_SECONDS = 9 * 10**11


def to_ntriples(
    frame: object, subject: str | None, predicates: str | Mapping[str, str | IRI], iris: Collection[str]
) -> bytes:
    table = Columns(frame)
    names = table.names
    if isinstance(iris, str):
        raise UsageError("iris is a list of the names of columns")
    template = _parse_template(subject) if subject is not None else []
    keys = [name for _, name in template if name is not None]
    if isinstance(predicates, str):
        predicates = {name: predicates + quote(name, safe="") for name in names if name not in keys}
    predicates, iris = {str(name): iri for name, iri in predicates.items()}, [str(name) for name in iris]
    for name in (*keys, *predicates, *iris):
        if name not in names:
            raise of_kind("usage", f"the frame has no column {name!r}", help=f"its columns are {', '.join(names)}")
    if table.rows == 0:
        return b""
    subjects = _subjects(table, template) if template else _blank_nodes(table.rows)
    return b"".join(
        _triples(subjects, as_iri(predicate), table[name], name, name in iris) for name, predicate in predicates.items()
    )


def _parse_template(subject: str) -> list[tuple[str, str | None]]:
    """Each piece of constant text, with the name of the column that follows it."""
    try:
        fields = list(string.Formatter().parse(subject))
    except ValueError as error:
        raise UsageError(f"the subject {subject!r} is not a template: {error}") from error
    if all(name is None for _, name, _, _ in fields) or any(spec or conversion for _, _, spec, conversion in fields):
        help = "write each column's name in braces, as in 'http://example.org/person/{id}' or '{iri}'"
        raise of_kind("usage", f"the subject {subject!r} is not a template", help=help)
    return [(constant, name) for constant, name, _, _ in fields]


def _join(*parts: str | pa.Array) -> pa.Array:
    """Concatenates cell by cell. A cell is null if any of its parts is."""
    operands = (pa.scalar(part, TEXT) if isinstance(part, str) else part for part in (*parts, ""))
    return pc.binary_join_element_wise(*operands)


def _blank_nodes(count: int) -> pa.Array:
    return _join(f"_:r{uuid.uuid4().hex}n", pa.array(range(count)).cast(TEXT))


def _subjects(table: Columns, template: list[tuple[str, str | None]]) -> pa.Array:
    parts: list[str | pa.Array] = []
    for constant, name in template:
        parts.append(constant)
        if name is None:
            continue
        column = table[name]
        if column.null_count:
            raise UsageError(f"the column {name!r} makes the subject, and so cannot have a missing value")
        text, _ = _lexical_forms(_as_ids(column, name), name)
        # A column that starts the template holds IRIs. Any other is one segment of an IRI.
        if parts != [""] and pc.any(pc.match_substring_regex(text, "[^A-Za-z0-9._~-]")).as_py():
            text = pa.array([quote(cell, safe="") for cell in text.to_pylist()], TEXT)
        parts.append(text)
    return _iris(_join(*parts), "the subject")


def _as_ids(column: pa.Array, name: str) -> pa.Array:
    """Whole floats without an exponent, since pandas makes floats of integers that once had a missing value."""
    if not pa.types.is_floating(column.type):
        return column
    if pc.any(pc.greater(pc.abs(column), float(MAX_EXACT_FLOAT))).as_py():
        raise UsageError(f"the column {name!r} makes the subject, but has floats that are too large to be exact")
    return pa.array([str(int(cell)) if cell.is_integer() else repr(cell) for cell in column.to_pylist()], TEXT)


def _iris(text: pa.Array, what: str) -> pa.Array:
    is_absolute = pc.match_substring_regex(text, "^[A-Za-z][A-Za-z0-9+.-]*:")
    bad = text.filter(pc.or_(pc.invert(is_absolute), pc.match_substring_regex(text, NOT_IN_IRI)))
    if len(bad):
        raise ParseError(f"{what} has {bad[0].as_py()!r}, which is not an absolute IRI")
    return _join("<", text, ">")


def _triples(subjects: pa.Array, predicate: IRI, column: pa.Array, name: str, holds_iris: bool) -> bytes:
    while pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        subjects, column = subjects.take(pc.list_parent_indices(column)), plain(pc.list_flatten(column))
    if column.null_count == len(column):
        return b""
    text, datatype = _lexical_forms(column, name)
    if holds_iris:
        objects = _iris(text, f"the column {name!r}")
    elif column.type == TERMS:
        objects = pc.struct_field(column, "term")
    elif datatype:
        objects = _join('"', text, f'"^^<{XSD}{datatype}>')
    else:
        for raw, escaped in ESCAPES.items():
            text = pc.replace_substring(text, raw, escaped)
        objects = _join('"', text, '"')
    lines = _join(subjects, f" {predicate} ", objects, " .\n").drop_null()
    whole = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), pa.scalar("", TEXT))
    return bytes(whole[0].as_buffer())


def _lexical_forms(column: pa.Array, name: str) -> tuple[pa.Array, str | None]:
    """The cells as text, and the name of their XSD datatype, which is `None` for strings."""
    kind = column.type
    if kind == TEXT:
        return column, None
    if kind == TERMS:
        return pc.struct_field(column, "value"), None
    if pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.unit != "ns"):
        seconds = column.cast(pa.timestamp("s"), safe=False).cast(pa.int64())
        if pc.any(pc.greater(pc.abs(seconds), MAX_SECONDS)).as_py():
            raise of_kind("usage", f"the column {name!r} has a year beyond 25,000", help="give it as adhash.Literal")
    if pa.types.is_boolean(kind):
        return column.cast(TEXT), "boolean"
    if pa.types.is_integer(kind):
        return column.cast(TEXT), "integer"
    if pa.types.is_floating(kind):
        text = pc.replace_substring(pc.replace_substring(column.cast(TEXT), "inf", "INF"), "nan", "NaN")
        return text, "double" if kind == pa.float64() else "float"
    if pa.types.is_decimal(kind):
        return pa.array([None if cell is None else f"{cell:f}" for cell in column.to_pylist()], TEXT), "decimal"
    if pa.types.is_date(kind):
        return column.cast(TEXT), "date"
    if pa.types.is_time(kind):
        return _without_trailing_zeros(column.cast(TEXT)), "time"
    if pa.types.is_timestamp(kind):
        text = pc.replace_substring(column.cast(pa.timestamp(kind.unit)).cast(TEXT), " ", "T")
        return _join(_without_trailing_zeros(text), "Z" if kind.tz else ""), "dateTime"
    help = "convert it to text or numbers, or leave it out of predicates"
    raise of_kind("usage", f"the column {name!r} has the type {kind}, which has no RDF datatype here", help=help)


def _without_trailing_zeros(times: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(times, r"\.0+$|(\.[0-9]*[1-9])0+$", r"\1")
