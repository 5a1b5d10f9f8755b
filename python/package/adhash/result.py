"""A query's answer, which is an Arrow table, and its other forms: data frames, rows, and a table for people."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from adhash import _calendar, terms
from adhash._backend import Stream
from adhash.errors import of_kind, warn

# The data libraries are imported when they are used, so that the `adhash` command starts without them.
if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

SHOWN_ROWS = 20
SHOWN_CHARACTERS = 100


class Row(tuple[Any, ...]):
    """A tuple of values, which a variable's name indexes too. An unbound variable is `None`."""

    _columns: dict[str, int]

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._columns[key] if isinstance(key, str) else key)

    def keys(self) -> list[str]:
        """The names of the variables, so that `dict(row)` works."""
        return list(self._columns)

    def __repr__(self) -> str:
        return f"Row({', '.join(f'{name}={self[name]!r}' for name in self._columns)})"


class Result:
    """The whole answer to a query, which can be read any number of times.

    `form` is "select", "ask", or "graph" for CONSTRUCT and DESCRIBE, whose rows are triples. `bool` gives the answer to
    ASK, and for the other forms whether there is a row.
    """

    def __init__(self, stream: Stream, exact: bool) -> None:
        import pyarrow

        buffer = stream if isinstance(stream, bytes) else pyarrow.foreign_buffer(stream.address, stream.size, stream)
        self._table: pyarrow.Table = pyarrow.ipc.open_stream(buffer).read_all()
        self.form: str = self._table.schema.metadata[b"adhash:form"].decode()
        self.variables: list[str] = self._table.column_names
        self._has_terms = exact and self.form != "ask"

    def __len__(self) -> int:
        return int(self._table.num_rows)

    def __bool__(self) -> bool:
        return bool(self._table[0][0].as_py()) if self.form == "ask" else len(self) > 0

    def __iter__(self) -> Iterator[Row]:
        """Rows of Python values; or, for a query with `exact=True`, of terms."""
        positions = {name: at for at, name in enumerate(self.variables)}
        for batch in self._table.to_batches():
            columns = [self._values(column, name) for column, name in zip(batch.columns, self.variables, strict=True)]
            for values in zip(*columns, strict=True) if columns else [()] * batch.num_rows:
                row = Row(values)
                row._columns = positions
                yield row

    def _values(self, column: "pyarrow.Array", name: str) -> list[Any]:
        if hasattr(column, "dictionary"):
            texts = column.dictionary.to_pylist()
            distinct = [terms.parse(text) for text in texts] if self._has_terms else texts
            return [None if index is None else distinct[index] for index in column.indices.to_pylist()]
        try:
            return list(column.to_pylist())
        except (OverflowError, ValueError) as error:
            message = f"?{name} has a date outside of Python's years 1 to 9999"
            raise of_kind("limit", message, help="use to_pandas(), or query with exact=True") from error

    def to_arrow(self) -> "pyarrow.Table":
        """The table as the engine built it, with no copy. Its text is dictionary-encoded."""
        return self._table

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Arrow's PyCapsule interface, through which other libraries read the answer."""
        return self._table.__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> "pandas.DataFrame":
        """A data frame. Integers and booleans with unbound cells get the nullable types `Int64` and `boolean`."""
        import pandas
        import pyarrow

        table = _calendar.without_ancient_zones(self._with_plain_text())
        nullable = {pyarrow.int64(): pandas.Int64Dtype(), pyarrow.bool_(): pandas.BooleanDtype()}
        masked = [name for name in self.variables if table[name].null_count and table[name].type in nullable]
        frame: pandas.DataFrame = table.drop_columns(masked).to_pandas(date_as_object=False)
        for name in masked:
            frame.insert(self.variables.index(name), name, table[name].to_pandas(types_mapper=nullable.get))
        return frame

    def to_polars(self) -> "polars.DataFrame":
        import polars

        return polars.DataFrame(self._with_plain_text())

    def _with_plain_text(self) -> "pyarrow.Table":
        """The table with its text decoded, since categories would need one dictionary for all batches."""
        import pyarrow

        table = self._table
        for at, field in enumerate(table.schema):
            if pyarrow.types.is_dictionary(field.type):
                _warn_of_odd_values(field, len(table) - table[at].null_count)
                table = table.set_column(at, field.name, table[at].cast(pyarrow.large_string()))
        return table

    def _shown(self) -> tuple[list[list[str]], str]:
        """The cells of the first rows as text, and a line that counts all rows."""
        head = self._table.slice(0, SHOWN_ROWS)
        columns = [[_shortened(cell or "") for cell in _texts(column)] for column in head.columns]
        count = f"{len(self):,} row{'' if len(self) == 1 else 's'}"
        rows = [list(row) for row in zip(*columns, strict=True)]
        return rows, f"{count}, of which {SHOWN_ROWS} are shown" if len(self) > SHOWN_ROWS else count

    def __repr__(self) -> str:
        rows, count = self._shown()
        lines = [self.variables, *rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join([*("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines), count])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        rows, count = self._shown()
        head, body = line("th", self.variables), "".join(line("td", row) for row in rows)
        # The classes keep MathJax from reading the text between two dollar signs as a formula.
        table = f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'
        return f"{table}<p>{count}</p>"


def _warn_of_odd_values(field: "pyarrow.Field", bound: int) -> None:
    """Warns if a column is text though most of its values are not, as it would sort and plot as text."""
    typed = int((field.metadata or {}).get(b"adhash:mixed", 0))
    if 2 * typed > bound:
        message = f"?{field.name} is text, since its values have no common type; {typed:,} of {bound:,} are not text"
        warn(message, f"keep one type, as with FILTER isNumeric(?{field.name}), or ask for text with STR")


def _texts(column: "pyarrow.ChunkedArray") -> list[str | None]:
    import pyarrow

    if pyarrow.types.is_date(column.type) or pyarrow.types.is_timestamp(column.type):
        return _calendar.texts(column)
    if pyarrow.types.is_floating(column.type):
        return [None if cell is None else repr(cell) for cell in column.to_pylist()]
    return list(column.cast("string").to_pylist())


def _shortened(text: str) -> str:
    cut = text if len(text) <= SHOWN_CHARACTERS else text[: SHOWN_CHARACTERS - 1] + "…"
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in cut)


@dataclass(frozen=True, repr=False)
class ValidationReport:
    """The outcome of a SHACL validation. It is true if the data conforms."""

    # A row for each violation: focusNode, path, value, severity, constraint and message.
    results: Result

    @property
    def conforms(self) -> bool:
        return len(self.results) == 0

    def __bool__(self) -> bool:
        return self.conforms

    def __repr__(self) -> str:
        return "the data conforms" if self.conforms else repr(self.results)

    def _repr_html_(self) -> str | None:
        return None if self.conforms else self.results._repr_html_()
