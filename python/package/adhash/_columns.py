"""The columns of a pandas, polars or Arrow table, as Arrow arrays that have lost nothing."""

import datetime
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from adhash.errors import UsageError
from adhash.terms import IRI, Literal, Term, to_term

TEXT = pa.large_string()
# The type of a column whose cells are each their own kind of term: the term in N-Triples, and its `STR`.
TERMS = pa.struct([("term", TEXT), ("value", TEXT)])


class Columns:
    """A column is converted only when it is read, so one that is not loaded may hold anything."""

    def __init__(self, frame: Any) -> None:
        columns: list[tuple[object, Any]]
        if hasattr(frame, "index") and hasattr(frame, "columns"):
            levels = ((name, frame.index.get_level_values(at)) for at, name in enumerate(frame.index.names))
            columns = list(frame.items())
            columns += [(name, level) for name, level in levels if name is not None and name not in frame.columns]
        else:
            try:
                frame = pa.table(frame)
            except (TypeError, ValueError, OverflowError, pa.ArrowException) as error:
                raise UsageError(f"the frame is not a table with one type in each column: {error}") from error
            columns = list(zip(frame.column_names, frame.columns, strict=True))
        self._by_name = {str(name): column for name, column in columns}
        if len(self._by_name) < len(columns):
            raise UsageError("two columns of the frame have the same name")
        self.names = list(self._by_name)
        self.rows = len(frame)

    def __getitem__(self, name: str) -> pa.Array:
        """A column in one piece. Text gets 64-bit offsets first, so that any amount of it fits."""
        column = self._by_name[name]
        try:
            column = plain(column if isinstance(column, pa.ChunkedArray) else _of_pandas(column))
        except (TypeError, ValueError, UsageError, pa.ArrowException) as error:
            raise UsageError(f"the column {name!r} cannot be loaded: {error}") from error
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def plain(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        if pa.types.is_string_view(column.type.value_type):
            column = column.cast(pa.dictionary(column.type.index_type, TEXT))
        column = column.cast(column.type.value_type)
    return column.cast(TEXT) if column.type in (pa.string(), pa.string_view()) else column


def _of_pandas(column: Any) -> pa.Array:
    """pyarrow fits Python objects to one type, and so would drop the time of a datetime that is among dates."""
    categories = getattr(column.dtype, "categories", column)
    if categories.dtype != object or set(map(type, categories.dropna())) <= {str}:
        return pa.array(column, from_pandas=True)
    cells = [None if is_missing else cell for cell, is_missing in zip(column, column.isna(), strict=True)]
    kinds = {(type(item), getattr(item, "tzinfo", None) is not None) for cell in cells for item in _items(cell)}
    if len(kinds) <= 1 and all(_is_kept_by_arrow(*kind) for kind in kinds):
        try:
            return pa.array(cells, from_pandas=True)
        except (OverflowError, TypeError, pa.ArrowInvalid):
            pass
    if any(_is_list(cell) for cell in cells):
        return pa.array([[_as_term(item) for item in _items(cell)] for cell in cells], pa.large_list(TERMS))
    return pa.array([None if cell is None else _as_term(cell) for cell in cells], TERMS)


def _is_kept_by_arrow(kind: type, has_zone: bool) -> bool:
    return not (hasattr(kind, "n3") or issubclass(kind, Term) or (kind is datetime.time and has_zone))


def _is_list(cell: object) -> bool:
    return isinstance(cell, list | tuple | set) or getattr(cell, "ndim", 0) > 0


def _items(cell: Any) -> Iterator[object]:
    if _is_list(cell):
        for item in cell:
            yield from _items(item)
    elif cell is not None:
        yield cell


def _as_term(cell: object) -> tuple[str, str]:
    term = to_term(cell)
    return str(term), term.value if isinstance(term, IRI | Literal) else str(term)
